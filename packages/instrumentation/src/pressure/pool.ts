import type { PressurePool } from "@outturn/model";
import type { PressureSettings } from "./settings.ts";
import type { ShardTracker } from "./shard-trackers.ts";

const REPLICA_ALLOWANCE = 1.5;

/** The bytes under one of the node's two limits, and the division of that limit among the shards. */
export class Pool {
  readonly name: PressurePool;
  bytes = 0;
  limit = 0;
  #minimum = 0;
  #growth = 0;
  #settings: PressureSettings;

  constructor(name: PressurePool, settings: PressureSettings) {
    this.name = name;
    this.#settings = settings;
    this.configure(settings, []);
  }

  configure(settings: PressureSettings, trackers: Iterable<ShardTracker>): void {
    this.#settings = settings;
    this.limit = Math.floor(settings.limit * (this.name === "replica" ? REPLICA_ALLOWANCE : 1));
    this.#minimum = Math.max(1, Math.floor(this.limit * settings.minShardLimit));
    for (const tracker of trackers) this.#fit(tracker);
  }

  limitOf(tracker: ShardTracker): number {
    return this.#minimum + tracker.growth[this.name];
  }

  /** The sum of the limits of this many shards in use. Idle shards have no growth and claim nothing. */
  claimed(shardsInUse: number): number {
    return shardsInUse * this.#minimum + this.#growth;
  }

  /** By how much a shard's limit must grow to take these bytes too, or undefined if they fit. */
  shortfall(tracker: ShardTracker, bytes: number): number | undefined {
    const total = tracker.bytes[this.name] + bytes;
    const limit = this.limitOf(tracker);
    return total > limit * this.#settings.upperFactor ? this.#limitFor(total) - limit : undefined;
  }

  add(tracker: ShardTracker, bytes: number, mayGrow: boolean): void {
    const grows = mayGrow && this.shortfall(tracker, bytes) !== undefined;
    tracker.bytes[this.name] += bytes;
    this.bytes += bytes;
    if (grows) this.#fit(tracker);
  }

  remove(tracker: ShardTracker, bytes: number): void {
    tracker.bytes[this.name] -= bytes;
    this.bytes -= bytes;
    if (tracker.bytes[this.name] <= this.limitOf(tracker) * this.#settings.lowerFactor) this.#fit(tracker);
  }

  #limitFor(bytes: number): number {
    return Math.max(this.#minimum, Math.floor(bytes / this.#settings.optimalFactor));
  }

  #fit(tracker: ShardTracker): void {
    const growth = Math.min(this.#limitFor(tracker.bytes[this.name]), this.limit) - this.#minimum;
    this.#growth += growth - tracker.growth[this.name];
    tracker.growth[this.name] = growth;
  }
}
