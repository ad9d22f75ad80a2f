import {
  CHECK_TYPES,
  HEALTH_MESSAGES,
  type HealthEntry,
  INDICATORS,
  PLUGIN_ID,
  TRIGGER_TYPES,
  wildcard,
} from "@outturn/model";
import { z } from "zod";
import type { HealthFilter } from "./reader.ts";

const time = z.iso.datetime();
const states = z.array(z.record(z.string(), z.string()));

export const resultSchema = z.object({
  timestamp: time,
  pluginId: z.string().regex(PLUGIN_ID),
  healthCheckType: z.enum(CHECK_TYPES),
  triggerType: z.enum(TRIGGER_TYPES),
  pingCount: z.int().min(0),
  requestTimestamp: time,
  responseTime: z.number().min(0).describe("In seconds."),
  statusCode: z.int(),
  pluginVersion: z.string().optional(),
  responseMessage: z.enum(HEALTH_MESSAGES),
  responseDescription: z.string(),
  indicator: z.enum(INDICATORS),
  dependencies: states,
  indices: states,
  customMessage: z.record(z.string(), z.unknown()),
  startupTime: time.nullable(),
  lastAlive: time.nullable(),
  lastReady: time.nullable(),
});

export const entrySchema = resultSchema.extend({ cluster: z.string(), nodeId: z.string() });

/** The order of a stored entry's values. Add a new field at the end. */
const FIELDS = [
  ...["timestamp", "cluster", "nodeId", "pluginId", "healthCheckType", "triggerType", "pingCount", "requestTimestamp"],
  ...["responseTime", "statusCode", "pluginVersion", "responseMessage", "responseDescription", "indicator"],
  ...["dependencies", "indices", "customMessage", "startupTime", "lastAlive", "lastReady"],
] as (keyof HealthEntry)[];

/** An entry without its field names, which would double its size on disk. */
export function packed(entry: HealthEntry): unknown[] {
  return FIELDS.map((field) => entry[field]);
}

export function unpacked(values: readonly unknown[]): HealthEntry {
  const entry = Object.fromEntries(FIELDS.map((field, position) => [field, values[position]]));
  entry.pluginVersion ??= undefined;
  return entry as unknown as HealthEntry;
}

export function matcher({ cluster = "*", node, plugin, indicators }: HealthFilter): (entry: HealthEntry) => boolean {
  const inCluster = wildcard(cluster);
  return (entry) =>
    inCluster(entry.cluster) &&
    (node === undefined || entry.nodeId === node) &&
    (plugin === undefined || entry.pluginId === plugin) &&
    (indicators?.includes(entry.indicator) ?? true);
}

export type PreviousEntry = Pick<HealthEntry, "cluster" | "nodeId" | "pluginId"> & Partial<HealthEntry>;
export type CheckVerdict = Pick<HealthEntry, "indicator" | "responseDescription" | "statusCode"> & Partial<HealthEntry>;

/** An entry that the gateway makes itself. It copies the plugin's names and its last good times from `last`. */
export function syntheticEntry(last: PreviousEntry, now: number, verdict: CheckVerdict): HealthEntry {
  const { cluster, nodeId, pluginId, pluginVersion, startupTime = null, lastAlive = null, lastReady = null } = last;
  const timestamp = new Date(now).toISOString();
  const well = verdict.indicator !== "RED";
  return {
    timestamp,
    cluster,
    nodeId,
    pluginId,
    healthCheckType: "Liveness",
    triggerType: "Time-Based",
    pingCount: 1,
    requestTimestamp: timestamp,
    responseTime: 0,
    pluginVersion,
    responseMessage: well ? "Alive" : "Error",
    dependencies: [],
    indices: [],
    customMessage: {},
    startupTime,
    lastAlive: well ? timestamp : lastAlive,
    lastReady: well ? timestamp : lastReady,
    ...verdict,
  };
}
