// Which incident follows from which. A fault shows on its healthy peers too, and they must not be blamed for it.
import { MINUTE, SECOND } from "../../time/units.ts";
import { ENGINE_PLUGIN } from "../observation.ts";
import { isUnknownCause } from "./failures.ts";
import type { Policy } from "./sign.ts";
import { retire, type Track } from "./track.ts";

/** What is seen of one node, the most telling first. */
const NODE_FAULTS = ["engine_unreachable", "engine_hung", "node_unreachable", "node_silent"];
/** Requests that take too long, whatever holds them up. */
const DELAYS = ["slow", "timed_out", "client_left"];
const LOST_SHARDS = ["cluster_red", "shard_unavailable"];
/** What a cluster goes through while it loses a node. */
const UPHEAVAL = [
  ...LOST_SHARDS,
  ...DELAYS,
  "node_unreachable",
  "node_differs",
  "plugin_unhealthy",
  "queue_full",
  "indexing_pressure",
  "context_missing",
  "traffic_stopped",
];

/** All that a released sidecar shows of a hung engine is that its own health check is RED. */
const ENGINE_CHECK = `plugin_unhealthy ${ENGINE_PLUGIN}`;

/** A track can only be explained by one that comes before it. Every other cause has the place of the empty name. */
const ORDER = [
  "no_cluster_manager",
  ...NODE_FAULTS,
  "cluster_red",
  ENGINE_CHECK,
  "node_differs",
  "",
  ...DELAYS,
  "traffic_stopped",
];

/** A consequence may be noticed this much sooner than its cause. What is older was there before. */
const LEAD_MS = MINUTE;
/** A cluster has got over the loss of a node by then, so what begins later is a fault of its own. */
const UPHEAVAL_MS = 3 * MINUTE;
/** The nodes report an interval or two apart. */
const SKEW_MS = 15 * SECOND;

function kindOf({ cause, subject }: Track): string {
  return `${cause} ${subject}` === ENGINE_CHECK ? ENGINE_CHECK : cause;
}

function placeOf(track: Track): number {
  const kind = kindOf(track);
  const unnamed = 2 * Number(track.atNode === null) + Number(track.subject === null);
  return 4 * ORDER.indexOf(ORDER.includes(kind) ? kind : "") + unnamed;
}

function isUnknownServerFault({ cause, serverSide }: Track): boolean {
  return serverSide && isUnknownCause(cause);
}

function shareAnIndex(a: Track, b: Track): boolean {
  return a.indices.some(([index]) => b.indices.some(([other]) => index === other));
}

function followsFromNode(fault: Track, track: Track): boolean {
  const isSoon = track.start <= fault.start + UPHEAVAL_MS;
  // A silent sidecar says nothing of its engine, so it explains only what a lost host would.
  if (fault.cause === "node_silent") return isSoon && [...LOST_SHARDS, "traffic_stopped"].includes(track.cause);
  if (track.cause === "node_unreachable" && fault.cause === track.cause) return track.atNode === null;
  // A node that is starting gives odd answers.
  if (track.start >= fault.start && track.via.length === 1 && track.via[0]?.[0] === fault.atNode) return true;
  const isUpheaval = UPHEAVAL.includes(track.cause) || isUnknownServerFault(track);
  // A node that comes back finds its connections gone, and names its peers.
  return isUpheaval && (isSoon || fault.cause === "engine_hung" || track.cause === "node_unreachable");
}

/** One fault, seen where the node or the subject is not known, as behind a released sidecar. */
function isVaguerView(fault: Track, track: Track): boolean {
  if (track.cause !== fault.cause || track.atNode !== null) return false;
  if (track.subject === fault.subject) return true;
  const isSamePlace = track.indices.length === 0 || shareAnIndex(fault, track);
  return track.subject === null && !isUnknownCause(track.cause) && isSamePlace;
}

function follows(fault: Track, track: Track): boolean {
  const { cause } = track;
  if (isVaguerView(fault, track)) return true;
  if (fault.cause === "no_cluster_manager") {
    // Until the nodes that come back have the cluster's state, they know of no index.
    return UPHEAVAL.includes(cause) || cause === "index_missing" || isUnknownServerFault(track);
  }
  if (NODE_FAULTS.includes(fault.cause)) {
    return (track.atNode !== null && track.atNode === fault.atNode) || followsFromNode(fault, track);
  }
  if (kindOf(fault) === ENGINE_CHECK) {
    if (fault.critical && followsFromNode(fault, track)) return true;
    return DELAYS.includes(cause) || (cause === fault.cause && track.atNode === fault.atNode);
  }
  if (fault.cause === "node_differs") {
    const total = track.via.reduce((sum, [, count]) => sum + count, 0);
    return isUnknownServerFault(track) && track.via.some(([node, count]) => node === fault.atNode && count > total / 2);
  }
  if (fault.cause === "cluster_red" && cause === "shard_unavailable") return true;
  // A bulk waits for its slowest index, so the delay shows on the others in it too.
  if (DELAYS.includes(cause)) {
    if (["cluster_red", "queue_full", "indexing_pressure"].includes(fault.cause)) {
      return shareAnIndex(fault, track) || track.subject !== "searches";
    }
    return fault.cause === "slow" && cause !== "slow";
  }
  // A writer that is refused gives up.
  return cause === "traffic_stopped" && fault.critical && shareAnIndex(fault, track);
}

/** Whether a track has gone on for so long after a fault's last sign that it stands alone. */
function outlasts(track: Track, fault: Track, { closeAfterMs }: Policy): boolean {
  return track.lastSign > fault.lastSign + closeAfterMs / 2;
}

function explains(fault: Track, track: Track, policy: Policy): boolean {
  if (outlasts(track, fault, policy) || track.start > fault.lastSign + SKEW_MS) return false;
  const isSameNode = NODE_FAULTS.includes(track.cause) && track.atNode !== null && track.atNode === fault.atNode;
  const overlaps = track.start >= fault.start - LEAD_MS && track.lastSign >= fault.start - SKEW_MS;
  return (isSameNode || overlaps) && follows(fault, track);
}

/** Gives each ready track the track that explains it, if there is one. A parent never has a parent. */
export function fold(tracks: ReadonlyMap<string, Track>, policy: Policy): void {
  const inOrder = [...tracks]
    .filter(([, { ready }]) => ready)
    .sort(([, a], [, b]) => placeOf(a) - placeOf(b) || a.start - b.start);
  const roots: [string, Track][] = [];
  for (const [key, track] of inOrder) {
    const held = tracks.get(track.parent ?? "");
    if (held && !outlasts(track, held, policy)) track.parent = held.parent ?? track.parent;
    else {
      if (held) {
        retire(held, track);
        Object.assign(track, { count: 0, attempts: 0, ended: undefined });
      }
      const earlier = roots.filter(([, root]) => placeOf(root) < placeOf(track));
      const own = track.atNode === null ? [] : earlier.filter(([, root]) => root.atNode === track.atNode);
      track.parent = [...own, ...earlier].find(([, root]) => explains(root, track, policy))?.[0];
    }
    if (track.parent === undefined) roots.push([key, track]);
  }
}
