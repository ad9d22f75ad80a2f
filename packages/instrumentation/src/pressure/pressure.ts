import {
  type Log,
  PRESSURE_ROLES,
  type PressurePoint,
  type PressureReason,
  type PressureRole,
  type PressureStats,
  type PressureView,
  pressureStats,
} from "@outturn/model";
import type { Instrument } from "../instrument.ts";
import { safeLog, Troubles } from "../troubles.ts";
import { Allocation, type BytesByShard } from "./allocation.ts";
import { pressureInstruments } from "./instruments.ts";
import { Pool } from "./pool.ts";
import { type Breach, PressureError, Rejections } from "./rejections.ts";
import { changed, DEFAULT_SETTINGS, type PressureOptions, type PressureSettings } from "./settings.ts";
import type { ShardRoleTracker } from "./shard-role-tracker.ts";
import { type ShardTracker, ShardTrackers } from "./shard-trackers.ts";

const LONGEST_SHARD_NAME = 300;
/** Larger than any limit, and small enough that sums stay exact. */
const LARGEST_SIZE = 2 ** 41;

/** Bytes bound for one shard. Any text can be the key; the engine's form is `[index][0]`. */
export interface ShardBytes {
  readonly shard: string;
  readonly bytes: number;
}

export interface StartOptions {
  /** `coordinating` by default. */
  readonly role?: PressureRole | undefined;
  /** Accounted, and never refused. */
  readonly force?: boolean | undefined;
  /** For a primary whose bytes this node already holds as the coordinator: never refused, nor counted twice. */
  readonly local?: boolean | undefined;
}

export interface Release {
  /**
   * Releases the bytes. The operation counts as a success unless `"failed"` is passed. Only the first call has an
   * effect.
   */
  (how?: "failed" | "succeeded"): void;
  /** Corrects the shards and bytes of an operation that began on an estimate. It never refuses. */
  resize(shards: Iterable<ShardBytes>): void;
}

const NOTHING_HELD: Release = Object.assign((): void => {}, { resize(): void {} });

/** Accounts for writes in flight, and refuses those of a sick shard before the node runs out of memory. */
export class IndexingPressure {
  /** For `outturn.observe`. */
  readonly instruments: readonly Instrument[];
  readonly #now: () => number;
  readonly #troubles: Troubles;
  readonly #trackers = new ShardTrackers();
  readonly #rejections = new Rejections();
  readonly #writes: Pool;
  readonly #replicas: Pool;
  #settings: PressureSettings;

