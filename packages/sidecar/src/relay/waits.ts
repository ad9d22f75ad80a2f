import type { Category } from "@outturn/model";

/** A request counts as waiting once its reply has not begun for this long. */
const WAITING_AFTER_MS = 2000;

export interface Wait {
  readonly category: Category;
  readonly sinceMs: number;
}

/** Both are by category. */
export interface WaitSnapshot {
  readonly waiting: Readonly<Record<string, number>>;
  readonly longestWaitMs: Readonly<Record<string, number>>;
}

/** The requests that have been sent whole, and whose reply has not begun. */
export class Waits {
  /** Oldest first, so a snapshot reads only those that wait. */
  readonly #all = new Set<Wait>();

  begin(category: Category, sinceMs: number): Wait {
    const wait = { category, sinceMs };
    this.#all.add(wait);
    return wait;
  }

  end(wait: Wait | undefined): void {
    if (wait !== undefined) this.#all.delete(wait);
  }

  snapshot(nowMs: number): WaitSnapshot {
    const waiting: Record<string, number> = {};
    const longestWaitMs: Record<string, number> = {};
    for (const { category, sinceMs } of this.#all) {
      if (nowMs - sinceMs < WAITING_AFTER_MS) break;
      waiting[category] = (waiting[category] ?? 0) + 1;
      longestWaitMs[category] ??= nowMs - sinceMs;
    }
    return { waiting, longestWaitMs };
  }
}
