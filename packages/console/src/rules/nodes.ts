import type { HealthEntry, ListedNode } from "@outturn/model";
import type { Row } from "../api/query.ts";
import type { Outlier } from "./outliers.ts";
import { type ByKind, groupsOf, idOf, indexBy, KINDS, type Kind, mainReason, sum, type Traffic } from "./traffic.ts";

const NODE = ["cluster", "node"];
const MAX_ACTIONS = 8;

/** One node's counts in a window. */
export interface NodeLine {
  readonly id: string;
  readonly status: ListedNode;
  readonly version: string | undefined;
  readonly attempts: ByKind<readonly Row[]>;
  readonly failures: ByKind<readonly Row[]>;
  readonly reason: string | undefined;
  readonly p99: number | undefined;
  readonly outliers: readonly Outlier[];
}

/** Outliers come first and then silent nodes, so that they are seen in a long list. The others keep their order. */
export function nodeLines(
  nodes: readonly ListedNode[],
  { attempts, failures }: Traffic,
  latencies: readonly Row[],
  outliers: readonly Outlier[],
  health: readonly HealthEntry[],
): NodeLine[] {
  // A sidecar states no version, since its engine's may change under it. Its checks of the engine do.
  const engines = health.filter(({ pluginId }) => pluginId === "opensearch");
  const versions = new Map(
    engines.map(({ cluster, nodeId, pluginVersion }) => [idOf({ cluster, node: nodeId }, NODE), pluginVersion]),
  );
  const onNode = ({ requests, items }: ByKind<readonly Row[]>): ((key: Row["key"]) => ByKind<readonly Row[]>) => {
    const [requestsOn, itemsOn] = [indexBy(requests, NODE), indexBy(items, NODE)];
    return (key) => ({ requests: requestsOn(key), items: itemsOn(key) });
  };
  const [attemptsOn, failuresOn, latencyOn] = [onNode(attempts), onNode(failures), indexBy(latencies, NODE)];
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
  traffic: Traffic,
  outliers: readonly Outlier[],
): { kind: Kind; action?: string | undefined }[] {
  return KINDS.flatMap((kind) =>
    Array.from(groupsOf(traffic.failures[kind], ["action"]).values(), (rows) => {
      const { action } = rows[0].key;
      const standsOut = outliers.some((outlier) => outlier.kind === kind && outlier.action === action);
      return { kind, action, standsOut, failed: sum(rows) };
    }),
  )
    .sort((a, b) => Number(b.standsOut) - Number(a.standsOut) || b.failed - a.failed)
    .slice(0, MAX_ACTIONS);
}
