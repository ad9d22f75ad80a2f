// Every large read and every inflated piece is a new buffer outside the heap. They are garbage at once, but so little
// heap goes with them that V8 lets 30 to 60 MB gather before it collects. A collection of the young generation is cheap,
// so one is asked for much sooner. test/sidecar/memory.test.ts fails without this on Node 24.
import { getHeapStatistics, setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";

const CHECK_EVERY_BYTES = 1024 * 1024;

let collect: ((options: { type: "minor" }) => void) | undefined;

/** Returns a function to call after using a buffer that is now garbage. Its `bytes` may be an upper bound. */
export function reclaimer(mostGarbageBytes: number): (bytes: number) => void {
  let bytesSinceCheck = 0;
  let lowestExternalBytes = Number.POSITIVE_INFINITY;
  return (bytes) => {
    bytesSinceCheck += bytes;
    if (bytesSinceCheck < CHECK_EVERY_BYTES) return;
    bytesSinceCheck = 0;
    const externalBytes = getHeapStatistics().external_memory;
    lowestExternalBytes = Math.min(lowestExternalBytes, externalBytes);
    if (externalBytes - lowestExternalBytes < mostGarbageBytes) return;
    lowestExternalBytes = externalBytes;
    if (collect === undefined) {
      setFlagsFromString("--expose-gc");
      collect = runInNewContext("globalThis.gc") ?? ((): void => {});
    }
    collect?.({ type: "minor" });
  };
}
