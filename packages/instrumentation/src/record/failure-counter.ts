import { type Attributes, causeEntry, type Failure, METRICS, OTHER, type Outcome } from "@outturn/model";
import { wallTime } from "../clock.ts";
import type { Instrument } from "../instrument.ts";
import { FrequencyGate } from "./frequency-gate.ts";
import { type LabelTable, NAME } from "./label-table.ts";
import type { RetainedSeries, Retention } from "./retention.ts";

export interface FailureLimits {
  readonly subjects: number;
  readonly clients: number;
  readonly failureSeries: number;
}

/** One failure. Its action and its index are labels already. */
export interface FailureCount {
  readonly level: "item" | "request";
  readonly action: string;
  readonly index: string | undefined;
  readonly outcome: Outcome;
  readonly failure: Failure;
  readonly client: string | undefined;
}

type Labels = Record<"level" | "action" | "outcome" | "cause", string> &
  Record<"index" | "subject" | "at_node" | "client", string | undefined>;

interface Cell extends RetainedSeries {
  readonly key: string;
  readonly since: number;
  count: number;
}

const OWN_CAUSE = /^[\w.:-]{1,100}$/;
const MOST_OWN_CAUSES = 200;
const MOST_NODES = 1000;
/**
 * What a series that finds no room gives up, step by step, and each step's room as a share of the limit. In the end it
 * gives up its action and node too. The level, the outcome and the cause always stay.
 */
const STEPS = [
  [undefined, 1],
  ["client", 1 / 2],
  ["subject", 1 / 4],
  ["index", 1 / 4],
] as const;
/** Room for the series that have given up all of that. */
const FOLDED_SERIES = 1900;
const MOST_RECENT = 8;
/** A failure that returns after this long is news again. */
const NEWS_AFTER_MS = 60_000;

function keyOf({ level, action, index, outcome, cause, subject, at_node, client }: Labels): string {
  return [level, action, index, outcome, cause, subject, at_node, client].join("\0");
}

/** The subjects are known to be the same. */
function sameLabels(a: Labels, b: Labels): boolean {
  return (
    a.cause === b.cause &&
    a.index === b.index &&
    a.at_node === b.at_node &&
    a.action === b.action &&
    a.level === b.level &&
    a.outcome === b.outcome &&
    a.client === b.client
  );
}

/** The counter `outturn.failures`. */
export class FailureCounter {
  readonly instrument: Instrument;
  /** Each is called when a series is first counted, or again after a quiet minute. */
  readonly onNews: Set<() => void> = new Set();
  /** A sidecar's own node. For `engine_unreachable` it is read at export, since a node that is down has not told it. */
  upstreamNode: string | undefined;
  readonly #retention: Retention;
  readonly #limit: number;
  /** `keys` outlast the series that are dropped, because a gateway's limit counts every series that a node ever sent. */
  readonly #steps: readonly { attribute: keyof Labels | undefined; gate: FrequencyGate; keys: Set<string> }[];
  readonly #ownCauses: LabelTable;
  readonly #subjects: LabelTable;
  readonly #nodes: LabelTable;
  readonly #clients: LabelTable;
  readonly #cells: Cell[] = [];
  readonly #byKey = new Map<string, Cell>();
  /** The items of a bulk fail in a few ways for each subject. These are found without making a key. */
  readonly #recent = new Map<string | undefined, { readonly labels: Labels; readonly cell: Cell }[]>();

