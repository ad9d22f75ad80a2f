// Which node differs from its peers. Nodes are compared within one cluster, action and outcome, so that a node is not
// blamed for the kind of traffic it gets, and a new failure is not drowned by a common one.
import type { FailedOutcome } from "@outturn/model";
import { type CountLevel, groupsOf, indexBy, LEVELS, mainReason, sum, type TrafficCounts } from "./traffic.ts";

/** The least traffic for a comparison. Items need this many requests too, since one failed bulk is one event. */
export const MIN_REQUESTS = 20;
const MIN_FAILURES = 5;
const MIN_FACTOR = 2;
const MIN_GAP = 0.01;
/** In standard deviations. It is high because many nodes and actions are compared at every refresh. */
const Z = 3;

export interface Sample {
  readonly failed: number;
  readonly total: number;
  readonly requests: number;
}

function rateOf({ failed, total }: Sample): number {
  return Math.min(1, failed / total);
}

/** An end of the Wilson score interval: the lower for a negative `z`. */
function bound(sample: Sample, z: number): number {
  const p = rateOf(sample);
  const n = sample.total;
  return (p + (z * z) / (2 * n) + z * Math.sqrt((p * (1 - p)) / n + (z * z) / (4 * n * n))) / (1 + (z * z) / n);
}

/** The samples that fail clearly more often than their median peer, each with that peer. */
export function outliersAmong<T extends Sample>(samples: readonly T[]): [outlier: T, peer: T][] {
  const ranked = samples.filter(({ requests }) => requests >= MIN_REQUESTS).sort((a, b) => rateOf(a) - rateOf(b));
  // An outlier always ranks above the median of the other samples, so one median peer serves for all.
  const peer = ranked[Math.floor((ranked.length - 2) / 2)];
  if (!peer) return [];
  const standsOut = (sample: T): boolean =>
    sample.failed >= MIN_FAILURES &&
    rateOf(sample) >= Math.max(rateOf(peer) * MIN_FACTOR, rateOf(peer) + MIN_GAP) &&
    bound(sample, -Z) > bound(peer, Z);
  return ranked.filter(standsOut).map((sample) => [sample, peer]);
}

export interface Outlier {
  readonly cluster: string | undefined;
  readonly node: string;
  readonly kind: CountLevel;
  readonly action: string | undefined;
  readonly outcome: FailedOutcome;
  readonly reason: string | undefined;
  readonly rate: number;
  readonly peer: string;
  readonly peerRate: number;
  /** Failures beyond those that it would have at its peer's rate. */
  readonly excess: number;
}

const ACTION = ["cluster", "action"];

/** Every way in which a node stands out, the largest excess first. */
export function outliersOf({ attempts, failures }: TrafficCounts): Outlier[] {
  const requestsOn = indexBy(attempts.requests, [...ACTION, "node"]);
  const outliers = LEVELS.flatMap((kind) => {
    const attemptsAt = indexBy(attempts[kind], ACTION);
    return [...groupsOf(failures[kind], [...ACTION, "outcome"]).values()].flatMap((failed) => {
      const { cluster, action, outcome } = failed[0].key;
      const failedOn = indexBy(failed, ["node"]);
      const samples = [...groupsOf(attemptsAt({ cluster, action }), ["node"]).values()].flatMap((rows) => {
        const { key } = rows[0];
        if (key.node === undefined) return [];
        return { node: key.node, failed: sum(failedOn(key)), total: sum(rows), requests: sum(requestsOn(key)) };
      });
      return outliersAmong(samples).map(([sample, peer]) => ({
        cluster,
        node: sample.node,
        kind,
        action,
        outcome: outcome as FailedOutcome,
        reason: mainReason(failedOn({ node: sample.node })),
        rate: rateOf(sample),
        peer: peer.node,
        peerRate: rateOf(peer),
        excess: sample.failed - sample.total * rateOf(peer),
      }));
    });
  });
  return outliers.sort((a, b) => b.excess - a.excess);
}

/** Keeps only the first outlier of each node. */
export function oneForEachNode(outliers: readonly Outlier[]): Outlier[] {
  const seen = new Set<string>();
  return outliers.filter(({ cluster, node }) => {
    const id = JSON.stringify([cluster, node]);
    if (seen.has(id)) return false;
    seen.add(id);
    return true;
  });
}
