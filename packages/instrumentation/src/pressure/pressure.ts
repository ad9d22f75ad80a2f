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
import { pressureInstruments } from "./instruments.ts";
import { Lane } from "./lane.ts";
import { Pool } from "./pool.ts";
import { type Breach, PressureError, Rejections } from "./rejections.ts";
import { changed, DEFAULT_SETTINGS, type PressureOptions, type PressureSettings } from "./settings.ts";
import { type Tracker, Trackers } from "./trackers.ts";

const LONGEST_SHARD_NAME = 300;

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

/** Gives the bytes back. An operation succeeded unless this is told `"failed"`. It works once. */
export type Release = (how?: "failed" | "succeeded") => void;

type Parts = ReadonlyMap<Tracker, number>;

function nothingToRelease(): void {}

/** Accounts for writes in flight, and refuses those of a sick shard before the node runs out of memory. */
export class IndexingPressure {
  /** For `outturn.observe`. */
  readonly instruments: readonly Instrument[];
  readonly #now: () => number;
  readonly #troubles: Troubles;
  readonly #trackers = new Trackers();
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
    if (mode === "off") return nothingToRelease;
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
    for (const [tracker, bytes] of parts) {
      this.#trackers.hold(tracker);
      tracker.lanes[role] ??= new Lane();
      tracker.lanes[role].begin(bytes, now);
      pool?.add(tracker, bytes, breach === undefined && !force);
    }
    return this.#releaseOf(parts, role, pool, now);
  }

  /** The bytes in flight of shards that have waited longer than this for a success. */
  stalledBytes(milliseconds: number = this.#settings.successTimeout): number {
    const now = this.#now();
    let total = 0;
    for (const { lanes, bytes } of this.#trackers.all()) {
      const stalled = (lane: Lane | undefined): boolean => !!lane?.bytes && lane.waited(now) > milliseconds;
      if (stalled(lanes.coordinating) || stalled(lanes.primary)) total += bytes.coordinating_and_primary;
      if (stalled(lanes.replica)) total += bytes.replica;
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

  #partsOf(shards: Iterable<ShardBytes>): Parts {
    const parts = new Map<Tracker, number>();
    for (const { shard, bytes } of shards) {
      // Whole numbers add and subtract exactly, and one NaN would spoil the totals for good.
      if (!(typeof bytes === "number" && bytes >= 0 && bytes <= 2 ** 40)) {
        this.#troubles.began("bytes", `Indexing pressure ignores an operation whose size is ${bytes}.`);
      } else if (bytes > 0) {
        const tracker = this.#trackers.of(String(shard).slice(0, LONGEST_SHARD_NAME));
        parts.set(tracker, (parts.get(tracker) ?? 0) + Math.ceil(bytes));
      }
    }
    return parts;
  }

  /** Changes nothing, so that a refusal leaves no trace in the shards that had room. */
  #judge(parts: Parts, role: PressureRole, pool: Pool, now: number): Breach | undefined {
    const before = role === "replica" ? pool.bytes : this.bytes;
    let nodeBytes = before;
    let shardsInUse = this.#trackers.busy;
    for (const [tracker, bytes] of parts) {
      nodeBytes += bytes;
      if (tracker.holders === 0) shardsInUse++;
    }
    const breach = (reason: PressureReason, [tracker, bytes]: [Tracker, number]): Breach => ({
      reason,
      role,
      shard: tracker.shard,
      bytes,
      shardBytes: tracker.bytes[pool.name] + bytes,
      shardLimit: pool.limitOf(tracker),
      nodeBytes,
      nodeLimit: pool.limit,
    });
    const noRoom = (): Breach | undefined => {
      const load = ([tracker, bytes]: [Tracker, number]): number => tracker.bytes[pool.name] + bytes;
      const [fullest] = [...parts].sort((a, b) => load(b) - load(a));
      return fullest && breach("node_limits", fullest);
    };
    if (nodeBytes > pool.limit) return noRoom();

    const pastSoftLimit = nodeBytes >= pool.limit * this.#settings.softLimit;
    let growth: number | undefined;
    for (const [tracker, bytes] of parts) {
      const shortfall = pool.shortfall(tracker, bytes);
      if (shortfall === undefined) continue;
      const sickness = pastSoftLimit ? tracker.lanes[role]?.sickness(now, this.#settings) : undefined;
      if (sickness !== undefined) return breach(sickness, [tracker, bytes]);
      growth = (growth ?? 0) + shortfall;
    }
    // An empty node takes whatever fits its limit: it will never have more room, so no retry would help.
    return growth !== undefined && before > 0 && pool.claimed(shardsInUse) + growth > pool.limit ? noRoom() : undefined;
  }

  #releaseOf(parts: Parts, role: PressureRole, pool: Pool | undefined, began: number): Release {
    let released = false;
    return (how) => {
      if (released) {
        this.#troubles.began("release", "An operation's bytes were released twice. The second call is ignored.");
        return;
      }
      released = true;
      const now = this.#now();
      for (const [tracker, bytes] of parts) {
        tracker.lanes[role]?.end(bytes, began, now, how !== "failed", this.#settings.throughputWindow);
        pool?.remove(tracker, bytes);
        this.#trackers.letGo(tracker);
      }
      this.#trackers.trim(this.#settings.idleShards);
    };
  }
}
