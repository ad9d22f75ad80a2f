import { addHistograms, type Histogram } from "@outturn/model";
import type { Clock } from "@outturn/runtime";
import { type Checkpoint, keyFor, sortable } from "../../store/checkpoint.ts";
import type { Change, Store } from "../../store/store.ts";
import { TimeSlicer } from "../../time/time-slicer.ts";
import { DAY, HOUR, MINUTE } from "../../time/units.ts";
import { readChunk, WindowChunk, type WindowEntry } from "./window-chunk.ts";

/** Keys are `metric/slot/checkpoint/n`. The last hour is in slots of the interval, and the rest of the day in longer ones. */
const FINE = "windows";
const COARSE = "windows-coarse";
const COARSE_SLOT_MS = 5 * MINUTE;
/** An increase over a longer time is spread across it. The margin spares a sender whose 60 s timer fires late. */
const SPREAD_OVER_MS = MINUTE + 500;

type Chunks = Map<string, WindowChunk[]>;

function slotOfKey(key: string): number {
  return Number(key.split("/")[1]);
}

function openChunk(chunks: WindowChunk[], slot: number): WindowChunk {
  const last = chunks[chunks.length - 1];
  if (last?.slot === slot && !last.full) return last;
  const chunk = new WindowChunk(slot);
  chunks.push(chunk);
  return chunk;
}

/** The increases of the last day. They are on disk, and only those since the last checkpoint are in memory. */
export class Windows {
  readonly intervalMs: number;
  readonly #store: Store;
  readonly #clock: Clock;
  #open: Chunks = new Map();
  #committing: Chunks = new Map();
  #committed: number;
  readonly #reading = new Set<Promise<void>>();
  #swapping: Promise<void> | undefined;

  constructor(store: Store, intervalMs: number, checkpoint: number, clock: Clock) {
    this.#clock = clock;
    this.#store = store;
    this.intervalMs = intervalMs;
    this.#committed = checkpoint;
  }

  add(
    metric: string,
    descriptorId: number,
    node: number,
    amount: number,
    histogram: Histogram | undefined,
    arrival: number,
    spanMs: number,
  ): void {
    let chunks = this.#open.get(metric);
    if (!chunks) {
      chunks = [];
      this.#open.set(metric, chunks);
    }
    const slot = Math.floor(arrival / this.intervalMs) * this.intervalMs;
    const chunk = openChunk(chunks, slot);
    if (spanMs > SPREAD_OVER_MS)
      chunk.add(node, arrival - Math.round(spanMs), arrival, descriptorId, amount, histogram);
    else chunk.add(node, slot, slot, descriptorId, amount, histogram);
  }

  async save(checkpoint: Checkpoint, slicer: TimeSlicer, number: number): Promise<void> {
    this.#committing = this.#open;
    this.#open = new Map();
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

  /**
   * The changes that bring back the slots which lie beyond the last checkpoint, because a gateway stored them while its
   * clock was ahead. Each would count in every window until its date. Its checkpoint's number says where it belongs.
   */
  recallFuture(metrics: readonly string[], last: { readonly number: number; readonly time: number }): Change[] {
    const changes: Change[] = [];
    for (const owner of metrics.map(keyFor)) {
      for (const table of [FINE, COARSE]) {
        const future = { start: `${owner}/${sortable(last.time + 1)}`, end: `${owner}0` };
        for (const { key, value } of this.#store.range(table, future)) {
          const [, from, number = "", n] = key.split("/");
          const length = table === FINE ? this.intervalMs : COARSE_SLOT_MS;
          const time = last.time - (last.number - Number.parseInt(number, 10)) * this.intervalMs;
          const moved = `${owner}/${sortable(Math.floor(time / length) * length)}/${number}/${n}.${from}`;
          changes.push({ table, key, value: null }, { table, key: moved, value });
        }
      }
    }
    return changes;
  }

  /** Visits each increase of a metric whose slot ends after `since`. With `upTo`, it stops at that checkpoint. */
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
      for (const { key } of this.#store.range(COARSE, before(now - DAY - COARSE_SLOT_MS))) {
        changes.push({ table: COARSE, key, value: null });
        if (slicer.due) await slicer.yield();
      }
      const [oldest] = this.#store.range(FINE, before(Math.floor((now - HOUR) / COARSE_SLOT_MS) * COARSE_SLOT_MS));
      if (oldest) {
        const slot = Math.floor(slotOfKey(oldest.key) / COARSE_SLOT_MS) * COARSE_SLOT_MS;
        const chunks = await this.#merge(this.#store.range(FINE, before(slot + COARSE_SLOT_MS)), slot, changes, slicer);
        for (const [n, chunk] of chunks.entries()) {
          // The key includes that of the first merged chunk, which makes it unique: a chunk is merged only once.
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
      if (slot + this.intervalMs > since) readChunk(slot, bytes, visit);
      if (slicer.due) await slicer.yield();
    }
    const owner = keyFor(metric);
    for (const [table, length] of [
      [COARSE, COARSE_SLOT_MS],
      [FINE, this.intervalMs],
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
  ): Promise<WindowChunk[]> {
    const chunks: WindowChunk[] = [];
    const byNode = new Map<number, Map<number, number | Histogram>>();
    for (const { key, value } of fine) {
      changes.push({ table: FINE, key, value: null });
      readChunk(slotOfKey(key), value, ({ node, from, to, descriptorId, amount, histogram }) => {
        if (to - from > COARSE_SLOT_MS)
          return openChunk(chunks, slot).add(node, from, to, descriptorId, amount, histogram);
        const sums = byNode.get(node) ?? new Map<number, number | Histogram>();
        if (sums.size === 0) byNode.set(node, sums);
        const sum = sums.get(descriptorId);
        sums.set(
          descriptorId,
          histogram ? addHistograms(sum as Histogram | undefined, histogram) : Number(sum ?? 0) + amount,
        );
      });
      if (slicer.due) await slicer.yield();
    }
    for (const [node, sums] of byNode) {
      for (const [descriptorId, sum] of sums) {
        const [amount, histogram] = typeof sum === "number" ? [sum, undefined] : [sum.count, sum];
        openChunk(chunks, slot).add(node, slot, slot + COARSE_SLOT_MS, descriptorId, amount, histogram);
      }
      if (slicer.due) await slicer.yield();
    }
    return chunks;
  }
}
