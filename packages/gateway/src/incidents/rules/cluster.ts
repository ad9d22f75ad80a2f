// One evaluation of one cluster. The rules read no clock and do no I/O: their result and the state that they leave
// depend on their arguments alone.
import type { SinkStatus } from "@outturn/model";
import type { FailureCount, IndexTraffic, NodeView, Traffic } from "../observation.ts";
import { withoutDoubtfulBlame } from "./blame.ts";
import { failureSigns, LEAST_FAILURES } from "./failures.ts";
import { fold } from "./fold.ts";
import { type IndexPast, type IndicesState, indexSigns } from "./indices.ts";
import { type Notice, settle } from "./lifecycle.ts";
import { managerOf, type NodesState, nodeSigns } from "./nodes.ts";
import { type Comparisons, outlierSigns } from "./outliers.ts";
import type { Moment, Policy, Sign } from "./sign.ts";
import { sinkSigns } from "./sinks.ts";
import { advanceTracks, type TracksState } from "./track.ts";
import { isUsual, type UsualState, usualSigns } from "./usual.ts";

export interface ClusterState extends TracksState, NodesState, IndicesState, UsualState {
  readonly indices: Map<string, IndexPast>;
  readonly comparisons: Comparisons;
}

interface ClusterInput {
  readonly cluster: string;
  readonly nodes: readonly NodeView[];
  /** What was counted since the last evaluation. */
  readonly traffic: readonly Traffic[];
  /** Only the gateway's own cluster has any. */
  readonly sinks: readonly SinkStatus[];
  /** False while the signs of an incident may be in a part of the fleet that is missing. */
  readonly mayClose: boolean;
}

export function newClusterState(): ClusterState {
  return {
    tracks: new Map(),
    closedAt: new Map(),
    troubledAt: new Map(),
    heard: 0,
    indices: new Map(),
    usual: new Map(),
    comparisons: new Map(),
  };
}

function attemptsOf(traffic: readonly Traffic[]): Map<string, number> {
  const sums = new Map<string, number>();
  for (const { attempts } of traffic)
    for (const [scope, count] of attempts) sums.set(scope, (sums.get(scope) ?? 0) + count);
  return sums;
}

function indicesOf(traffic: readonly Traffic[]): Iterable<IndexTraffic> {
  const sums = new Map<string, IndexTraffic>();
  for (const counted of traffic.flatMap(({ indices }) => indices)) {
    const sum = sums.get(counted.index);
    if (!sum) sums.set(counted.index, { ...counted });
    else
      for (const key of ["items", "writes", "writeSeconds", "searches", "searchSeconds"] as const)
        sum[key] += counted[key];
  }
  return sums.values();
}

/** A port scanner makes one such connection, so it takes three intervals with some. */
function unobservedSigns(traffic: readonly Traffic[]): Sign[] {
  return Array.from(new Map(traffic.flatMap(({ unobserved }) => unobserved)), ([atNode, reason]) => ({
    cause: "unobserved_traffic",
    atNode,
    weight: 1 / LEAST_FAILURES,
    detail: reason ? `The sidecar's reason is ${reason}` : undefined,
  }));
}

export function evaluateCluster(state: ClusterState, input: ClusterInput, moment: Moment, policy: Policy): Notice[] {
  const { cluster, nodes, traffic, sinks, mayClose } = input;
  const attempts = attemptsOf(traffic);
  const usual: FailureCount[] = [];
  const unusual: FailureCount[] = [];
  for (const { failures } of traffic)
    for (const failure of failures) (isUsual(failure, policy) ? usual : unusual).push(failure);
  const condition = {
    isHeard: nodes.some((node) => node.state === "live"),
    isSick: nodes.some(({ state, down, hung, red }) => state === "live" && (down || hung || red)),
  };
  const byNode = traffic.flatMap((counted) => counted.byNode);
  const found = [
    nodeSigns(state, nodes, moment, policy),
    indexSigns(state, indicesOf(traffic), condition, moment, policy),
    outlierSigns(state.comparisons, unusual, byNode, moment, policy),
    unobservedSigns(traffic),
    sinkSigns(sinks, policy),
  ].flat();
  const signs = found
    .filter((sign) => !policy.isIgnored(sign))
    .concat(
      failureSigns(withoutDoubtfulBlame(unusual, nodes, state.tracks.values()), byNode, managerOf(nodes) === "present"),
      usualSigns(state, usual, attempts, { isSick: condition.isSick, failures: unusual }, moment, policy),
    );
  advanceTracks(state, signs, attempts, moment, policy);
  fold(state.tracks, policy);
  return settle(cluster, state, mayClose, moment, policy);
}
