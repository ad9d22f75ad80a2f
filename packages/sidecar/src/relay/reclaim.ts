// Every large read and every inflated piece is a new buffer outside the heap. They are garbage at once, but so little
// heap goes with them that V8 lets 30 to 60 MB gather before it collects. A collection of the young generation is cheap,
// so one is asked for much sooner. test/sidecar/memory.test.ts fails without this on Node 24.
import { getHeapStatistics, setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";

const CHECK_EVERY_BYTES = 1024 * 1024;
/** Well below the 8 MB or so at which V8 starts a full collection, which costs a third of what relaying bulks does. */
const MOST_GARBAGE_BYTES = 2 * 1024 * 1024;

let collect: ((options: { type: "minor" }) => void) | undefined;
let bytesSinceCheck = 0;
let lowestExternalBytes = Number.POSITIVE_INFINITY;

/** Call this after using a buffer that is now garbage. `bytes` may be an upper bound. */
export function reclaim(bytes: number): void {
  bytesSinceCheck += bytes;
  if (bytesSinceCheck < CHECK_EVERY_BYTES) return;
  bytesSinceCheck = 0;
  const externalBytes = getHeapStatistics().external_memory;
  lowestExternalBytes = Math.min(lowestExternalBytes, externalBytes);
  if (externalBytes - lowestExternalBytes < MOST_GARBAGE_BYTES) return;
  lowestExternalBytes = externalBytes;
  if (collect === undefined) {
    setFlagsFromString("--expose-gc");
    collect = runInNewContext("globalThis.gc") ?? ((): void => {});
  }
  collect?.({ type: "minor" });
}