  constructor(retention: Retention, limits: FailureLimits) {
    this.#retention = retention;
    this.#limit = limits.failureSeries;
    this.#steps = STEPS.map(([attribute, share]) => ({
      attribute,
      gate: new FrequencyGate(Math.ceil(limits.failureSeries * share)),
      keys: new Set(),
    }));
    this.#ownCauses = retention.table("cause", "causes", MOST_OWN_CAUSES, OWN_CAUSE, (cause) => !!causeEntry(cause));
    this.#subjects = retention.table("subject", "subjects", limits.subjects, NAME);
    this.#nodes = retention.table("at_node", "nodes", MOST_NODES, NAME);
    this.#clients = retention.table("client", "clients", limits.clients, NAME);
    retention.track(this.#cells, limits.failureSeries, ({ key }) => {
      this.#byKey.delete(key);
      this.#recent.clear();
    });
    this.instrument = {
      name: METRICS.failures,
      kind: "counter",
      unit: "{failure}",
      description: "Failed items, and failed requests that have no failed item, by cause",
      mostSeries: 2 * limits.failureSeries + FOLDED_SERIES,
      read: (report): void => {
        for (const cell of this.#cells) report(cell.count, this.#attributesOf(cell), cell.since);
      },
    };
  }

  add(counted: FailureCount, count: number): void {
    const cell = this.#cellOf(counted, count);
    const isNews = cell.count === 0 || this.#retention.hasBeenIdle(cell, NEWS_AFTER_MS);
    cell.count += count;
    if (isNews) for (const listener of this.onNews) listener();
  }

  #attributesOf({ attributes }: Cell): Attributes {
    const isOwn = attributes.cause === "engine_unreachable" && this.upstreamNode !== undefined;
    return isOwn ? { ...attributes, at_node: this.upstreamNode as string } : attributes;
  }

  #cellOf(counted: FailureCount, count: number): Cell {
    const { level, action, index, outcome, failure, client } = counted;
    const { cause, subject } = failure;
    const shown = failure.node ?? failure.nodeId ?? (failure.here && this.upstreamNode);
    const node = cause === "engine_unreachable" && this.upstreamNode ? undefined : shown;
    const labels: Labels = {
      level,
      action,
      index,
      outcome,
      cause: this.#ownCauses.admit(cause),
      subject: subject ? this.#subjects.admitIfCommon(subject, count) : undefined,
      at_node: node ? this.#nodes.admit(node) : undefined,
      client: client ? this.#clients.admitIfCommon(client, count) : undefined,
    };
    const recent = this.#recent.get(labels.subject) ?? [];
    for (const known of recent) if (sameLabels(known.labels, labels)) return known.cell;
    const key = keyOf(labels);
    const cell = this.#byKey.get(key) ?? this.#place(labels, count);
    // What was folded must ask again each time, since that is how it earns a name.
    if (cell.key !== key) return cell;
    if (recent.push({ labels, cell }) > MOST_RECENT) recent.shift();
    this.#recent.set(labels.subject, recent);
    return cell;
  }

  #place(labels: Labels, count: number): Cell {
    const fold = (attribute: keyof Labels): void => {
      labels[attribute] &&= OTHER;
    };
    for (const { attribute, gate, keys } of this.#steps) {
      if (attribute) fold(attribute);
      const key = keyOf(labels);
      if (this.#steps.some((step) => step.keys.has(key))) return this.#byKey.get(key) ?? this.#create(key, labels);
      if (gate.admits(key, count, keys.size)) {
        keys.add(key);
        return this.#byKey.get(key) ?? this.#create(key, labels);
      }
      if (attribute === undefined && keys.size >= this.#limit) this.#warn();
    }
    fold("action");
    fold("at_node");
    const key = keyOf(labels);
    return this.#byKey.get(key) ?? this.#create(key, labels);
  }

  #warn(): void {
    const message = `The limit "failureSeries" of ${this.#limit} is reached: each new failure has ${OTHER} as its client, and if need be as its subject and index.`;
    this.#retention.warn("failureSeries", message);
  }

  #create(key: string, labels: Labels): Cell {
    const present = Object.entries(labels).filter((entry): entry is [string, string] => entry[1] !== undefined);
    const attributes = Object.freeze(Object.fromEntries(present));
    const cell: Cell = { key, attributes, since: wallTime(), count: 0, use: undefined };
    this.#byKey.set(key, cell);
    this.#cells.push(cell);
    return cell;
  }
}
