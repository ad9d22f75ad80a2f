import { type ExponentialBuckets, type Histogram, isExponential, sameBounds } from "@outturn/model";
import { allocateValue } from "./checksum.ts";

const NO_HISTOGRAM = 0;
const NEW_BOUNDS = 1;
const SAME_BOUNDS = 2;
const EXPONENTIAL = 3;
const SMALL = 2 ** 30;

function viewOf(bytes: Uint8Array): DataView {
  return new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
}

/** Writes the ledger's numbers compactly, and every double exactly. A Decoder reads them in the same order. */
export class Encoder {
  #bytes = Buffer.allocUnsafe(256);
  #view = viewOf(this.#bytes);
  #bounds: readonly number[] = [];
  length = 0;

  /** A small whole number takes one to five bytes, and any other nine. */
  number(value: number): void {
    this.#reserve(9);
    const view = this.#view;
    let at = this.length;
    if (value >= 0 && value < SMALL && (value | 0) === value) {
      let rest = value << 1;
      for (; rest > 127; rest >>>= 7) view.setUint8(at++, rest | 128);
      view.setUint8(at, rest);
      this.length = at + 1;
    } else {
      view.setUint8(at, 1);
      view.setFloat64(at + 1, value, true);
      this.length = at + 9;
    }
  }

  numbers(values: readonly number[]): void {
    this.number(values.length);
    for (let i = 0; i < values.length; i++) this.number(values[i] as number);
  }

  text(value: string): void {
    const length = Buffer.byteLength(value);
    this.number(length);
    this.#reserve(length);
    this.length += this.#bytes.write(value, this.length);
  }

  histogram(histogram: Histogram | undefined): void {
    if (!histogram) {
      this.number(NO_HISTOGRAM);
      return;
    }
    if (isExponential(histogram)) {
      this.number(EXPONENTIAL);
      for (const value of [histogram.scale, histogram.zeroCount, histogram.zeroThreshold]) this.number(value);
      for (const { offset, counts } of [histogram.positive, histogram.negative]) {
        this.number(offset);
        this.numbers(counts);
      }
    } else {
      const same = sameBounds(histogram.bounds, this.#bounds);
      this.number(same ? SAME_BOUNDS : NEW_BOUNDS);
      if (!same) this.numbers(histogram.bounds);
      this.#bounds = histogram.bounds;
      this.numbers(histogram.counts);
    }
    this.number(histogram.count);
    this.number(histogram.sum);
  }

  /** What was written so far. Later writes leave it as it is, until `take`. */
  bytes(): Uint8Array {
    return this.#bytes.subarray(0, this.length);
  }

  /** A copy of what was written, with no room to spare. The encoder begins again, and keeps its buffer. */
  take(): Uint8Array {
    const bytes = allocateValue(this.length);
    bytes.set(this.bytes());
    this.length = 0;
    this.#bounds = [];
    return bytes;
  }

  #reserve(length: number): void {
    if (this.length + length > this.#bytes.length) this.#grow(length);
  }

  #grow(length: number): void {
    const grown = Buffer.allocUnsafe(Math.max(this.#bytes.length * 2, this.length + length));
    grown.set(this.#bytes);
    this.#bytes = grown;
    this.#view = viewOf(grown);
  }
}

export class Decoder {
  readonly #bytes: Buffer;
  #bounds: readonly number[] = [];
  #at = 0;

  constructor(bytes: Uint8Array) {
    this.#bytes = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
  }

  get more(): boolean {
    return this.#at < this.#bytes.length;
  }

  number(): number {
    const bytes = this.#bytes;
    let byte = bytes[this.#at++] as number;
    if (byte === 1) {
      this.#at += 8;
      return bytes.readDoubleLE(this.#at - 8);
    }
    let value = byte & 127;
    for (let shift = 7; byte > 127; shift += 7) {
      byte = bytes[this.#at++] as number;
      value |= (byte & 127) << shift;
    }
    return value >>> 1;
  }

  numbers(): number[] {
    const values = new Array<number>(this.number());
    for (let i = 0; i < values.length; i++) values[i] = this.number();
    return values;
  }

  text(): string {
    const length = this.number();
    this.#at += length;
    return this.#bytes.toString("utf8", this.#at - length, this.#at);
  }

  histogram(): Histogram | undefined {
    const form = this.number();
    if (form === NO_HISTOGRAM) return undefined;
    if (form === EXPONENTIAL) {
      const side = (): ExponentialBuckets => ({ offset: this.number(), counts: this.numbers() });
      const scale = this.number();
      const zeroCount = this.number();
      const zeroThreshold = this.number();
      const positive = side();
      const negative = side();
      return { count: this.number(), sum: this.number(), scale, zeroCount, zeroThreshold, positive, negative };
    }
    if (form === NEW_BOUNDS) this.#bounds = this.numbers();
    const counts = this.numbers();
    return { count: this.number(), sum: this.number(), bounds: this.#bounds, counts };
  }
}
