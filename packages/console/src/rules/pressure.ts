import { PRESSURE_MODES, PRESSURE_POOLS, type PressureMode } from "@outturn/model";
import type { CountRow } from "../api/query.ts";
import { groupsOf, indexBy, mainReason, sum } from "./traffic.ts";

export const NODE = ["cluster", "node"];
export const SHARD = [...NODE, "shard"];

/** The rows of the pressure metrics, for nodes or for shards. Rejections are those of the window. */
export type PressureRows = Readonly<Record<"memory" | "limit" | "rejections", readonly CountRow[]>>;

/** How full a node or a shard is, and what it has refused. */
export interface PressureLoad {
  readonly id: string;
  readonly key: CountRow["key"];
  /** Of the fuller of its two pools. */
  readonly bytes: number;
  readonly limit: number;
  readonly refused: number;
  /** What shadow mode only recorded. */
  readonly wouldRefuse: number;
  readonly reason: string | undefined;
}

/** A node reports its memory by pool, and a shard by role. */
function poolOf({ key }: CountRow): string {
  return key.pool ?? (key.role === "replica" ? "replica" : "coordinating_and_primary");
}

/** Those that refuse most come first, then those that hold most. */
export function loadsOf({ memory, limit, rejections }: PressureRows, keys: readonly string[]): PressureLoad[] {
  const memoryOf = indexBy(memory, keys);
  const limitOf = indexBy(limit, keys);
  const rejectionsOf = indexBy(rejections, keys);
  return Array.from(groupsOf([...memory, ...limit, ...rejections], keys), ([id, [{ key }]]) => {
    const pools = PRESSURE_POOLS.map((pool) => {
      const inPool = (rows: readonly CountRow[]): number => sum(rows.filter((row) => poolOf(row) === pool));
      return { bytes: inPool(memoryOf(key)), limit: inPool(limitOf(key)) };
    });
    const fuller = pools.reduce((a, b) => (b.bytes / (b.limit || 1) > a.bytes / (a.limit || 1) ? b : a));
    const refusals = rejectionsOf(key);
    const refused = sum(refusals.filter((row) => row.key.mode === "enforce"));
    return { id, key, ...fuller, refused, wouldRefuse: sum(refusals) - refused, reason: mainReason(refusals) };
  }).sort(
    (a, b) => b.refused - a.refused || b.wouldRefuse - a.wouldRefuse || b.bytes - a.bytes || a.id.localeCompare(b.id),
  );
}

export function modeOf(rows: readonly CountRow[]): PressureMode {
  return PRESSURE_MODES[sum(rows)] ?? "off";
}
