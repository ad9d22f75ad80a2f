export const VARINT = 0;
export const FIXED64 = 1;
export const DELIMITED = 2;
const FIXED32 = 5;

/** What stands before a field's value on the wire. */
export function tag(field: number, type: number): number {
  return field * 8 + type;
}

/** The bytes are not protobuf. */
export class Malformed extends Error {}

/** A cursor over protobuf that makes no objects. Each read is given the end of the message that it must stay in. */
export class Wire {
  readonly bytes: Buffer;
  readonly view: DataView;
  at = 0;

  constructor(bytes: Uint8Array) {
    this.bytes = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
    this.view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  }

  /** Exact up to 2^53. */
  varint(end: number): number {
    const first = this.at < end ? (this.bytes[this.at] as number) : 128;
    if (first >= 128) return this.#longVarint(end);
    this.at++;
    return first;
  }

  #longVarint(end: number): number {
    let value = 0;
    for (let weight = 1; this.at < end && weight < 2 ** 70; weight *= 128) {
      const byte = this.bytes[this.at++] as number;
      if (byte < 128) return value + byte * weight;
      value += (byte - 128) * weight;
    }
    throw new Malformed(`a number at byte ${this.at} does not end`);
  }

  signedVarint(end: number): bigint {
    const from = this.at;
    this.varint(end);
    let value = 0n;
    for (let i = this.at - 1; i >= from; i--) value = (value << 7n) | BigInt((this.bytes[i] as number) & 127);
    return BigInt.asIntN(64, value);
  }

  zigzag(end: number): number {
    const value = this.varint(end);
    return value % 2 === 0 ? value / 2 : -(value + 1) / 2;
  }

  /** Passes over `length` bytes and returns where they began. */
  take(length: number, end: number): number {
    const from = this.at;
    if (length > end - from) throw new Malformed(`the field at byte ${from} runs past the end of its message`);
    this.at = from + length;
    return from;
  }

  /** Steps into a delimited field and returns where it ends. */
  enter(end: number): number {
    const length = this.varint(end);
    this.at = this.take(length, end);
    return this.at + length;
  }

  double(end: number): number {
    return this.view.getFloat64(this.take(8, end), true);
  }

  fixed64(end: number): number {
    const at = this.take(8, end);
    return this.view.getUint32(at + 4, true) * 2 ** 32 + this.view.getUint32(at, true);
  }

  signedFixed64(end: number): number {
    const at = this.take(8, end);
    return this.view.getInt32(at + 4, true) * 2 ** 32 + this.view.getUint32(at, true);
  }

  /** At most `limit` bytes of a string. */
  text(end: number, limit = Infinity): string {
    const from = this.take(this.varint(end), end);
    return this.bytes.toString("utf8", from, Math.min(this.at, from + limit));
  }

  skip(tagged: number, end: number): void {
    const type = tagged >= 8 && tagged < 2 ** 32 ? tagged & 7 : -1;
    if (type === DELIMITED) this.take(this.varint(end), end);
    else if (type === VARINT) this.varint(end);
    else if (type === FIXED64) this.take(8, end);
    else if (type === FIXED32) this.take(4, end);
    else throw new Malformed(`no field begins at byte ${this.at - 1}`);
  }
}
