import type { HealthEntry, ListedNode } from "@outturn/model";
import type { CountRow } from "../api/query.ts";
import type { Outlier } from "./outliers.ts";
import {
  type ByLevel,
  type CountLevel,
  groupsOf,
  idOf,
  indexBy,
  LEVELS,
  mainReason,
  sum,
  type TrafficCounts,
} from "./traffic.ts";

const NODE = ["cluster", "node"];
const MAX_ACTIONS = 8;

/** One node's counts in a window. */
export interface NodeLine {
  readonly id: string;
  readonly status: ListedNode;
  readonly version: string | undefined;
  readonly attempts: ByLevel<readonly CountRow[]>;
  readonly failures: ByLevel<readonly CountRow[]>;
  readonly reason: string | undefined;
  readonly p99: number | undefined;
  readonly outliers: readonly Outlier[];
}

/** Outliers come first and then silent nodes, so that they are seen in a long list. The others keep their order. */
export function nodeLines(
  nodes: readonly ListedNode[],
  { attempts, failures }: TrafficCounts,
  latencies: readonly CountRow[],
  outliers: readonly Outlier[],
  health: readonly HealthEntry[],
): NodeLine[] {
  // A sidecar's resource has no version, since the engine can be upgraded while it runs. Its health checks report one.
  const engines = health.filter(({ pluginId }) => pluginId === "opensearch");
  const versions = new Map(
    engines.map(({ cluster, nodeId, pluginVersion }) => [idOf({ cluster, node: nodeId }, NODE), pluginVersion]),
  );
  const onNode = ({
    requests,
    items,
  }: ByLevel<readonly CountRow[]>): ((key: CountRow["key"]) => ByLevel<readonly CountRow[]>) => {
    const requestsOn = indexBy(requests, NODE);
    const itemsOn = indexBy(items, NODE);
    return (key) => ({ requests: requestsOn(key), items: itemsOn(key) });
  };
  const attemptsOn = onNode(attempts);
  const failuresOn = onNode(failures);
  const latencyOn = indexBy(latencies, NODE);
  const urgency = (line: NodeLine): number => (line.outliers.length > 0 ? 2 : Number(line.status.state === "silent"));
  return nodes
    .map((status) => {
      const key = { cluster: status.cluster, node: status.node };
      const failed = failuresOn(key);
      return {
        id: idOf(key, NODE),
        status,
        version: status.resource["service.version"]?.toString() ?? versions.get(idOf(key, NODE)),
        attempts: attemptsOn(key),
        failures: failed,
        reason: mainReason([...failed.items, ...failed.requests.filter((row) => row.key.reason !== "item_failures")]),
        p99: latencyOn(key)[0]?.p99,
        outliers: outliers.filter(({ cluster, node }) => cluster === key.cluster && node === key.node),
      };
    })
    .sort((a, b) => urgency(b) - urgency(a));
}

/** The actions worth a column: those in which a node stands out, then those that fail most. */
export function failingActions(
  traffic: TrafficCounts,
  outliers: readonly Outlier[],
): { kind: CountLevel; action?: string | undefined }[] {
  return LEVELS.flatMap((kind) =>
    Array.from(groupsOf(traffic.failures[kind], ["action"]).values(), (rows) => {
      const { action } = rows[0].key;
      const standsOut = outliers.some((outlier) => outlier.kind === kind && outlier.action === action);
      return { kind, action, standsOut, failed: sum(rows) };
    }),
  )
    .sort((a, b) => Number(b.standsOut) - Number(a.standsOut) || b.failed - a.failed)
    .slice(0, MAX_ACTIONS);
}
