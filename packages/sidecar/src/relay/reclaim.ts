import { reclaimer } from "@outturn/runtime";

/** Well below the 8 MB or so at which V8 starts a full collection, which costs a third of what relaying bulks does. */
const MOST_GARBAGE_BYTES = 2 * 1024 * 1024;

/** Call this after using a buffer that is now garbage. `bytes` may be an upper bound. */
export const reclaim = reclaimer(MOST_GARBAGE_BYTES);
