import type { FailedOutcome } from "@outturn/model";
import type { CountRow, Point } from "../api/query.ts";
import { type Onset, onsetOf, QUIET_MS } from "./onset.ts";
import {
  type ByLevel,
  type CountLevel,
  groupsOf,
  idOf,
  indexBy,
  LEVELS,
  shareOf,
  sum,
  type TrafficCounts,
} from "./traffic.ts";

/** The attributes that identify a failure. `node` is not one, so the same failure on fifty nodes is one row. */
export const FAILURE_KEYS = ["cluster", "action", "index", "status", "outcome", "reason"];

export interface Failure {
  readonly id: string;
  readonly kind: CountLevel;
  readonly key: CountRow["key"];
  readonly outcome: FailedOutcome;
  readonly count: number;
  /** The share of all attempts with the same action and index, on the nodes that have this failure. */
  readonly share: number | undefined;
  /** The most affected first. Nodes that are no longer listed have no name. */
  readonly nodes: readonly { readonly name: string | undefined; readonly count: number }[];
  readonly points: readonly Point[];
  readonly onset: Onset | undefined;
  readonly last: number;
  readonly ongoing: boolean;
  /** The count in the steps that overlap the last `QUIET_MS`. */
  readonly lately: number;
}

function failuresAtLevel(
  kind: CountLevel,
  traffic: TrafficCounts,
  trends: readonly CountRow[],
  now: number,
): Failure[] {
  const attemptsLike = indexBy(traffic.attempts[kind], ["cluster", "node", "action", "index"]);
  const trendOf = indexBy(trends, FAILURE_KEYS);
  return Array.from(groupsOf(traffic.failures[kind], FAILURE_KEYS).values(), (rows) => {
    const { key } = rows[0];
    const count = sum(rows);
    const last = Math.max(...rows.map((row) => row.last ?? 0));
    const [trend] = trendOf(key);
    const points = trend?.points ?? [];
    const onset = onsetOf(points, trend?.first ?? 0);
    const ongoing = now - last <= QUIET_MS;
    return {
      id: kind + idOf(key, FAILURE_KEYS),
      kind,
      key,
      outcome: key.outcome as FailedOutcome,
      count,
      share: shareOf(count, sum(rows.flatMap((row) => attemptsLike(row.key)))),
      nodes: rows.map((row) => ({ name: row.key.node, count: row.value })).sort((a, b) => b.count - a.count),
      points,
      onset,
      last,
      ongoing,
      lately: ongoing ? sum(points.filter((_, i) => (points[i + 1]?.time ?? now) > now - QUIET_MS)) : 0,
    };
  });
}

/** Ongoing failures come first, ordered by their recent count. */
export function failuresOf(traffic: TrafficCounts, trends: ByLevel<readonly CountRow[]>, now: number): Failure[] {
  const itemsOf = indexBy(traffic.failures.items, ["cluster", "action"]);
  // A request with the reason `item_failures` adds nothing to the rows of its failed items.
  const repeatsItemFailures = ({ kind, key }: Failure): boolean =>
    kind === "requests" && key.reason === "item_failures" && itemsOf(key).length > 0;
  return LEVELS.flatMap((kind) => failuresAtLevel(kind, traffic, trends[kind], now))
    .filter((failure) => !repeatsItemFailures(failure))
    .sort(
      (a, b) =>
        Number(b.ongoing) - Number(a.ongoing) || b.lately - a.lately || b.count - a.count || a.id.localeCompare(b.id),
    );
}

/** Looks in a longer, coarser trend for the starts that lie before the window. */
export function withHistory(failures: readonly Failure[], history: ByLevel<readonly CountRow[]>): Failure[] {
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
