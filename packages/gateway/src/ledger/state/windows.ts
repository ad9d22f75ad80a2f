import { addHistograms, type Histogram } from "@outturn/model";
import type { Clock } from "@outturn/runtime";
import { type Checkpoint, keyFor, sortable } from "../../store/checkpoint.ts";
import type { Change, Store } from "../../store/store.ts";
import { TimeSlicer } from "../../time/time-slicer.ts";
import { DAY, HOUR, MINUTE } from "../../time/units.ts";
import type { Kind } from "./catalog.ts";
import { Chunk, readChunk, type WindowEntry } from "./window-chunk.ts";

/** Keys are `metric/slot/checkpoint/n`. The last hour is in slots of the interval, and the rest of the day in longer ones. */
const FINE = "windows";
const COARSE = "windows-coarse";
const COARSE_SLOT = 5 * MINUTE;
/** A little over a minute, so that a sender on the usual 60 s timer is not spread whenever the timer is late. */
const SPREAD_OVER = MINUTE + 500;

type Chunks = Map<string, Chunk[]>;

function slotOfKey(key: string): number {
  return Number(key.split("/")[1]);
}

function openChunk(chunks: Chunk[], slot: number): Chunk {
  const last = chunks.at(-1);
  if (last?.slot === slot && !last.full) return last;
  const chunk = new Chunk(slot);
  chunks.push(chunk);
  return chunk;
}

/** The increases of the last day. They are on disk, and only those since the last checkpoint are in memory. */
export class Windows {
  readonly interval: number;
  readonly #store: Store;
  readonly #clock: Clock;
  #open: Chunks = new Map();
  #committing: Chunks = new Map();
  #committed: number;
  readonly #reading = new Set<Promise<void>>();
  #swapping: Promise<void> | undefined;

  constructor(store: Store, interval: number, checkpoint: number, clock: Clock) {
    this.#clock = clock;
    this.#store = store;
    this.interval = interval;
    this.#committed = checkpoint;
  }

  add(kind: Kind, node: number, amount: number, histogram: Histogram | undefined, arrival: number, span: number): void {
    let chunks = this.#open.get(kind.metric);
    if (!chunks) {
      chunks = [];
      this.#open.set(kind.metric, chunks);
    }
    const slot = Math.floor(arrival / this.interval) * this.interval;
    const chunk = openChunk(chunks, slot);
    if (span > SPREAD_OVER) chunk.add(node, arrival - Math.round(span), arrival, kind.id, amount, histogram);
    else chunk.add(node, slot, slot, kind.id, amount, histogram);
  }

