// On disk, each value follows its CRC-32.
import { crc32 } from "node:zlib";
import { damaged } from "./damage.ts";

const CHECKSUM_BYTES = 4;

const withRoomInFront = new WeakSet<Uint8Array>();

/**
 * Room for a value that is handed over to the store, which writes it where it lies and frees it once it is committed.
 * Any other value is copied, to put its checksum before it.
 */
export function allocateValue(length: number): Buffer {
  const value = Buffer.allocUnsafe(CHECKSUM_BYTES + length).subarray(CHECKSUM_BYTES);
  withRoomInFront.add(value);
  return value;
}

export function withChecksum(value: Uint8Array): Buffer {
  let sealed: Buffer;
  if (withRoomInFront.delete(value)) {
    sealed = Buffer.from(value.buffer, value.byteOffset - CHECKSUM_BYTES, CHECKSUM_BYTES + value.length);
  } else {
    sealed = Buffer.allocUnsafe(CHECKSUM_BYTES + value.length);
    sealed.set(value, CHECKSUM_BYTES);
  }
  sealed.writeUInt32LE(crc32(sealed.subarray(CHECKSUM_BYTES)));
  return sealed;
}

/** The value, or an error that names its table. */
export function checked(table: string, sealed: Buffer): Uint8Array {
  const value = sealed.subarray(CHECKSUM_BYTES);
  if (sealed.length < CHECKSUM_BYTES || crc32(value) !== sealed.readUInt32LE()) {
    throw damaged(`the checksum of an entry in the table "${table}" does not match`);
  }
  return value;
}
