// The metrics of indexing pressure, and how they map to the engine's `shard_indexing_pressure` stats.
import type { Attributes } from "./records.ts";

/** In the order of the mode gauge's values: 0, 1, 2. */
export const PRESSURE_MODES = ["off", "shadow", "enforce"] as const;
export const PRESSURE_ROLES = ["coordinating", "primary", "replica"] as const;
/** What a limit applies to. Coordinating and primary bytes share one. */
export const PRESSURE_POOLS = ["coordinating_and_primary", "replica"] as const;
export const PRESSURE_REASONS = [
  "node_limits",
  "no_successful_request_limits",
  "throughput_degradation_limits",
] as const;

export type PressureMode = (typeof PRESSURE_MODES)[number];
export type PressureRole = (typeof PRESSURE_ROLES)[number];
export type PressurePool = (typeof PRESSURE_POOLS)[number];
export type PressureReason = (typeof PRESSURE_REASONS)[number];

export const PRESSURE_METRICS = {
  /** Gauge. */
  mode: "outturn.pressure.mode",
  /** Gauges of bytes, by `pool`. */
  nodeMemory: "outturn.pressure.node.memory",
  nodeLimit: "outturn.pressure.node.limit",
  /** Counter, by `role`, `reason` and `mode`. With mode `shadow`, nothing was refused. */
  nodeRejections: "outturn.pressure.node.rejections",
  /** Gauges of bytes, by `shard` and `pool`. */
  shardAllocation: "outturn.pressure.shard.allocation",
  shardLimit: "outturn.pressure.shard.limit",
  /** Gauges by `shard` and `role`: bytes, and seconds since 1970. */
  shardMemory: "outturn.pressure.shard.memory",
  shardLastSuccess: "outturn.pressure.shard.last_success",
  /** Counters by `shard` and `role`: bytes, operations and seconds. */
  shardReleased: "outturn.pressure.shard.released",
  shardOperations: "outturn.pressure.shard.operations",
  shardTime: "outturn.pressure.shard.time",
  /** Counter, by `shard`, `role`, `reason` and `mode`. */
  shardRejections: "outturn.pressure.shard.rejections",
} as const;

/** One series of one node: a gauge's value or a counter's total. */
export interface PressurePoint {
  readonly metric: string;
  readonly attributes: Attributes;
  readonly value: number;
}

type NumbersByKey = Record<string, number>;

export interface ShardPressureStats {
  readonly memory: { readonly current: NumbersByKey; readonly total: NumbersByKey };
  readonly rejection: Record<string, Record<string, number | NumbersByKey>>;
  readonly last_successful_timestamp: NumbersByKey;
  readonly indexing: NumbersByKey;
  readonly memory_allocation: { readonly current: NumbersByKey; readonly limit: NumbersByKey };
}

export interface PressureStats {
  readonly stats: Record<string, ShardPressureStats>;
  readonly total_rejections_breakup?: NumbersByKey;
  readonly total_rejections_breakup_shadow_mode?: NumbersByKey;
  readonly enabled: boolean;
  readonly enforced: boolean;
}

export interface PressureView {
  /** Also the refusals of the other mode, if there are any, as for a sum over nodes whose modes differ. */
  readonly bothModes?: boolean | undefined;
  /** Also the shards with nothing in flight. */
  readonly includeAll?: boolean | undefined;
  /** The node's totals only. */
  readonly top?: boolean | undefined;
}

function sum(points: readonly PressurePoint[], metric: string, where: Attributes = {}): number {
  const wanted = Object.entries(where);
  let total = 0;
  for (const point of points) {
    if (point.metric === metric && wanted.every(([key, value]) => point.attributes[key] === value))
      total += point.value;
  }
  return total;
}

function breakup(points: readonly PressurePoint[], metric: string, where: Attributes): NumbersByKey {
  return Object.fromEntries(PRESSURE_REASONS.map((reason) => [reason, sum(points, metric, { ...where, reason })]));
}

function shardStats(points: readonly PressurePoint[], mode: string, breakupKey: string): ShardPressureStats {
  const byRole = (suffix: string, metric: string, factor = 1): NumbersByKey =>
    Object.fromEntries(
      PRESSURE_ROLES.map((role) => [role + suffix, Math.round(sum(points, metric, { role }) * factor)]),
    );
  const byPool = (suffix: string, metric: string): NumbersByKey =>
    Object.fromEntries(PRESSURE_POOLS.map((pool) => [`current_${pool}${suffix}`, sum(points, metric, { pool })]));
  const names = PRESSURE_METRICS;
  return {
    memory: { current: byRole("_in_bytes", names.shardMemory), total: byRole("_in_bytes", names.shardReleased) },
    rejection: Object.fromEntries(
      PRESSURE_ROLES.map((role) => [
        role,
        {
          [`${role}_rejections`]: sum(points, names.shardRejections, { role, mode: "enforce" }),
          [breakupKey]: breakup(points, names.shardRejections, { role, mode }),
        },
      ]),
    ),
    last_successful_timestamp: byRole("_last_successful_request_timestamp_in_millis", names.shardLastSuccess, 1000),
    indexing: { ...byRole("_time_in_millis", names.shardTime, 1000), ...byRole("_count", names.shardOperations) },
    memory_allocation: {
      current: byPool("_bytes", names.shardAllocation),
      limit: byPool("_limits_in_bytes", names.shardLimit),
    },
  };
}

/** One node's `shard_indexing_pressure`, from its series. Other metrics are ignored; no series means disabled. */
export function pressureStats(series: Iterable<PressurePoint>, view: PressureView = {}): PressureStats {
  const node: PressurePoint[] = [];
  const shards = new Map<string, PressurePoint[]>();
  for (const point of series) {
    const { shard } = point.attributes;
    if (typeof shard !== "string") {
      node.push(point);
      continue;
    }
    const known = shards.get(shard);
    if (known !== undefined) known.push(point);
    else if (!view.top && point.metric.startsWith("outturn.pressure.shard.")) shards.set(shard, [point]);
  }
  const current = PRESSURE_MODES[sum(node, PRESSURE_METRICS.mode)] ?? "off";
  const enforced = current === "enforce";
  const mode = enforced ? "enforce" : "shadow";
  const breakupKey = enforced ? "breakup" : "breakup_shadow_mode";
  const shown = [...shards].filter(([, points]) => view.includeAll || sum(points, PRESSURE_METRICS.shardMemory) > 0);
  const other = enforced ? "shadow" : "enforce";
  const ofOther = breakup(node, PRESSURE_METRICS.nodeRejections, { mode: other });
  const otherKey = `total_rejections_breakup${enforced ? "_shadow_mode" : ""}`;
  return {
    stats: Object.fromEntries(shown.map(([shard, points]) => [shard, shardStats(points, mode, breakupKey)])),
    [`total_rejections_${breakupKey}`]: breakup(node, PRESSURE_METRICS.nodeRejections, { mode }),
    ...(view.bothModes && Object.values(ofOther).some((count) => count > 0) && { [otherKey]: ofOther }),
    enabled: current !== "off",
    enforced,
  };
}
