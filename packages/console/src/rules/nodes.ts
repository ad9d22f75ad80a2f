import type { HealthEntry, Incident, ListedNode } from "@outturn/model";
import type { CountRow } from "../api/query.ts";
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
  /** The open incidents in which it is at fault. */
  readonly incidents: readonly Incident[];
}

/** Nodes at fault come first and then silent nodes, so that they are seen in a long list. The others keep their order. */
export function nodeLines(
  nodes: readonly ListedNode[],
  { attempts, failures }: TrafficCounts,
  latencies: readonly CountRow[],
  incidents: readonly Incident[],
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
  const urgency = (line: NodeLine): number => (line.incidents.length > 0 ? 2 : Number(line.status.state === "silent"));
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
        incidents: incidents.filter(({ cluster, at_node }) => cluster === key.cluster && at_node === key.node),
      };
    })
    .sort((a, b) => urgency(b) - urgency(a));
}

/** The actions worth a column: those that fail most. */
export function failingActions(traffic: TrafficCounts): { kind: CountLevel; action?: string | undefined }[] {
  return LEVELS.flatMap((kind) =>
    Array.from(groupsOf(traffic.failures[kind], ["action"]).values(), (rows) => ({
      kind,
      action: rows[0].key.action,
      failed: sum(rows),
    })),
  )
    .sort((a, b) => b.failed - a.failed)
    .slice(0, MAX_ACTIONS);
}
