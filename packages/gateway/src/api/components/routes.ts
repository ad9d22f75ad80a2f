import { COMPONENT_METRICS, INDICATORS, near, wildcard } from "@outturn/model";
import type { FastifyInstance } from "fastify";
import { z } from "zod";
import { nodeKey } from "../../health/health-state.ts";
import type { HealthReader } from "../../health/reader.ts";
import type { NodeStatus, Reader, Row } from "../../ledger/reader.ts";
import { quoted, Refusal } from "../../server/refusal.ts";
import type { Tree } from "../answer.ts";
import { NODE_IDS, nodeFilter, nodesIn } from "../envelope.ts";
import { flag, inCluster, patterns, slidingWindow, text } from "../parameters.ts";
import { addRoute } from "../route.ts";
import { type Figure, figuresOf, ownerOf } from "./figures.ts";
import { treeOf } from "./tree.ts";

/** A node that has the component, with its rows of the info gauge. */
interface ComponentNode extends NodeStatus {
  readonly key: string;
  readonly infos: readonly Row[];
}

function groupByNode(rows: readonly Row[]): Map<string, Row[]> {
  const groups = new Map<string, Row[]>();
  for (const row of rows) {
    const group = groups.get(ownerOf(row));
    if (group) group.push(row);
    else groups.set(ownerOf(row), [row]);
  }
  return groups;
}

function valuesOf(members: readonly ComponentNode[], attribute: string): string[] {
  const values = members.flatMap(({ infos }) => infos.flatMap(({ key }) => key[attribute] ?? []));
  return [...new Set(values.map(String))];
}

function rolesOf(members: readonly ComponentNode[]): [string, string[]][] {
  const lists = valuesOf(members, "roles");
  const roles = new Set(lists.flatMap((roles) => roles.split(",")).filter(Boolean));
  return lists.length > 0 ? [["roles", [...roles].sort()]] : [];
}

/** The worst colour of the component's check on these nodes. */
async function statusOf(health: HealthReader, members: readonly ComponentNode[]): Promise<string | undefined> {
  const keys = new Set(members.map(({ key }) => key));
  const latest = await Promise.all(valuesOf(members, "plugin").map((plugin) => health.latest({ plugin })));
  const entries = latest.flat().filter(({ cluster, nodeId }) => keys.has(nodeKey(cluster, nodeId)));
  return INDICATORS.findLast((colour) => entries.some(({ indicator }) => indicator === colour))?.toLowerCase();
}

function advanced(members: readonly ComponentNode[], figures: readonly Figure[], status: string | undefined): Tree {
  const clusters = [...new Set(members.map(({ cluster }) => cluster))];
  const uuids = valuesOf(members, "cluster_uuid");
  const live = members.filter(({ state }) => state === "live");
  const failed = members.filter(({ state }) => state === "silent").length;
  const enabled = (live.length > 0 ? live : members).some(({ infos }) => infos.some(({ value }) => value > 0));
  const ofNodes = figures
    .filter(({ scope }) => scope === "node")
    .map((one) => ({ ...one, byNode: groupByNode(one.rows) }));
  const nodes = members.map((member): [string, Tree] => {
    const { cluster, node, key, state } = member;
    const own = ofNodes.filter(({ suppliers }) => suppliers.has(key));
    const tree = treeOf(own.map(({ stat, byNode }) => ({ stat, rows: byNode.get(key) ?? [] })));
    return [
      clusters.length > 1 ? `${cluster}/${node}` : node,
      new Map([["state", state], ...rolesOf([member]), ...tree]),
    ];
  });
  const parts: [string, unknown][] = [
    ["_nodes", { total: live.length + failed, successful: live.length, failed }],
    ["cluster_name", clusters.length === 1 ? clusters[0] : "_all"],
    ["cluster_uuid", uuids.length === 1 ? uuids[0] : undefined],
    ["timestamp", Date.now()],
    ["status", status],
    ["plugin_enabled", members.length > 0 ? enabled : undefined],
    ...rolesOf(members),
    ...treeOf(figures),
    ["nodes", new Map(nodes)],
  ];
  return new Map(parts.filter(([, value]) => value !== undefined));
}

export function addComponents(app: FastifyInstance, reader: Reader, health: HealthReader): void {
  addRoute(app, {
    url: "/_plugins/:component[/:ids]/stats[/:metrics]",
    summary: "The stats of a component",
    path: {
      component: text.describe("The component's id, such as _security_analytics."),
      ...NODE_IDS,
      metrics: patterns.optional().describe("A comma list of its figures' first names, with `*`."),
    },
    query: {
      include_advanced_metrics: flag.describe("Add the cluster's facts, the advanced figures and each node."),
      duration: slidingWindow,
    },
    answer: z.record(z.string(), z.unknown()).describe("The figures that the component declares"),
    async handle({ component, cluster, ids, metrics = ["*"], duration, include_advanced_metrics: more }) {
      const where = inCluster(cluster);
      const by = ["cluster", "node", "component", "plugin", "roles", "cluster_uuid"];
      const [listed, everyInfo] = await Promise.all([
        nodesIn(reader, cluster),
        reader.select({ metric: COMPONENT_METRICS.info, by, where }),
      ]);
      const infos = groupByNode(everyInfo.filter(({ key }) => key.component === component));
      if (infos.size === 0) {
        const known = near(component, new Set(everyInfo.map(({ key }) => String(key.component))));
        const hint = known === undefined ? "" : ` Did you mean ${quoted(known)}?`;
        throw new Refusal("not_found", `No node reports stats of ${quoted(component)}.${hint}`);
      }
      const members = (ids ? listed.filter(nodeFilter(ids)) : listed).flatMap((status) => {
        const key = nodeKey(status.cluster, status.node);
        return infos.has(key) ? [{ ...status, key, infos: infos.get(key) ?? [] }] : [];
      });
      const tests = metrics.map(wildcard);
      const figures = await figuresOf(reader, {
        component,
        where,
        nodes: members,
        everyNode: !ids,
        duration,
        wanted: ({ stat, advanced }) => (more || !advanced) && tests.some((fits) => fits(stat.split(".")[0] ?? "")),
      });
      return more ? advanced(members, figures, await statusOf(health, members)) : treeOf(figures);
    },
  });
}
