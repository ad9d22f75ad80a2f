// The signs in what nodes say of themselves, and in their silence.
import { WHOLE_NODE } from "../../health/absence.ts";
import { MINUTE } from "../../time/units.ts";
import { ENGINE_PLUGIN, type NodeView } from "../observation.ts";
import type { Moment, Policy, Sign } from "./sign.ts";

/** A health check keeps the RED of an outage until its next result, which by default comes within 30 s. */
const STALE_CHECKS_MS = MINUTE;
/** More silent nodes than this are one incident: the way to the gateway is the likelier fault. */
const MOST_SILENT_APART = 3;
/** How long a service must carry on without a silent replica before that is no fault. */
const OUTLIVED_MS = 15 * MINUTE;

export interface NodesState {
  /** When each node was last silent, down or hung. */
  readonly troubledAt: Map<string, number>;
}

/** What the live nodes say of the manager, taken together. */
export function managerOf(nodes: readonly NodeView[]): "present" | "absent" | "unknown" {
  const live = nodes.filter(({ state }) => state === "live");
  const have = live.filter(({ hasManager }) => hasManager === true).length;
  const lack = live.filter(({ hasManager }) => hasManager === false).length;
  const dead = live.filter(({ down, hung }) => down || hung).length;
  // An idle node's word may be half a minute old, so it does not outweigh all the others.
  // Nor does the word of one of two, whose engine may be starting.
  if (lack > have || (lack > 0 && dead > 0 && lack + dead >= have)) return "absent";
  return have > 0 ? "present" : "unknown";
}

function waitingIn(live: readonly NodeView[]): string | undefined {
  const waiting = live.reduce((sum, node) => sum + (node.waiting ?? 0), 0);
  const longest = live.reduce((most, node) => Math.max(most, node.longestWaitSeconds ?? 0), 0);
  if (waiting === 0) return undefined;
  return waiting === 1 ? `1 request waited for ${longest} s` : `${waiting} requests waited, for up to ${longest} s`;
}

/** A pod that a deploy replaces may end without a goodbye. Each newcomer accounts for one that fell silent as it came. */
function unreplaced(silent: readonly NodeView[], nodes: readonly NodeView[]): NodeView[] {
  const earliest = silent.reduce((first, { lastSeen }) => Math.min(first, lastSeen), Infinity);
  // The next deploy may have replaced a newcomer in its turn.
  const newcomers = nodes.map(({ firstSeen }) => firstSeen).filter((time) => time >= earliest - 2 * MINUTE);
  return silent.filter(({ firstSeen, lastSeen }) => {
    const found = newcomers.findIndex(
      (time) => Math.abs(time - lastSeen) <= 2 * MINUTE && time - firstSeen >= 5 * MINUTE,
    );
    if (found >= 0) newcomers.splice(found, 1);
    return found < 0;
  });
}

/**
 * A service that is scaled down loses replicas with no goodbye, which looks just like their crash. So their silence is
 * told, and is then let go if the service has carried on.
 */
function withoutOutlivedReplicas(nodes: readonly NodeView[]): NodeView[] {
  const replicas = nodes.filter(({ isService }) => isService);
  const lastHeard = replicas.reduce((last, { lastSeen }) => Math.max(last, lastSeen), -Infinity);
  return nodes.filter(({ isService, lastSeen }) => !isService || lastHeard - lastSeen <= OUTLIVED_MS);
}

function silenceSigns(nodes: readonly NodeView[], live: readonly NodeView[], moment: Moment, policy: Policy): Sign[] {
  const all = withoutOutlivedReplicas(nodes).filter(({ state }) => state === "silent");
  const silent = unreplaced(all, nodes).sort((a, b) => b.lastSeen - a.lastSeen);
  const signOf = ({ lastSeen }: NodeView): Sign => ({
    cause: "node_silent",
    weight: 1,
    holdMs: policy.closeAfterMs / 2,
    ageMs: Math.max(0, moment.date - lastSeen),
  });
  const [latest] = silent;
  // In a fleet that lags, every node looks silent.
  if (!latest || !moment.whole) return [];
  const isWhole = live.length === 0 && silent.length > 1;
  if (!isWhole && silent.length <= MOST_SILENT_APART)
    return silent.map((node) => ({ ...signOf(node), atNode: node.node }));
  const names = silent.slice(0, 5).map(({ node }) => node);
  const more = silent.length > names.length ? ", …" : "";
  const detail = `${silent.length} of ${silent.length + live.length} nodes are silent: ${names.join(", ")}${more}`;
  return [{ ...signOf(latest), detail, critical: isWhole }];
}

function pluginSigns(
  { troubledAt }: NodesState,
  nodes: readonly NodeView[],
  { watched }: Moment,
  policy: Policy,
): Sign[] {
  for (const [node, time] of troubledAt) if (watched - time > STALE_CHECKS_MS) troubledAt.delete(node);
  return nodes.flatMap(({ node, state, down, hung, lacksLiveness, redPlugins = [] }) => {
    if (state === "silent" || (state === "live" && (down || hung))) troubledAt.set(node, watched);
    if (state !== "live" || (troubledAt.has(node) && !down && !hung)) return [];
    const plugins = redPlugins.filter((plugin) => plugin !== WHOLE_NODE);
    // One pause of a healthy engine is enough to fail a round of checks.
    const holdMs = down || hung ? 0 : policy.nextCheckMs;
    return plugins.map((subject) => {
      // It is all that such a sidecar shows of an engine that is hung, or is down and gets no requests.
      const critical = lacksLiveness && subject === ENGINE_PLUGIN;
      return { cause: "plugin_unhealthy", subject, atNode: node, weight: 1, holdMs, critical };
    });
  });
}

export function nodeSigns(state: NodesState, nodes: readonly NodeView[], moment: Moment, policy: Policy): Sign[] {
  const live = nodes.filter((node) => node.state === "live");
  const manager = managerOf(nodes);
  const waiting = waitingIn(live);
  const signs: Sign[] = manager === "absent" ? [{ cause: "no_cluster_manager", weight: 1, detail: waiting }] : [];
  const red = new Set<string | undefined>();
  for (const { node: atNode, down, hung, hasManager, ...cluster } of live) {
    if (down) signs.push({ cause: "engine_unreachable", atNode, weight: 1 });
    else if (hung) signs.push({ cause: "engine_hung", atNode, weight: 1, detail: waiting });
    else if (hasManager === false && manager === "present") {
      // The wait lets the others' word grow fresh, and lets a node that has just started join.
      const detail = "It finds no cluster manager, while its peers have one";
      signs.push({ cause: "node_unreachable", atNode, weight: 1, holdMs: policy.closeAfterMs / 2, detail });
    }
    if (cluster.red) for (const index of cluster.redIndices?.length ? cluster.redIndices : [undefined]) red.add(index);
  }
  for (const index of red) signs.push({ cause: "cluster_red", index, weight: 1, detail: waiting });
  return signs.concat(silenceSigns(nodes, live, moment, policy), pluginSigns(state, nodes, moment, policy));
}