  /** `now` is a monotonic clock in milliseconds. */
  constructor(options: PressureOptions = {}, surroundings: { readonly log?: Log; readonly now?: () => number } = {}) {
    this.#settings = changed(DEFAULT_SETTINGS, options);
    this.#now = surroundings.now ?? ((): number => performance.now());
    this.#troubles = new Troubles(safeLog(surroundings.log));
    this.#writes = new Pool("coordinating_and_primary", this.#settings);
    this.#replicas = new Pool("replica", this.#settings);
    this.instruments = pressureInstruments({
      mode: () => this.#settings.mode,
      pools: [this.#writes, this.#replicas],
      trackers: this.#trackers,
      rejections: this.#rejections,
    });
  }

  get settings(): PressureSettings {
    return this.#settings;
  }

  /** All bytes in flight. */
  get bytes(): number {
    return this.#writes.bytes + this.#replicas.bytes;
  }

  /** Changes the given settings at once. Operations in flight stay accounted. Throws, and changes nothing, on a fault. */
  configure(options: PressureOptions): void {
    this.#settings = changed(this.#settings, options);
    for (const pool of [this.#writes, this.#replicas]) pool.configure(this.#settings, this.#trackers.all());
    this.#trackers.trim(this.#settings.idleShards);
  }

  /** Begins an operation, or throws a `PressureError`. */
  start(operation: ShardBytes & StartOptions): Release {
    return this.startAll([operation], operation);
  }

  /** Begins an operation on several shards, such as a bulk. It is admitted or refused whole. */
  startAll(shards: Iterable<ShardBytes>, { role = "coordinating", force, local }: StartOptions = {}): Release {
    const { mode, idleShards } = this.#settings;
    if (mode === "off") return NOTHING_HELD;
    if (!PRESSURE_ROLES.includes(role)) throw new TypeError(`"${role}" is none of ${PRESSURE_ROLES.join(", ")}.`);
    const parts = this.#partsOf(shards);
    const pool = local && role === "primary" ? undefined : role === "replica" ? this.#replicas : this.#writes;
    const now = this.#now();
    const breach = force || pool === undefined ? undefined : this.#judge(parts, role, pool, now);
    if (breach !== undefined) {
      this.#rejections.add(breach, mode);
      this.#trackers.of(breach.shard).rejections.add(breach, mode);
      if (mode === "enforce") {
        this.#trackers.trim(idleShards);
        throw new PressureError(breach);
      }
    }
    const allocation = new Allocation(this.#trackers, role, pool, now);
    const mayGrow = breach === undefined && !force;
    allocation.hold(parts, mayGrow);
    return this.#releaseOf(allocation, mayGrow);
  }

  /** Counts bytes whose shards are not known yet against the node's limit, or throws a `PressureError`. */
  reserve(size: number): () => void {
    const { mode } = this.#settings;
    const bytes = mode === "off" ? 0 : this.#wholeBytes(size);
    const nodeBytes = this.bytes + bytes;
    const nodeLimit = this.#writes.limit;
    if (bytes > 0 && nodeBytes > nodeLimit) {
      const breach: Breach = { reason: "node_limits", role: "coordinating", bytes, nodeBytes, nodeLimit };
      this.#rejections.add(breach, mode);
      if (mode === "enforce") throw new PressureError(breach);
    }
    this.#writes.bytes += bytes;
    let held = bytes;
    return () => {
      this.#writes.bytes -= held;
      held = 0;
    };
  }

  /** The bytes in flight of shards that have waited longer than this for a success. */
  stalledBytes(milliseconds: number = this.#settings.successTimeout): number {
    const now = this.#now();
    let total = 0;
    for (const { roles, bytes } of this.#trackers.all()) {
      const stalled = (roleTracker: ShardRoleTracker | undefined): boolean =>
        !!roleTracker?.bytes && roleTracker.waitedMs(now) > milliseconds;
      if (stalled(roles.coordinating) || stalled(roles.primary)) total += bytes.coordinating_and_primary;
      if (stalled(roles.replica)) total += bytes.replica;
    }
    return total;
  }

  /** The node's `shard_indexing_pressure`, in the engine's field names. */
  stats(view?: PressureView): PressureStats {
    const points: PressurePoint[] = [];
    for (const instrument of this.instruments) {
      instrument.read((value, attributes = {}) => points.push({ metric: instrument.name, attributes, value }));
    }
    return pressureStats(points, view);
  }

  /**
   * Rounds a size to an integer, so that sums stay exact, and ignores an invalid one: a single NaN would corrupt the
   * totals permanently.
   */
  #wholeBytes(size: number): number {
    if (typeof size === "number" && size >= 0) return Math.min(Math.ceil(size), LARGEST_SIZE);
    this.#troubles.began("bytes", `Indexing pressure ignores an operation whose size is ${size}.`);
    return 0;
  }

  #partsOf(shards: Iterable<ShardBytes>): BytesByShard {
    const parts = new Map<ShardTracker, number>();
    for (const part of shards) {
      const bytes = this.#wholeBytes(part.bytes);
      if (bytes === 0) continue;
      const tracker = this.#trackers.of(String(part.shard).slice(0, LONGEST_SHARD_NAME));
      parts.set(tracker, (parts.get(tracker) ?? 0) + bytes);
    }
    return parts;
  }

  /**
   * Finds the limit that the operation would breach, if any. It changes no state, so a refusal does not affect the
   * shards that had room.
   */
  #judge(parts: BytesByShard, role: PressureRole, pool: Pool, now: number): Required<Breach> | undefined {
    const before = role === "replica" ? pool.bytes : this.bytes;
    let nodeBytes = before;
    let shardsInUse = this.#trackers.busy;
    for (const [tracker, bytes] of parts) {
      nodeBytes += bytes;
      if (tracker.holders === 0) shardsInUse++;
    }
    const breach = (reason: PressureReason, [tracker, bytes]: [ShardTracker, number]): Required<Breach> => ({
      reason,
      role,
      shard: tracker.shard,
      bytes,
      shardBytes: tracker.bytes[pool.name] + bytes,
      shardLimit: pool.limitOf(tracker),
      nodeBytes,
      nodeLimit: pool.limit,
    });
    const noRoom = (): Required<Breach> | undefined => {
      const load = ([tracker, bytes]: [ShardTracker, number]): number => tracker.bytes[pool.name] + bytes;
      const [fullest] = [...parts].sort((a, b) => load(b) - load(a));
      return fullest && breach("node_limits", fullest);
    };
    if (nodeBytes > pool.limit) return noRoom();

    const pastSoftLimit = nodeBytes >= pool.limit * this.#settings.softLimit;
    let growth: number | undefined;
    for (const [tracker, bytes] of parts) {
      const shortfall = pool.shortfall(tracker, bytes);
      if (shortfall === undefined) continue;
      const unhealthyReason = pastSoftLimit ? tracker.roles[role]?.unhealthyReason(now, this.#settings) : undefined;
      if (unhealthyReason !== undefined) return breach(unhealthyReason, [tracker, bytes]);
      growth = (growth ?? 0) + shortfall;
    }
    // An empty node takes whatever fits its limit: it will never have more room, so no retry would help.
    const excess = growth === undefined || before === 0 ? 0 : pool.claimed(shardsInUse) + growth - pool.limit;
    return excess > 0 && excess > this.#unusedByUnhealthy(parts, role, pool, now) ? noRoom() : undefined;
  }

  /**
   * The unused part of the limits of unhealthy shards. It is lent to others, or a shard that claimed the whole node
   * before it stalled would block them permanently.
   */
  #unusedByUnhealthy(parts: BytesByShard, role: PressureRole, pool: Pool, now: number): number {
    let unused = 0;
    for (const tracker of this.#trackers.all()) {
      const roleTracker = tracker.roles[role];
      // A few large writes can fill the node without exceeding `maxOutstanding`, so a long wait alone counts as stuck
      // here.
      const stuck =
        roleTracker?.bytes &&
        (roleTracker.waitedMs(now) > this.#settings.successTimeout || roleTracker.unhealthyReason(now, this.#settings));
      if (parts.has(tracker) || !stuck) continue;
      unused += Math.max(0, pool.limitOf(tracker) - tracker.bytes[pool.name]);
    }
    return unused;
  }

  #releaseOf(allocation: Allocation, mayGrow: boolean): Release {
    let released = false;
    const release = (how?: "failed" | "succeeded"): void => {
      if (released) {
        this.#troubles.began("release", "An operation's bytes were released twice. The second call is ignored.");
        return;
      }
      released = true;
      allocation.end(this.#now(), how !== "failed", this.#settings.throughputWindow);
      this.#trackers.trim(this.#settings.idleShards);
    };
    release.resize = (shards: Iterable<ShardBytes>): void => {
      if (released) return;
      allocation.hold(this.#partsOf(shards), mayGrow);
      this.#trackers.trim(this.#settings.idleShards);
    };
    return release;
  }
}
