import type { Point, Row } from "../api/query.ts";
import { type Onset, onsetOf, QUIET, type Surge, surgeOf } from "./onset.ts";
import {
  type ByKind,
  type Failed,
  groupsOf,
  idOf,
  indexBy,
  KINDS,
  type Kind,
  shareOf,
  sum,
  type Traffic,
} from "./traffic.ts";

/** What makes one failure differ from another. The node does not: one cause on fifty nodes is one line. */
export const FAILURE_KEYS = ["cluster", "action", "index", "status", "outcome", "reason"];

export interface Failure {
  readonly id: string;
  readonly kind: Kind;
  readonly key: Row["key"];
  readonly outcome: Failed;
  readonly count: number;
  /** Of the same action and index, on the nodes that have this failure. */
  readonly share: number | undefined;
  /** The most affected first. Nodes that are no longer listed have no name. */
  readonly nodes: readonly { readonly name: string | undefined; readonly count: number }[];
  readonly points: readonly Point[];
  readonly onset: Onset | undefined;
  readonly surge: Surge | undefined;
  readonly last: number;
  readonly ongoing: boolean;
  /** How many were in the steps that the last `QUIET` touches. */
  readonly lately: number;
}

function ofKind(kind: Kind, traffic: Traffic, trends: readonly Row[], now: number): Failure[] {
  const attemptsLike = indexBy(traffic.attempts[kind], ["cluster", "node", "action", "index"]);
  const trendOf = indexBy(trends, FAILURE_KEYS);
  return Array.from(groupsOf(traffic.failures[kind], FAILURE_KEYS).values(), (rows) => {
    const { key } = rows[0];
    const count = sum(rows);
    const last = Math.max(...rows.map((row) => row.last ?? 0));
    const [trend] = trendOf(key);
    const points = trend?.points ?? [];
    const onset = onsetOf(points, trend?.first ?? 0);
    const ongoing = now - last <= QUIET;
    return {
      id: kind + idOf(key, FAILURE_KEYS),
      kind,
      key,
      outcome: key.outcome as Failed,
      count,
      share: shareOf(count, sum(rows.flatMap((row) => attemptsLike(row.key)))),
      nodes: rows.map((row) => ({ name: row.key.node, count: row.value })).sort((a, b) => b.count - a.count),
      points,
      onset,
      surge: onset && ongoing ? surgeOf(points, onset.time) : undefined,
      last,
      ongoing,
      lately: ongoing ? sum(points.filter((_, i) => (points[i + 1]?.time ?? now) > now - QUIET)) : 0,
    };
  });
}

/** What still fails comes first, and of that the most frequent lately. */
export function failuresOf(traffic: Traffic, trends: ByKind<readonly Row[]>, now: number): Failure[] {
  const itemsOf = indexBy(traffic.failures.items, ["cluster", "action"]);
  // Such a request says only that items failed, and the items' own lines say why.
  const isEcho = ({ kind, key }: Failure): boolean =>
    kind === "requests" && key.reason === "item_failures" && itemsOf(key).length > 0;
  return KINDS.flatMap((kind) => ofKind(kind, traffic, trends[kind], now))
    .filter((failure) => !isEcho(failure))
    .sort(
      (a, b) =>
        Number(b.ongoing) - Number(a.ongoing) || b.lately - a.lately || b.count - a.count || a.id.localeCompare(b.id),
    );
}

/** Looks in a longer, coarser trend for the starts that lie before the window. */
export function withHistory(failures: readonly Failure[], history: ByKind<readonly Row[]>): Failure[] {
  const trendOf = { requests: indexBy(history.requests, FAILURE_KEYS), items: indexBy(history.items, FAILURE_KEYS) };
  return failures.map((failure) => {
    const [trend] = trendOf[failure.kind](failure.key);
    const { onset } = failure;
    if (!onset?.orEarlier || !trend?.points) return failure;
    const earlier = onsetOf(
      trend.points.filter(({ time }) => time <= onset.time),
      trend.first ?? 0,
    );
    return earlier && earlier.time <= onset.time ? { ...failure, onset: earlier } : failure;
  });
}
