// The envelope that all node stats share: which nodes are meant, how they are keyed, and their totals.
import { type Attributes, NODE_STATES, wildcard } from "@outturn/model";
import { systemClock } from "@outturn/runtime";
import { z } from "zod";
import type { Line, NodeStatus, Reader, Row, Selection, Table } from "../ledger/reader.ts";
import { TimeSlicer } from "../time/time-slicer.ts";
import { RenderedJson, type Tree } from "./answer.ts";
import { inCluster, names, patterns } from "./parameters.ts";
import { prune } from "./prune.ts";

/** The `:ids` of a route. The gateway is no node, so the engine's `_local` means them all. */
export const NODE_IDS = {
  ids: patterns
    .transform((ids) => (ids.includes("*") || ids.includes("_local") ? undefined : ids))
    .optional()
    .describe("A comma list of node names or cluster/node, with `*`."),
};

export const ONLY_PATH = {
  path: names.optional().describe("Keep only these keys of each node, such as rest_actions/bulk_action."),
};

export const nodeState = z.enum(NODE_STATES);

/** The schema of an envelope whose nodes have these keys. */
export function envelopeSchema(section: z.ZodRawShape): z.ZodType {
  const stats = z.object(section).partial();
  return z
    .object({
      _nodes: z.object({ total: z.int(), successful: z.int(), failed: z.int() }),
      cluster_name: z.string(),
      totals: stats,
      nodes: z.record(z.string(), stats.extend({ state: nodeState })),
    })
    .describe("The stats of each node, and their totals");
}

export interface StatsScope {
  readonly cluster?: string | undefined;
  readonly ids?: readonly string[] | undefined;
  readonly path?: readonly string[] | undefined;
  readonly duration?: number | undefined;
}

/** What a route shows of a node, or of several nodes together. */
export interface StatsSection {
  /** The envelope adds the cluster, the node and the window to each. With `highest`, nodes' values are not added up. */
  readonly selections: readonly (Pick<Selection, "metric" | "by" | "where"> & { readonly highest?: boolean })[];
  /** `rows` has a list for each selection, in which a key may come several times. */
  build(rows: readonly (readonly Row[])[], nodes: readonly NodeStatus[]): Tree;
}

/** The listed nodes, in the order of their names. */
export async function nodesIn(reader: Reader, cluster = "*"): Promise<NodeStatus[]> {
  const fits = wildcard(cluster);
  const order = (a: string, b: string): number => Number(a > b) - Number(a < b);
  const nodes = (await reader.nodes()).filter((node) => fits(node.cluster));
  return nodes.sort((a, b) => order(a.cluster, b.cluster) || order(a.node, b.node));
}

export function nodeFilter(ids: readonly string[]): (node: NodeStatus) => boolean {
  const tests = ids.map((id) => ({ fits: wildcard(id), qualified: id.includes("/") }));
  return ({ cluster, node }) =>
    tests.some(({ fits, qualified }) => fits(node) || (qualified && fits(`${cluster}/${node}`)));
}

/** A line, with the table that has its keys. */
type TableLine = readonly [table: Table, line: Line];

function rowsOf(lines: readonly TableLine[]): Row[] {
  const rows: Row[] = [];
  for (const [{ keys }, { columns, values, firstSeen }] of lines) {
    for (let i = 0; i < values.length; i++) {
      rows.push({ key: keys[columns[i] as number] as Attributes, value: values[i] as number, firstSeen });
    }
  }
  return rows;
}

/** A row for each key of each table. */
function totalsOf(lines: readonly TableLine[], highest = false): Row[] {
  const totals = new Map<Attributes, { key: Attributes; value: number; firstSeen: number | undefined }>();
  for (const [{ keys }, { columns, values, firstSeen }] of lines) {
    for (let i = 0; i < values.length; i++) {
      const key = keys[columns[i] as number] as Attributes;
      const value = values[i] as number;
      const total = totals.get(key);
      if (!total) totals.set(key, { key, value, firstSeen });
      else {
        total.value = highest ? Math.max(total.value, value) : total.value + value;
        if (firstSeen !== undefined && firstSeen < (total.firstSeen ?? Infinity)) total.firstSeen = firstSeen;
      }
    }
  }
  return [...totals.values()];
}

export async function nodeStats(reader: Reader, scope: StatsScope, section: StatsSection): Promise<Tree> {
  const { cluster, ids, path, duration } = scope;
  const [listed, ...answers] = await Promise.all([
    nodesIn(reader, cluster),
    ...section.selections.map(({ metric, by, where }) =>
      reader.tables({ metric, by: ["cluster", ...by], where: [...inCluster(cluster), ...where], duration }),
    ),
  ]);
  const noLines = (): TableLine[][] => answers.map(() => []);
  const chosen = (ids ? listed.filter(nodeFilter(ids)) : listed).map((status) => ({ status, lines: noLines() }));
  const clusters = new Map(listed.map((status) => [status.cluster, new Map<unknown, TableLine[][]>()]));
  for (const { status, lines } of chosen) clusters.get(status.cluster)?.set(status.node, lines);

  const totalLines = noLines();
  answers.forEach((tables, position) => {
    for (const table of tables) {
      for (const line of table.lines) {
        const ofNode = clusters.get(String(table.keys[line.columns[0] as number]?.cluster))?.get(line.node);
        const nodeLines = ofNode?.[position];
        if (nodeLines) nodeLines.push([table, line]);
        // The counts of unlisted nodes have no node, so they belong only to the totals of all nodes.
        if (ofNode || !ids) totalLines[position]?.push([table, line]);
      }
    }
  });
  const totalRows = totalLines.map((lines, position) => totalsOf(lines, section.selections[position]?.highest));

  const build = (rows: Row[][], nodes: NodeStatus[]): Tree => {
    const tree = section.build(rows, nodes);
    return path ? prune(tree, path) : tree;
  };
  const statuses = chosen.map(({ status }) => status);
  const successful = statuses.filter(({ state }) => state === "live").length;
  const failed = statuses.filter(({ state }) => state === "silent").length;
  // Decide this from the node list alone, so that a node has the same key on every route and in every window.
  const several = clusters.size > 1;
  const counted = totalRows.flat().map(({ key }) => String(key.cluster));
  const [name = cluster ?? "_all", another] = new Set([...clusters.keys(), ...counted]);
  const nodes: Tree = new Map();
  const slicer = new TimeSlicer(systemClock);
  for (const { status, lines } of chosen) {
    const tree = new Map([["state", status.state], ...build(lines.map(rowsOf), [status])]);
    nodes.set(several ? `${status.cluster}/${status.node}` : status.node, new RenderedJson(tree));
    if (slicer.due) await slicer.yield();
  }
  return new Map<string, unknown>([
    ["_nodes", { total: successful + failed, successful, failed }],
    ["cluster_name", another === undefined ? name : "_all"],
    ["totals", build(totalRows, statuses)],
    ["nodes", nodes],
  ]);
}
