import type { Histogram } from "@outturn/model";
import { PAGE_ENTRIES } from "../state/catalog.ts";
import { HashIndex } from "../state/hash-index.ts";
import { NO_START, type Stream, type StreamHistory } from "./stream.ts";

/** The start, time, value and report of each stream. */
const WIDTH = 4;

/** One stream, taken out of its table for the rules to work on. The same object serves one stream after another. */
export class StreamRow implements Stream {
  start = NO_START;
  time = -Infinity;
  value = Number.NaN;
  histogram: Histogram | undefined;
  history: StreamHistory | undefined;
  /** The number of the last report that had it. */
  report = 0;
}

interface StreamPage {
  changed: boolean;
  /** Streams were added. Their identities are stored apart from their values, and written only then. */
  grown: boolean;
}

const NEW_STREAM = new StreamRow();

/** The streams of one source, in columns. A stream keeps its slot for as long as the table lives. */
export class StreamTable {
  readonly pages: StreamPage[] = [];
  readonly #identities = new HashIndex();
  #numbers = new Float64Array(2 * WIDTH);
  #histograms: Map<number, Histogram> | undefined;
  #histories: Map<number, StreamHistory> | undefined;

  get size(): number {
    return this.#identities.size;
  }

  /** The slot of an identity's stream, or ABSENT. */
  find(identity: number): number {
    return this.#identities.find(identity);
  }

  identityAt(slot: number): number {
    return this.#identities.hashOf(slot);
  }

  add(identity: number): number {
    const slot = this.#identities.add(identity);
    if (slot * WIDTH === this.#numbers.length) {
      const grown = new Float64Array(2 * slot * WIDTH);
      grown.set(this.#numbers);
      this.#numbers = grown;
    }
    if (slot % PAGE_ENTRIES === 0) this.pages.push({ changed: true, grown: true });
    this.#pageOf(slot).grown = true;
    this.write(slot, NEW_STREAM);
    return slot;
  }

  read(slot: number, row: StreamRow): StreamRow {
    const numbers = this.#numbers;
    const at = slot * WIDTH;
    row.start = numbers[at] as number;
    row.time = numbers[at + 1] as number;
    row.value = numbers[at + 2] as number;
    row.report = numbers[at + 3] as number;
    row.histogram = this.#histograms?.get(slot);
    row.history = this.#histories?.get(slot);
    return row;
  }

  write(slot: number, row: StreamRow): void {
    const numbers = this.#numbers;
    const at = slot * WIDTH;
    numbers[at] = row.start;
    numbers[at + 1] = row.time;
    numbers[at + 2] = row.value;
    numbers[at + 3] = row.report;
    if (row.histogram) {
      this.#histograms ??= new Map();
      this.#histograms.set(slot, row.histogram);
    }
    if (row.history) {
      this.#histories ??= new Map();
      this.#histories.set(slot, row.history);
    } else this.#histories?.delete(slot);
    this.#pageOf(slot).changed = true;
  }

  #pageOf(slot: number): StreamPage {
    return this.pages[Math.floor(slot / PAGE_ENTRIES)] as StreamPage;
  }
}
