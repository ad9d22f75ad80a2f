import type { Category } from "@outturn/model";

/** A request counts as waiting once its reply has not begun for this long. */
const WAITING_AFTER_MS = 2000;

export class Wait {
  readonly category: Category;
  readonly sinceMs: number;
  older: Wait = this;
  newer: Wait = this;

  constructor(category: Category, sinceMs: number) {
    this.category = category;
    this.sinceMs = sinceMs;
  }
}

/** Both are by category. */
export interface WaitSnapshot {
  readonly waiting: Readonly<Record<string, number>>;
  readonly longestWaitMs: Readonly<Record<string, number>>;
}

/** The requests that have been sent whole, and whose reply has not begun. */
export class Waits {
  /** A ring through this entry, oldest first, so a snapshot reads only those that wait. A Set would rehash all the time. */
  readonly #ring = new Wait("others", 0);

  begin(category: Category, sinceMs: number): Wait {
    const wait = new Wait(category, sinceMs);
    wait.older = this.#ring.older;
    wait.newer = this.#ring;
    wait.older.newer = wait;
    this.#ring.older = wait;
    return wait;
  }

  /** Only the first call for a wait has an effect. */
  end(wait: Wait | undefined): void {
    if (wait === undefined) return;
    wait.older.newer = wait.newer;
    wait.newer.older = wait.older;
    wait.older = wait;
    wait.newer = wait;
  }

  snapshot(nowMs: number): WaitSnapshot {
    const waiting: Record<string, number> = {};
    const longestWaitMs: Record<string, number> = {};
    for (let wait = this.#ring.newer; wait !== this.#ring; wait = wait.newer) {
      const { category, sinceMs } = wait;
      if (nowMs - sinceMs < WAITING_AFTER_MS) break;
      waiting[category] = (waiting[category] ?? 0) + 1;
      longestWaitMs[category] ??= nowMs - sinceMs;
    }
    return { waiting, longestWaitMs };
  }
}
