// The rules for health results that do not arrive. Ages go by the store's timeline, and entries carry dates.
import type { HealthEntry } from "@outturn/model";
import type { NodeStatus } from "../ledger/reader.ts";
import type { Timeline } from "../ledger/state/timeline.ts";
import { HOUR, MINUTE, SECOND } from "../time/units.ts";
import { type PreviousEntry, syntheticEntry } from "./entry.ts";
import { type HealthState, type NodeHealth, nodeKey, type PluginHealth } from "./health-state.ts";

/** The plugin id under which a silent node is shown RED when it has no plugins. */
export const WHOLE_NODE = "_node";
/** A process that has just started may get its first result in before its first export. */
const HEAD_START_MS = 4 * SECOND;

function silent(last: PreviousEntry, { lastSeen }: NodeStatus, now: number): HealthEntry {
  const responseDescription = `The node is silent. It was last heard at ${new Date(lastSeen).toISOString()}.`;
  return syntheticEntry(last, now, { indicator: "RED", statusCode: 503, responseDescription });
}

/** Marks overdue plugins and silent nodes RED, and forgets those that have gone. Returns the entries that it made. */
export function sweep(
  state: HealthState,
  nodes: ReadonlyMap<string, NodeStatus>,
  timeline: Timeline,
  openedAt: number,
): HealthEntry[] {
  const now = timeline.now();
  const date = timeline.dateOf(now);
  const made: HealthEntry[] = [];
  const presume = (entry: HealthEntry): PluginHealth => {
    made.push(entry);
    return state.presume(entry);
  };
  // The gateway's own downtime does not count against a plugin.
  const overdueBy = ({ heard, interval }: PluginHealth): number =>
    now - Math.max(heard, openedAt) - Math.max(3 * interval, MINUTE);

  function review(node: NodeHealth, plugin: PluginHealth, status: NodeStatus | undefined, reporting: boolean): void {
    const { entry, heard, presumed, silence } = plugin;
    const isPastHeadStart = now - heard > HEAD_START_MS;
    if (status?.state === "silent") {
      // A plugin that reports again while its node's exports stay away is left alone until it too is overdue.
      const lastSeen = status.lastSeen + timeline.skewMs;
      const due = silence === lastSeen ? !presumed && overdueBy(plugin) > 0 : isPastHeadStart;
      if (due) presume(silent(entry, status, date)).silence = lastSeen;
    } else if (entry.pluginId === WHOLE_NODE) {
      const responseDescription = "The node is heard again.";
      if (status) presume(syntheticEntry(entry, date, { indicator: "GREEN", statusCode: 200, responseDescription }));
      state.forget(node, plugin);
    } else if (status?.state === "left") {
      if (isPastHeadStart) state.forget(node, plugin);
    } else if (overdueBy(plugin) > (reporting ? 0 : HOUR) || (!status && presumed && now - heard > HOUR)) {
      state.forget(node, plugin);
    } else if (overdueBy(plugin) > 0 && !presumed) {
      const responseDescription = `No result has come since ${new Date(timeline.dateOf(heard)).toISOString()}.`;
      presume(syntheticEntry(entry, date, { indicator: "RED", statusCode: 503, responseDescription }));
    }
  }

  for (const [key, node] of state.nodes) {
    if (node.own) continue;
    const plugins = [...node.plugins.values()];
    // A store may hold times from a clock that was ahead.
    for (const plugin of plugins) plugin.heard = Math.min(plugin.heard, now);
    // A plugin that stops reporting while the node's other plugins go on has been removed.
    const newest = Math.max(...plugins.map(({ heard }) => heard));
    for (const plugin of plugins) {
      review(node, plugin, nodes.get(key), newest - plugin.heard > 2 * plugin.interval);
    }
  }
  for (const status of nodes.values()) {
    if (status.state !== "silent" || state.nodes.has(nodeKey(status.cluster, status.node))) continue;
    const entry = silent({ cluster: status.cluster, nodeId: status.node, pluginId: WHOLE_NODE }, status, date);
    presume(entry).silence = status.lastSeen + timeline.skewMs;
  }
  return made;
}