  async save(checkpoint: Checkpoint, slicer: TimeSlicer, number: number): Promise<void> {
    [this.#committing, this.#open] = [this.#open, new Map()];
    for (const [metric, chunks] of this.#committing) {
      const owner = keyFor(metric);
      for (const [n, chunk] of chunks.entries()) {
        checkpoint.put(FINE, `${owner}/${sortable(chunk.slot)}/${number}/${n}`, chunk.bytes());
      }
      if (slicer.due) await slicer.yield();
    }
  }

  committed(number: number): void {
    this.#committed = number;
    this.#committing = new Map();
  }

  /** Visits, once each, the increases of a metric that arrived in a slot that ends after `since`, up to a checkpoint if one is given. */
  async read(
    metric: string,
    since: number,
    upTo: number | undefined,
    visit: (entry: WindowEntry) => void,
  ): Promise<void> {
    while (this.#swapping) await this.#swapping;
    const reading = this.#read(metric, since, upTo, visit);
    this.#reading.add(reading);
    await reading.finally(() => this.#reading.delete(reading));
  }

  /** Merges the oldest slots that have left the last hour, and drops what has left the day. Says if there were any. */
  async compact(metrics: readonly string[], now: number): Promise<boolean> {
    const slicer = new TimeSlicer(this.#clock);
    const changes: Change[] = [];
    for (const metric of metrics) {
      const owner = keyFor(metric);
      const before = (time: number): { start: string; end: string } => ({
        start: `${owner}/`,
        end: `${owner}/${sortable(time)}`,
      });
      for (const { key } of this.#store.range(COARSE, before(now - DAY - COARSE_SLOT))) {
        changes.push({ table: COARSE, key, value: null });
        if (slicer.due) await slicer.yield();
      }
      const [oldest] = this.#store.range(FINE, before(Math.floor((now - HOUR) / COARSE_SLOT) * COARSE_SLOT));
      if (oldest) {
        const slot = Math.floor(slotOfKey(oldest.key) / COARSE_SLOT) * COARSE_SLOT;
        const chunks = await this.#merge(this.#store.range(FINE, before(slot + COARSE_SLOT)), slot, changes, slicer);
        for (const [n, chunk] of chunks.entries()) {
          // Named after the first slot merged, which is merged only once.
          const key = `${owner}/${sortable(slot)}/${oldest.key.split("/").slice(2).join(".")}/${n}`;
          changes.push({ table: COARSE, key, value: chunk.bytes() });
        }
      }
      if (slicer.due) await slicer.yield();
    }
    if (changes.length === 0) return false;
    // A query that ran across this commit would find the same increases in both tables, or in neither.
    const swap = Promise.allSettled(this.#reading).then(() => this.#store.commit(changes));
    const done = (): void => {
      this.#swapping = undefined;
    };
    this.#swapping = swap.then(done, done);
    await swap;
    return true;
  }

  async #read(
    metric: string,
    since: number,
    upTo: number | undefined,
    visit: (entry: WindowEntry) => void,
  ): Promise<void> {
    const slicer = new TimeSlicer(this.#clock);
    const committed = upTo ?? this.#committed;
    const inMemory = (upTo === undefined ? [this.#committing, this.#open] : []).flatMap(
      (chunks) => chunks.get(metric) ?? [],
    );
    for (const [slot, bytes] of inMemory.map((chunk) => [chunk.slot, chunk.bytes()] as const)) {
      if (slot + this.interval > since) readChunk(slot, bytes, visit);
      if (slicer.due) await slicer.yield();
    }
    const owner = keyFor(metric);
    for (const [table, length] of [
      [COARSE, COARSE_SLOT],
      [FINE, this.interval],
    ] as const) {
      const keys = { start: `${owner}/${sortable(since - length + 1)}`, end: `${owner}0` };
      for (const { key, value } of this.#store.range(table, keys)) {
        if (table === COARSE || Number(key.split("/")[2]) <= committed) readChunk(slotOfKey(key), value, visit);
        if (slicer.due) await slicer.yield();
      }
    }
  }

  async #merge(
    fine: ReturnType<Store["range"]>,
    slot: number,
    changes: Change[],
    slicer: TimeSlicer,
  ): Promise<Chunk[]> {
    const chunks: Chunk[] = [];
    const byNode = new Map<number, Map<number, number | Histogram>>();
    for (const { key, value } of fine) {
      changes.push({ table: FINE, key, value: null });
      readChunk(slotOfKey(key), value, ({ node, from, to, kind, amount, histogram }) => {
        if (to - from > COARSE_SLOT) return openChunk(chunks, slot).add(node, from, to, kind, amount, histogram);
        const sums = byNode.get(node) ?? new Map<number, number | Histogram>();
        if (sums.size === 0) byNode.set(node, sums);
        const sum = sums.get(kind);
        sums.set(kind, histogram ? addHistograms(sum as Histogram | undefined, histogram) : Number(sum ?? 0) + amount);
      });
      if (slicer.due) await slicer.yield();
    }
    for (const [node, sums] of byNode) {
      for (const [kind, sum] of sums) {
        const [amount, histogram] = typeof sum === "number" ? [sum, undefined] : [sum.count, sum];
        openChunk(chunks, slot).add(node, slot, slot + COARSE_SLOT, kind, amount, histogram);
      }
      if (slicer.due) await slicer.yield();
    }
    return chunks;
  }
}
