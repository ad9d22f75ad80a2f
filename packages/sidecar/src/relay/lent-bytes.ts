// All sockets of one side read into one buffer, which spares each read an allocation and the collector its garbage. So
// the bytes of a read are only lent: the next read overwrites them, and what outlives the call must be a copy.
import type { Steps } from "@outturn/opensearch";
import { reclaim } from "./reclaim.ts";

/** The most that one read gives, and so the most that waits in memory for a peer that has stopped reading. */
const READ_BYTES = 128 * 1024;
/** A copy of less than this is cheap garbage. A larger one takes a recycled buffer, of at most eight times its size. */
const LEAST_RECYCLED_BYTES = READ_BYTES / 8;
const MOST_SPARE = 16;
const BATCH_BYTES = 64 * 1024;

const memory = new ArrayBuffer(2 * READ_BYTES + BATCH_BYTES);
export const REQUEST_BUFFER: Buffer = Buffer.from(memory, 0, READ_BYTES);
export const REPLY_BUFFER: Buffer = Buffer.from(memory, READ_BYTES, READ_BYTES);
/** Holds the small writes of one turn of the event loop. */
export const BATCH_BUFFER: Buffer = Buffer.from(memory, 2 * READ_BYTES, BATCH_BYTES);
const spare: Buffer[] = [];

/** The same bytes, safe to keep. */
export function owned(bytes: Buffer): Buffer {
  if (bytes.buffer !== memory) return bytes;
  reclaim(bytes.length);
  return Buffer.from(bytes);
}

function* recycling(buffer: Buffer, steps: Steps): Steps {
  yield* steps;
  if (spare.length < MOST_SPARE) spare.push(buffer);
  else reclaim(buffer.length);
}

/** Steps over bytes that stay as they are until the last step, and the memory that they hold until then. */
export function stepsOverOwned(bytes: Buffer, stepsOf: (bytes: Buffer) => Steps): [steps: Steps, heldBytes: number] {
  if (bytes.length < LEAST_RECYCLED_BYTES || bytes.buffer !== memory) return [stepsOf(owned(bytes)), bytes.length];
  const buffer = spare.pop() ?? Buffer.allocUnsafeSlow(READ_BYTES);
  buffer.set(bytes);
  return [recycling(buffer, stepsOf(buffer.subarray(0, bytes.length))), READ_BYTES];
}
