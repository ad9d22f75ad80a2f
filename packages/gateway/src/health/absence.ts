// What the gateway concludes when results do not come. All times here are the gateway's own.
import type { HealthEntry } from "@outturn/model";
import type { NodeStatus } from "../ledger/reader.ts";
import { HOUR, MINUTE, SECOND } from "../time/units.ts";
import { madeEntry } from "./entry.ts";
import { type Board, type NodeBoard, nodeKey, type Standing } from "./health-state.ts";

/** Stands for a silent node that has no plugin to turn RED. */
export const WHOLE_NODE = "_node";
/** A process that has just started may get its first result in before its first export. */
const HEAD_START = 4 * SECOND;

type Subject = Parameters<typeof madeEntry>[0];

function silent(last: Subject, { lastSeen }: NodeStatus, now: number): HealthEntry {
  const responseDescription = `The node is silent. It was last heard at ${new Date(lastSeen).toISOString()}.`;
  return madeEntry(last, now, { indicator: "RED", statusCode: 503, responseDescription });
}

/** Turns RED what has fallen silent, and forgets what has gone. Gives the entries that it made. */
export function sweep(
  board: Board,
  nodes: ReadonlyMap<string, NodeStatus>,
  now: number,
  openedAt: number,
): HealthEntry[] {
  const made: HealthEntry[] = [];
  const presume = (entry: HealthEntry): Standing => {
    made.push(entry);
    return board.presume(entry);
  };
  // While the gateway was away it could hear nobody.
  const overdueBy = ({ heard, interval }: Standing): number =>
    now - Math.max(heard, openedAt) - Math.max(3 * interval, MINUTE);

  function review(node: NodeBoard, standing: Standing, status: NodeStatus | undefined, reporting: boolean): void {
    const { entry, heard, presumed, silence } = standing;
    const settled = now - heard > HEAD_START;
    if (status?.state === "silent") {
      // A plugin that reports again while its node's exports stay away is left alone until it too is overdue.
      const due = silence === status.lastSeen ? !presumed && overdueBy(standing) > 0 : settled;
      if (due) presume(silent(entry, status, now)).silence = status.lastSeen;
    } else if (entry.pluginId === WHOLE_NODE) {
      const responseDescription = "The node is heard again.";
      if (status) presume(madeEntry(entry, now, { indicator: "GREEN", statusCode: 200, responseDescription }));
      board.forget(node, standing);
    } else if (status?.state === "left") {
      if (settled) board.forget(node, standing);
    } else if (overdueBy(standing) > (reporting ? 0 : HOUR) || (!status && presumed && now - heard > HOUR)) {
      board.forget(node, standing);
    } else if (overdueBy(standing) > 0 && !presumed) {
      const responseDescription = `No result has come since ${new Date(heard).toISOString()}.`;
      presume(madeEntry(entry, now, { indicator: "RED", statusCode: 503, responseDescription }));
    }
  }

  for (const [key, node] of board.nodes) {
    if (node.own) continue;
    const standings = [...node.plugins.values()];
    // A plugin that stops reporting while its neighbours go on was taken off the node.
    const newest = Math.max(...standings.map(({ heard }) => heard));
    for (const standing of standings) {
      review(node, standing, nodes.get(key), newest - standing.heard > 2 * standing.interval);
    }
  }
  for (const status of nodes.values()) {
    if (status.state !== "silent" || board.nodes.has(nodeKey(status.cluster, status.node))) continue;
    const entry = silent({ cluster: status.cluster, nodeId: status.node, pluginId: WHOLE_NODE }, status, now);
    presume(entry).silence = status.lastSeen;
  }
  return made;
}
