// The pieces of protobuf that the sinks' hottest loops write by hand. Importing `outturn/sinks` loads this file,
// and so it must not load protobufjs.

export const varintTag = (field: number): number => field << 3;
export const doubleTag = (field: number): number => (field << 3) | 1;
export const bytesTag = (field: number): number => (field << 3) | 2;

/** The most that a field's tag and length take. */
export const MOST_FRAMING = 6;

export function varintBytes(value: number): number {
  return value < 0x80 ? 1 : value < 0x4000 ? 2 : Math.ceil((32 - Math.clz32(value)) / 7);
}

/** Returns where the number ends. */
export function writeVarint(bytes: Uint8Array, start: number, value: number): number {
  let at = start;
  let rest = value;
  for (; rest > 127; rest >>>= 7) bytes[at++] = (rest & 127) | 128;
  bytes[at++] = rest;
  return at;
}

/** Writes the tag and the length of a field, and returns where its content begins. */
export function writeField(bytes: Uint8Array, start: number, tag: number, length: number): number {
  bytes[start] = tag;
  return writeVarint(bytes, start + 1, length);
}

/** The content of the field that `writeField` began at the start of these bytes. */
export function contentOf(bytes: Buffer): Buffer {
  let at = 1;
  let length = 0;
  for (let shift = 0, byte = 128; byte > 127; shift += 7) {
    byte = bytes[at++] as number;
    length |= (byte & 127) << shift;
  }
  return bytes.subarray(at, at + length);
}
