import type { Store } from "./store.ts";

const TABLE = "restored";

/** Whether the store has ever come out of a backup, so that sinks may have had batches that it knows nothing of. */
export function wasRestored(store: Store): boolean {
  return store.get(TABLE, "from") !== undefined;
}
