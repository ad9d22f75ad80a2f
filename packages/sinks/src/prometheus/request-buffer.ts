import protobuf from "protobufjs/minimal.js";
import { bytesTag, doubleTag, varintTag } from "../wire.ts";

/** The stale marker is a NaN that JavaScript may turn into another NaN, so it is only ever handled as two words. */
const STALE = { low: 2, high: 0x7ff00000 } as const;

/** The Sample field's tag and length, the tag of its value, and the value. */
const BEFORE_TIME = 11;

/** Each request is written synchronously, so all of them share this memory. */
let bytes = Buffer.allocUnsafeSlow(64 * 1024);
let view = new DataView(bytes.buffer);

/** The bytes of a request under way, whose samples have one time. They are good until the next request is begun. */
export class RequestBuffer {
  bytes: Buffer = bytes;
  view: DataView = view;
  length = 0;
  /** The size of a Sample field, which both versions share. */
  readonly sampleBytes: number;
  readonly #time: Uint8Array;

  constructor(time: number) {
    this.#time = new Uint8Array(protobuf.Writer.create().uint32(varintTag(2)).int64(time).finish());
    this.sampleBytes = BEFORE_TIME + this.#time.length;
  }

  /** Read `bytes` and `view` after it, since it may replace them. */
  reserve(more: number): void {
    if (this.length + more <= this.bytes.length) return;
    bytes = Buffer.allocUnsafeSlow(2 * (this.length + more));
    view = new DataView(bytes.buffer);
    this.bytes.copy(bytes, 0, 0, this.length);
    this.bytes = bytes;
    this.view = view;
  }

  put(more: Uint8Array): void {
    this.reserve(more.length);
    this.bytes.set(more, this.length);
    this.length += more.length;
  }

  /** Its room must be reserved. */
  putSample(value: number): void {
    this.view.setFloat64(this.#frameSample(), value, true);
  }

  putStaleSample(): void {
    const at = this.#frameSample();
    this.view.setUint32(at, STALE.low, true);
    this.view.setUint32(at + 4, STALE.high, true);
  }

  written(): Buffer {
    return this.bytes.subarray(0, this.length);
  }

  /** Writes a sample but for its value, and returns the place of that. */
  #frameSample(): number {
    const { bytes, length } = this;
    const time = this.#time;
    bytes[length] = bytesTag(2);
    bytes[length + 1] = this.sampleBytes - 2;
    bytes[length + 2] = doubleTag(1);
    for (let i = 0; i < time.length; i++) bytes[length + BEFORE_TIME + i] = time[i] as number;
    this.length += this.sampleBytes;
    return length + 3;
  }
}
