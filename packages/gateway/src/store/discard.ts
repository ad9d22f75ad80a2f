// A buffer that waits for the disk outlives the young generation, and V8 frees it only with a full collection, by when
// tens of megabytes have gathered. Sending it to a closed port frees it at once. Whatever still refers to it is empty.
import { MessageChannel } from "node:worker_threads";

/** Smaller ones are not worth it, and Node cuts them from a pool that others use too. */
const LEAST_BYTES = Buffer.poolSize / 2;

const { port1: nowhere } = new MessageChannel();
nowhere.close();

/** Frees the memory under these views. The caller must have allocated it, and be the last to use it. */
export function discard(views: readonly ArrayBufferView[]): void {
  const buffers = views.flatMap(({ buffer, byteLength }) => (byteLength < LEAST_BYTES ? [] : (buffer as ArrayBuffer)));
  if (buffers.length > 0) nowhere.postMessage(null, buffers);
}
