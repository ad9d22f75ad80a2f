import type { PressureRole } from "@outturn/model";
import type { Pool } from "./pool.ts";
import { Lane } from "./shard-role-tracker.ts";
import type { Tracker, Trackers } from "./shard-trackers.ts";

/** An operation's bytes on each of its shards. */
export type Parts = ReadonlyMap<Tracker, number>;

/** What one operation holds while it is in flight. Without a pool, its bytes count under no limit. */
export class Holding {
  readonly #trackers: Trackers;
  readonly #role: PressureRole;
  readonly #pool: Pool | undefined;
  readonly #began: number;
  #parts: Parts = new Map();

  constructor(trackers: Trackers, role: PressureRole, pool: Pool | undefined, began: number) {
    this.#trackers = trackers;
    this.#role = role;
    this.#pool = pool;
    this.#began = began;
  }

  /** Holds these parts in place of those it held. */
  hold(parts: Parts, mayGrow: boolean): void {
    for (const [tracker, bytes] of this.#parts) {
      if (parts.has(tracker)) continue;
      this.#lane(tracker).withdraw(bytes);
      this.#letGo(tracker, bytes);
    }
    for (const [tracker, bytes] of parts) {
      const held = this.#parts.get(tracker) ?? 0;
      if (held === 0) {
        this.#trackers.hold(tracker);
        this.#lane(tracker).begin(this.#began);
      }
      this.#lane(tracker).bytes += bytes - held;
      if (bytes > held) this.#pool?.add(tracker, bytes - held, mayGrow);
      else this.#pool?.remove(tracker, held - bytes);
    }
    this.#parts = parts;
  }

  end(now: number, succeeded: boolean, window: number): void {
    for (const [tracker, bytes] of this.#parts) {
      this.#lane(tracker).end(bytes, this.#began, now, succeeded, window);
      this.#letGo(tracker, bytes);
    }
  }

  #lane({ lanes }: Tracker): Lane {
    const lane = lanes[this.#role] ?? new Lane();
    lanes[this.#role] = lane;
    return lane;
  }

  #letGo(tracker: Tracker, bytes: number): void {
    this.#pool?.remove(tracker, bytes);
    this.#trackers.letGo(tracker);
  }
}
