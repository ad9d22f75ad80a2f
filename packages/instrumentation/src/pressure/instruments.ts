import { PRESSURE_METRICS, PRESSURE_MODES, PRESSURE_ROLES, type PressureMode } from "@outturn/model";
import type { Instrument, Report } from "../instrument.ts";
import type { Pool } from "./pool.ts";
import type { Rejections } from "./rejections.ts";
import type { ShardRoleTracker } from "./shard-role-tracker.ts";
import type { ShardTracker, ShardTrackers } from "./shard-trackers.ts";

const MOST_SHARDS_REPORTED = 1000;

interface PressureState {
  mode(): PressureMode;
  readonly pools: readonly Pool[];
  readonly trackers: ShardTrackers;
  readonly rejections: Rejections;
}

function bytesOf({ bytes }: ShardTracker): number {
  return bytes.coordinating_and_primary + bytes.replica;
}

function instrument(
  kind: Instrument["kind"],
  metric: keyof typeof PRESSURE_METRICS,
  unit: string,
  description: string,
  read: Instrument["read"],
): Instrument {
  const mostSeries = metric.startsWith("shard") ? MOST_SHARDS_REPORTED * PRESSURE_ROLES.length : undefined;
  return { name: PRESSURE_METRICS[metric], kind, unit, description, mostSeries, read };
}

export function pressureInstruments({ mode, pools, trackers, rejections }: PressureState): Instrument[] {
  const shards = (): ShardTracker[] => {
    const all = [...trackers.all()];
    if (all.length > MOST_SHARDS_REPORTED) all.sort((a, b) => bytesOf(b) - bytesOf(a));
    return all.slice(0, MOST_SHARDS_REPORTED);
  };
  const byPool = (figure: (pool: Pool) => number) => (report: Report) => {
    for (const pool of pools) report(figure(pool), { pool: pool.name });
  };
  const byShardAndPool = (figure: (tracker: ShardTracker, pool: Pool) => number) => (report: Report) => {
    for (const tracker of shards()) {
      for (const pool of pools) report(figure(tracker, pool), { shard: tracker.shard, pool: pool.name });
    }
  };
  const byShardAndRole = (figure: (roleTracker: ShardRoleTracker) => number) => (report: Report) => {
    for (const { shard, roles, since } of shards()) {
      for (const [role, roleTracker] of Object.entries(roles)) report(figure(roleTracker), { shard, role }, since);
    }
  };
  const nodeRejections = (report: Report): void => {
    for (const { count, attributes, since } of rejections.counts) report(count, attributes, since);
  };
  const shardRejections = (report: Report): void => {
    for (const { shard, rejections } of shards()) {
      for (const { count, attributes, since } of rejections.counts) report(count, { shard, ...attributes }, since);
    }
  };
  const modeNumber = (report: Report): void => report(PRESSURE_MODES.indexOf(mode()));
  const nodeMemory = byPool((pool) => pool.bytes);
  const nodeLimit = byPool((pool) => pool.limit);
  const allocation = byShardAndPool((tracker, pool) => tracker.bytes[pool.name]);
  const limit = byShardAndPool((tracker, pool) => pool.limitOf(tracker));
  const memory = byShardAndRole((roleTracker) => roleTracker.bytes);
  const lastSuccess = byShardAndRole((roleTracker) => (roleTracker.lastSuccess ?? 0) / 1000);
  const released = byShardAndRole((roleTracker) => roleTracker.releasedBytes);
  const operations = byShardAndRole((roleTracker) => roleTracker.operations);
  const time = byShardAndRole((roleTracker) => roleTracker.milliseconds / 1000);
  return [
    instrument("gauge", "mode", "", "0 off, 1 shadow, 2 enforce", modeNumber),
    instrument("gauge", "nodeMemory", "By", "The node's bytes in flight", nodeMemory),
    instrument("gauge", "nodeLimit", "By", "The node's limit", nodeLimit),
    instrument("counter", "nodeRejections", "{operation}", "Refusals, real or in shadow mode", nodeRejections),
    instrument("gauge", "shardAllocation", "By", "A shard's bytes under each limit", allocation),
    instrument("gauge", "shardLimit", "By", "A shard's limit", limit),
    instrument("gauge", "shardMemory", "By", "A shard's bytes in flight, by role", memory),
    instrument("gauge", "shardLastSuccess", "s", "When a shard last succeeded, or 0", lastSuccess),
    instrument("counter", "shardReleased", "By", "The bytes of a shard's ended operations", released),
    instrument("counter", "shardOperations", "{operation}", "Operations begun on a shard", operations),
    instrument("counter", "shardTime", "s", "The time that a shard's ended operations took", time),
    instrument("counter", "shardRejections", "{operation}", "A shard's refusals", shardRejections),
  ];
}
