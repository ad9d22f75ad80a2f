import { jsonChange, readJson } from "./checkpoint.ts";
import type { Change, Entry, Store } from "./store.ts";

const TABLE = "restored";

/** How far a restored store has caught up with its nodes. Its keys are part of the store format. */
export interface Recovery {
  /** The date of the first start after the restore. */
  readonly startedAt: number;
  /** How long gateways have run on the store since. It stops at the end of the recovery. */
  readonly ranMs: number;
  /** The nodes that were live at the backup and have yet to report, each as the JSON of its cluster and name. */
  readonly awaited: readonly string[];
  /** The outbox's position of the first batch whose totals may go out. Until there is one, all are held back. */
  readonly released?: number | undefined;
  /** The position of the last batch that may repeat what the sinks had from the lost store. */
  readonly repeating?: number | undefined;
}

/** Whether the store has ever come out of a backup, so that sinks may have had batches that it knows nothing of. */
export function wasRestored(store: Store): boolean {
  return store.get(TABLE, "from") !== undefined;
}

export function restoredFrom(takenAt: string): Change {
  return jsonChange(TABLE, "from", { takenAt });
}

/** Whether an entry tells of an earlier restore, and so must not be carried through the next. */
export function isRestoreEntry({ table }: Entry): boolean {
  return table === TABLE;
}

/** Undefined until a restored store's first checkpoint. */
export function recoveryOf(store: Store): Recovery | undefined {
  return readJson<Recovery>(store, TABLE, "recovery");
}

export function recoveryChange(recovery: Recovery): Change {
  return jsonChange(TABLE, "recovery", recovery);
}

/** Whether the store's totals may still be lower than those that the sinks already have. */
export function isHeldBack(store: Store): boolean {
  return wasRestored(store) && recoveryOf(store)?.released === undefined;
}
