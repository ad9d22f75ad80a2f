import type { PressureRole } from "@outturn/model";
import type { Pool } from "./pool.ts";
import { ShardRoleTracker } from "./shard-role-tracker.ts";
import type { ShardTracker, ShardTrackers } from "./shard-trackers.ts";

/** An operation's bytes on each of its shards. */
export type BytesByShard = ReadonlyMap<ShardTracker, number>;

/** The bytes that one operation holds on its shards while in flight. Without a pool, they count against no limit. */
export class Allocation {
  readonly #trackers: ShardTrackers;
  readonly #role: PressureRole;
  readonly #pool: Pool | undefined;
  readonly #began: number;
  #parts: BytesByShard = new Map();

  constructor(trackers: ShardTrackers, role: PressureRole, pool: Pool | undefined, began: number) {
    this.#trackers = trackers;
    this.#role = role;
    this.#pool = pool;
    this.#began = began;
  }

  /** Replaces the bytes held on each shard with `parts`. */
  hold(parts: BytesByShard, mayGrow: boolean): void {
    for (const [tracker, bytes] of this.#parts) {
      if (parts.has(tracker)) continue;
      this.#roleTracker(tracker).withdraw(bytes);
      this.#release(tracker, bytes);
    }
    for (const [tracker, bytes] of parts) {
      const held = this.#parts.get(tracker) ?? 0;
      if (held === 0) {
        this.#trackers.hold(tracker);
        this.#roleTracker(tracker).begin(this.#began);
      }
      this.#roleTracker(tracker).bytes += bytes - held;
      if (bytes > held) this.#pool?.add(tracker, bytes - held, mayGrow);
      else this.#pool?.remove(tracker, held - bytes);
    }
    this.#parts = parts;
  }

  end(now: number, succeeded: boolean, window: number): void {
    for (const [tracker, bytes] of this.#parts) {
      this.#roleTracker(tracker).end(bytes, this.#began, now, succeeded, window);
      this.#release(tracker, bytes);
    }
  }

  #roleTracker({ roles }: ShardTracker): ShardRoleTracker {
    const roleTracker = roles[this.#role] ?? new ShardRoleTracker();
    roles[this.#role] = roleTracker;
    return roleTracker;
  }

  #release(tracker: ShardTracker, bytes: number): void {
    this.#pool?.remove(tracker, bytes);
    this.#trackers.release(tracker);
  }
}
