import type { Histogram } from "@outturn/model";
import { Decoder, Encoder } from "../../store/codec.ts";

const FULL_BYTES = 256 * 1024;
const HEADING = 0;

/** An increase of one series. It is spread evenly from `from` to `to`, or with both the same it falls in that slot. */
export interface WindowEntry {
  node: number;
  from: number;
  to: number;
  descriptorId: number;
  amount: number;
  histogram: Histogram | undefined;
}

/** Increases of one metric, at a few bytes each: the node and the times are written only when they change. */
export class WindowChunk {
  readonly slot: number;
  readonly #encoder = new Encoder();
  #node = -1;
  #from = Number.NaN;
  #to = Number.NaN;

  constructor(slot: number) {
    this.slot = slot;
  }

  get full(): boolean {
    return this.#encoder.length >= FULL_BYTES;
  }

  add(
    node: number,
    from: number,
    to: number,
    descriptorId: number,
    amount: number,
    histogram: Histogram | undefined,
  ): void {
    const encoder = this.#encoder;
    if (node !== this.#node || from !== this.#from || to !== this.#to) {
      encoder.number(HEADING);
      encoder.number(node);
      encoder.number(to - this.slot);
      encoder.number(to - from);
      this.#node = node;
      this.#from = from;
      this.#to = to;
    }
    encoder.number(descriptorId * 2 + (histogram ? 2 : 1));
    if (histogram) encoder.histogram(histogram);
    else encoder.number(amount);
  }

  bytes(): Uint8Array {
    return this.#encoder.bytes();
  }
}

/** `visit` gets the same object each time. */
export function readChunk(slot: number, bytes: Uint8Array, visit: (entry: WindowEntry) => void): void {
  const entry: WindowEntry = {
    node: 0,
    from: slot,
    to: slot,
    descriptorId: 0,
    amount: Number.NaN,
    histogram: undefined,
  };
  for (const decoder = new Decoder(bytes); decoder.more; ) {
    const mark = decoder.number();
    if (mark === HEADING) {
      entry.node = decoder.number();
      entry.to = slot + decoder.number();
      entry.from = entry.to - decoder.number();
      continue;
    }
    entry.descriptorId = (mark - 1) >> 1;
    entry.histogram = mark % 2 === 0 ? decoder.histogram() : undefined;
    entry.amount = entry.histogram ? entry.histogram.count : decoder.number();
    visit(entry);
  }
}
