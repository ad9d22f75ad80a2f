// Which node differs from its peers. Nodes are compared within one action, so that a node is not blamed for the kind
// of traffic it gets, and only by failures that nothing explains: one with a cause is an incident under that cause.
import type { FailureCount, NodeTraffic } from "../observation.ts";
import { isUnknownCause } from "./failures.ts";
import { decay, type Moment, type Policy, percent, type Sign } from "./sign.ts";

/** The least traffic for a comparison. Items need this many requests too, since one failed bulk is one event. */
const LEAST_REQUESTS = 20;
const LEAST_FAILURES = 5;
const LEAST_FACTOR = 2;
const LEAST_GAP = 0.01;
/** In standard deviations. It is high because many nodes and actions are compared in every interval. */
const Z = 3;
const MOST_ACTIONS = 20;

interface NodeSample {
  failed: number;
  total: number;
  requests: number;
  /** The intervals in which it failed. */
  spells: number;
}

/** The recent counts of each node, for the actions that have unexplained failures. It is not stored. */
export type Comparisons = Map<string, Map<string, NodeSample>>;

/** Whether the server failed, and neither a cause nor another node accounts for it. */
function mayBeOfCoordinator({ cause, atNode, outcome }: FailureCount): boolean {
  return isUnknownCause(cause) && atNode === undefined && (outcome === "server_error" || outcome === "rejected");
}

function rateOf({ failed, total }: NodeSample): number {
  return Math.min(1, failed / total);
}

/** An end of the Wilson score interval: the lower for a negative `z`. */
function bound(sample: NodeSample, z: number): number {
  const p = rateOf(sample);
  const n = sample.total;
  return (p + (z * z) / (2 * n) + z * Math.sqrt((p * (1 - p)) / n + (z * z) / (4 * n * n))) / (1 + (z * z) / n);
}

/** The nodes that fail clearly more often than their median peer, each with its rate and that peer's. */
function outliersAmong(samples: ReadonlyMap<string, NodeSample>): [node: string, rate: number, peerRate: number][] {
  const ranked = [...samples]
    .filter(([, { requests, total }]) => requests >= LEAST_REQUESTS && total > 0)
    .sort(([, a], [, b]) => rateOf(a) - rateOf(b));
  // An outlier always ranks above the median of the other samples, so one median peer serves for all.
  const peer = ranked[Math.floor((ranked.length - 2) / 2)]?.[1];
  if (!peer) return [];
  const standsOut = (sample: NodeSample): boolean =>
    sample.failed >= LEAST_FAILURES &&
    sample.spells > 1 &&
    rateOf(sample) >= Math.max(rateOf(peer) * LEAST_FACTOR, rateOf(peer) + LEAST_GAP) &&
    bound(sample, -Z) > bound(peer, Z);
  return ranked.filter(([, sample]) => standsOut(sample)).map(([node, sample]) => [node, rateOf(sample), rateOf(peer)]);
}

function sampleOf(samples: Map<string, NodeSample>, node: string): NodeSample {
  const sample = samples.get(node) ?? { failed: 0, total: 0, requests: 0, spells: 0 };
  samples.set(node, sample);
  return sample;
}

function fade(comparisons: Comparisons, kept: number): void {
  for (const [action, samples] of comparisons) {
    let failed = 0;
    for (const [node, sample] of samples) {
      for (const key of ["failed", "total", "requests", "spells"] as const) sample[key] *= kept;
      if (sample.total < 0.1) samples.delete(node);
      failed += sample.failed;
    }
    if (failed < 0.1) comparisons.delete(action);
  }
}

export function outlierSigns(
  comparisons: Comparisons,
  failures: readonly FailureCount[],
  byNode: readonly NodeTraffic[],
  { stepMs }: Moment,
  { closeAfterMs }: Policy,
): Sign[] {
  fade(comparisons, decay(stepMs, 2 * closeAfterMs));
  const failing = new Set<NodeSample>();
  for (const failure of failures) {
    if (failure.late || !mayBeOfCoordinator(failure)) continue;
    if (!comparisons.has(failure.action) && comparisons.size < MOST_ACTIONS) comparisons.set(failure.action, new Map());
    const samples = comparisons.get(failure.action);
    if (!samples) continue;
    const sample = sampleOf(samples, failure.via);
    sample.failed += failure.count;
    if (!failing.has(sample)) sample.spells++;
    failing.add(sample);
  }
  return [...comparisons].flatMap(([key, samples]) => {
    const action = key.slice(key.indexOf(" ") + 1);
    const ofRequests = `request ${action}`;
    for (const [node, attempts] of byNode) {
      if (!attempts[key]) continue;
      const sample = sampleOf(samples, node);
      sample.total += attempts[key];
      sample.requests += attempts[ofRequests] ?? 0;
    }
    return outliersAmong(samples)
      .filter(([node]) => failing.has(sampleOf(samples, node)))
      .map(([atNode, rate, peerRate]) => {
        const detail = `${percent(rate)} of ${action} fail there, against ${percent(peerRate)} on its median peer`;
        return { cause: "node_differs", atNode, weight: 1, detail };
      });
  });
}
