import { COMPONENT_METRICS, componentMetric, type DeclaredStat } from "@outturn/model";
import { nodeKey } from "../../health/health-state.ts";
import type { Condition, NodeStatus, Reader, Row } from "../../ledger/reader.ts";

const MOST_FIGURES = 200;

/** One figure of a component, with the rows that count for the nodes that were asked about. */
export interface Figure extends DeclaredStat {
  /** The nodes that supply it, by `nodeKey`. */
  readonly suppliers: ReadonlySet<string>;
  /** Keyed by `cluster`, `node` and `key`. */
  readonly rows: readonly Row[];
}

export interface FigureQuestion {
  readonly component: string;
  readonly where: readonly Condition[];
  readonly nodes: readonly NodeStatus[];
  /** No node is singled out, so the counts of nodes that are no longer listed belong to the totals. */
  readonly everyNode: boolean;
  readonly duration: number | undefined;
  wanted(declared: DeclaredStat): boolean;
}

export function ownerOf({ key }: Row): string {
  return nodeKey(String(key.cluster), String(key.node));
}

/** The node whose figures stand for each cluster: the first live one, or else the one that was heard last. */
function representatives(nodes: readonly NodeStatus[]): NodeStatus[] {
  const chosen = new Map<string, NodeStatus>();
  for (const node of nodes) {
    const held = chosen.get(node.cluster);
    const better = !held || (held.state !== "live" && (node.state === "live" || node.lastSeen > held.lastSeen));
    if (better) chosen.set(node.cluster, node);
  }
  return [...chosen.values()];
}

export async function figuresOf(reader: Reader, question: FigureQuestion): Promise<Figure[]> {
  const { component, where, nodes, everyNode, duration, wanted } = question;
  const declarations = await reader.select({
    metric: COMPONENT_METRICS.declared,
    by: ["cluster", "node", "stat", "kind", "scope", "advanced"],
    where: [...where, { key: "component", patterns: [component] }],
  });
  const stats = new Map<string, { declared: DeclaredStat; owners: Set<string> }>();
  for (const row of declarations.filter(({ value }) => value > 0)) {
    const declared = { ...row.key, component, stat: String(row.key.stat) } as DeclaredStat;
    const stat = stats.get(declared.stat) ?? { declared, owners: new Set() };
    stat.owners.add(ownerOf(row));
    if (wanted(declared) && stats.size < MOST_FIGURES) stats.set(declared.stat, stat);
  }

  const figures = Array.from(stats.values(), async ({ declared, owners }): Promise<Figure> => {
    const { stat, kind, scope } = declared;
    const supplying = nodes.filter(({ cluster, node }) => owners.has(nodeKey(cluster, node)));
    // Counters include nodes that are no longer live. Gauges do not, because their last value is stale.
    const present = supplying.filter(({ state }) => kind === "counter" || state === "live");
    const chosen = scope === "cluster" ? representatives(supplying) : present;
    const suppliers = new Set(chosen.map(({ cluster, node }) => nodeKey(cluster, node)));
    const metric = componentMetric(component, stat);
    const rows = await reader.select({ metric, by: ["cluster", "node", "key"], where, duration });
    const all = everyNode && kind === "counter" && scope === "node";
    return { ...declared, suppliers, rows: rows.filter((row) => all || suppliers.has(ownerOf(row))) };
  });
  return (await Promise.all(figures)).filter(({ suppliers }) => suppliers.size > 0);
}
