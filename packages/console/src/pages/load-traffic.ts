// The queries for requests and items. Failures have a query of their own, so that with many nodes the row limit
// cannot drop them in favour of successes.
import { FAILED_OUTCOMES, METRICS } from "@outturn/model";
import type { ApiClient } from "../api/client.ts";
import { type CountQuery, type CountRow, query } from "../api/query.ts";
import { FAILURE_KEYS, type Failure, failuresOf, withHistory } from "../rules/failures.ts";
import type { ByLevel, CountLevel, TrafficCounts } from "../rules/traffic.ts";
import { type Filters, type View, WINDOWS } from "../view.ts";

/** Only this many failures get a time series, from which their onset is worked out. */
const MAX_TRENDS = 100;
const HISTORY = { duration: "24h", step: "5m" };
const HISTORY_TTL_MS = 60_000;

type QueryForLevel = (kind: CountLevel) => Omit<CountQuery, "metric">;

async function queryBothLevels(client: ApiClient, ask: QueryForLevel): Promise<ByLevel<CountRow[]>> {
  const [requests, items] = await Promise.all([
    query(client, { metric: METRICS.requests, ...ask("requests") }),
    query(client, { metric: METRICS.items, ...ask("items") }),
  ]);
  return { requests, items };
}

/** The attempts that a view is about. Requests have no index. */
function scopeOf({ cluster, node, action, index }: Filters, kind: CountLevel): Filters {
  return { cluster, node, action, index: kind === "items" ? index : undefined };
}

/** The outcome and reason filters apply only to failures. The attempts, which are the denominator, ignore them. */
function failing(filters: Filters, kind: CountLevel): Pick<CountQuery, "only" | "outcomes"> {
  return {
    only: { ...scopeOf(filters, kind), outcome: filters.outcome, reason: filters.reason },
    outcomes: FAILED_OUTCOMES,
  };
}

export async function loadTraffic(client: ApiClient, { filters, window: duration }: View): Promise<TrafficCounts> {
  const [attempts, failures] = await Promise.all([
    queryBothLevels(client, (kind) => ({
      by: ["cluster", "node", "action", "index"],
      only: scopeOf(filters, kind),
      duration,
    })),
    queryBothLevels(client, (kind) => ({ by: ["node", ...FAILURE_KEYS], ...failing(filters, kind), duration })),
  ]);
  return { attempts, failures: filters.index === undefined ? failures : { ...failures, requests: [] } };
}

/** All attempts over time, by outcome. */
export function loadOutcomes(client: ApiClient, { filters, window }: View): Promise<ByLevel<CountRow[]>> {
  const by = filters.reason === undefined ? ["outcome"] : ["outcome", "reason"];
  return queryBothLevels(client, (kind) => ({
    by,
    only: scopeOf(filters, kind),
    duration: window,
    step: WINDOWS[window].step,
  }));
}

/** Makes a loader of the ranked failures. It caches the day's history, which is the costly query. */
export function failureLoader({
  filters,
  window,
}: View): (client: ApiClient, traffic: TrafficCounts) => Promise<Failure[]> {
  const trends = (client: ApiClient, period: Pick<CountQuery, "duration" | "step">): Promise<ByLevel<CountRow[]>> =>
    queryBothLevels(client, (kind) => ({ by: FAILURE_KEYS, ...failing(filters, kind), ...period, limit: MAX_TRENDS }));
  let history: { readonly at: number; readonly rows: ByLevel<CountRow[]> } | undefined;

  return async (client, traffic) => {
    const recent = await trends(client, { duration: window, step: WINDOWS[window].step });
    const failures = failuresOf(traffic, recent, client.now);
    if (failures.every(({ onset }) => !onset?.orEarlier)) return failures;
    if (!history || client.now - history.at > HISTORY_TTL_MS || client.missing.size > 0) {
      const rows = await trends(client, HISTORY);
      history = { at: client.missing.size > 0 ? 0 : client.now, rows };
    }
    return withHistory(failures, history.rows);
  };
}
