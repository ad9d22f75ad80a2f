// V8 sizes its heap for speed on a machine with memory to spare, and a container's limit counts all of it. These flags
// are read while the process runs. The one that caps the young generation is not, so its growth is switched instead.
import { PerformanceObserver } from "node:perf_hooks";
import { getHeapSpaceStatistics, setFlagsFromString } from "node:v8";

/** Both halves together. V8 would grow it to 32 MB or more, and with much less, exports in flight get promoted. */
const YOUNG_BYTES = 8 * 1024 * 1024;
/** How far the old generation may outgrow what is alive in it. V8 allows up to 300%. */
const GROWING_PERCENT = 40;

function isChosenByUser(flag: RegExp): boolean {
  return flag.test([...process.execArgv, process.env.NODE_OPTIONS ?? ""].join(" ").replaceAll("_", "-"));
}

function capYoungGeneration(): void {
  let mayGrow = false;
  setFlagsFromString("--semi-space-growth-factor=1");
  new PerformanceObserver(() => {
    const young = getHeapSpaceStatistics().find(({ space_name }) => space_name === "new_space");
    const halfBytes = (young?.space_used_size ?? 0) + (young?.space_available_size ?? 0);
    const isSmall = 3 * halfBytes < YOUNG_BYTES;
    if (isSmall !== mayGrow) setFlagsFromString(`--semi-space-growth-factor=${isSmall ? 2 : 1}`);
    mayGrow = isSmall;
  }).observe({ entryTypes: ["gc"] });
}

/** For a process that runs only a gateway. Call it before the gateway's modules are loaded. */
export function sizeHeapForGateway(): void {
  if (!isChosenByUser(/semi-space/)) capYoungGeneration();
  if (!isChosenByUser(/heap-growing/)) setFlagsFromString(`--heap-growing-percent=${GROWING_PERCENT}`);
  // Optimising the parser of the HTTP client takes 40 MB, and all that it reads is the sinks' short answers.
  if (!isChosenByUser(/wasm|liftoff/)) setFlagsFromString("--no-wasm-dynamic-tiering --no-wasm-tier-up");
}
