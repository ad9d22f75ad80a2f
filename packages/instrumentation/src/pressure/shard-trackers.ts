import type { PressurePool, PressureRole } from "@outturn/model";
import { wallTime } from "../clock.ts";
import { detached } from "../record/label-table.ts";
import { Rejections } from "./rejections.ts";
import type { ShardRoleTracker } from "./shard-role-tracker.ts";

/** What is known of one shard. */
export class ShardTracker {
  readonly shard: string;
  readonly since: number;
  readonly roles: Partial<Record<PressureRole, ShardRoleTracker>> = {};
  readonly rejections: Rejections = new Rejections();
  readonly bytes: Record<PressurePool, number> = { coordinating_and_primary: 0, replica: 0 };
  /** How far each limit has grown above the minimum. */
  readonly growth: Record<PressurePool, number> = { coordinating_and_primary: 0, replica: 0 };
  /** Operations in flight. */
  holders = 0;
  lastUse = 0;

  constructor(shard: string, since: number) {
    this.shard = shard;
    this.since = since;
  }
}

/**
 * Every shard in use, and a bounded number of idle ones. All stay in one map, so going idle or busy costs only a
 * counter update.
 */
export class ShardTrackers {
  readonly #byShard = new Map<string, ShardTracker>();
  #busy = 0;
  #uses = 0;

  get busy(): number {
    return this.#busy;
  }

  all(): Iterable<ShardTracker> {
    return this.#byShard.values();
  }

  of(shard: string): ShardTracker {
    let tracker = this.#byShard.get(shard);
    if (tracker === undefined) {
      tracker = new ShardTracker(detached(shard), wallTime());
      this.#byShard.set(tracker.shard, tracker);
    }
    tracker.lastUse = ++this.#uses;
    return tracker;
  }

  hold(tracker: ShardTracker): void {
    if (tracker.holders++ === 0) this.#busy++;
  }

  release(tracker: ShardTracker): void {
    if (--tracker.holders === 0) this.#busy--;
    tracker.lastUse = ++this.#uses;
  }

  /** Evicts the least recently used idle shards. It evicts 10% more than needed, so that it seldom has to sort. */
  trim(mostIdle: number): void {
    if (this.#byShard.size - this.#busy <= mostIdle) return;
    const idle = [...this.all()].filter(({ holders }) => holders === 0).sort((a, b) => b.lastUse - a.lastUse);
    for (const { shard } of idle.slice(Math.ceil(mostIdle * 0.9))) this.#byShard.delete(shard);
  }
}
