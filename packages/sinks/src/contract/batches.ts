import { randomBytes } from "node:crypto";
import type { Attributes, Batch, OutturnRecord } from "@outturn/model";

type Each<T, Left extends PropertyKey> = T extends unknown ? Omit<T, Left> : never;

/** A record without the keys that `Batches.next` fills in. */
export type Entry = Each<OutturnRecord, "v" | "id" | "time" | "cluster" | "node"> & { readonly node?: string };

const METRICS = {
  "outturn.items": { unit: "{item}", description: "Items, by outcome" },
  "outturn.request.duration": { unit: "s", description: "How long requests took" },
};

export function counter(attributes: Attributes, increase: number, total: number = increase): Entry {
  return { type: "counter", metric: "outturn.items", attributes, increase, total };
}

const explicit = { count: 6, sum: 2.5, bounds: [0.1, 1], counts: [3, 2, 1] };
const exponential = {
  count: 7,
  sum: 20.5,
  scale: 1,
  zeroCount: 1,
  zeroThreshold: 0,
  positive: { offset: 2, counts: [2, 0, 3] },
  negative: { offset: -1, counts: [1] },
};

/** One record of each type but counter, and of each kind of histogram. */
export const OTHER_TYPES: readonly Entry[] = [
  { type: "gauge", metric: "queue.depth", attributes: {}, value: -1.5 },
  {
    type: "histogram",
    metric: "outturn.request.duration",
    attributes: { action: "bulk_action" },
    increase: explicit,
    total: explicit,
  },
  { type: "histogram", metric: "payload.size", attributes: {}, increase: exponential, total: exponential },
  {
    type: "health",
    metric: "outturn.health.status",
    attributes: { plugin: "mail" },
    indicator: "RED",
    previous: "GREEN",
    message: "Error",
    description: "No connection",
  },
];

function frozen<T>(value: T): T {
  if (typeof value === "object" && value !== null) Object.values(Object.freeze(value)).forEach(frozen);
  return value;
}

/** Makes batches as one gateway would, for a cluster whose name no other run has. They are frozen. */
export class Batches {
  readonly #store = randomBytes(4).toString("hex");
  readonly cluster = `contract-${this.#store}`;
  /** In the past, so that the batches can be a second apart without any lying in the future. */
  readonly #start = Date.now() - 20_000;
  #number = 0;

  next(entries: readonly Entry[]): Batch {
    const id = `${this.#store}:${++this.#number}`;
    const [since = "", time = ""] = [-1, 0].map((step) =>
      new Date(this.#start + (this.#number + step) * 1000).toISOString(),
    );
    const { cluster } = this;
    const records = entries.map(
      (entry, position): OutturnRecord => ({ v: 1, id: `${id}:${position}`, cluster, node: "n1", time, ...entry }),
    );
    const nodes = [...new Set(records.map(({ node }) => node))].map((node) => ({ cluster, node, start: this.#start }));
    return frozen({ id, time, since, records, metrics: METRICS, nodes, sums: [], ended: [] });
  }
}
