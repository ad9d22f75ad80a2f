// The questions about requests and items. Failures are asked for apart from all attempts, so that in a large fleet the
// limit on rows cannot crowd them out.
import { METRICS } from "@outturn/model";
import type { Client } from "../api/client.ts";
import { type Question, query, type Row } from "../api/query.ts";
import { FAILURE_KEYS, type Failure, failuresOf, withHistory } from "../rules/failures.ts";
import { type ByKind, FAILED, type Kind, type Traffic } from "../rules/traffic.ts";
import { type Filters, type View, WINDOWS } from "../view.ts";

/** Only this many kinds of failure get a trend, and a start that is read from it. */
const MAX_TRENDS = 100;
const HISTORY = { duration: "24h", step: "5m" };
const HISTORY_LASTS = 60_000;

type Ask = (kind: Kind) => Omit<Question, "metric">;

async function ofBoth(client: Client, ask: Ask): Promise<ByKind<Row[]>> {
  const [requests, items] = await Promise.all([
    query(client, { metric: METRICS.requests, ...ask("requests") }),
    query(client, { metric: METRICS.items, ...ask("items") }),
  ]);
  return { requests, items };
}

/** The attempts that a view is about. Requests have no index. */
function scopeOf({ cluster, node, action, index }: Filters, kind: Kind): Filters {
  return { cluster, node, action, index: kind === "items" ? index : undefined };
}

/** An outcome or a reason picks among the failures, and leaves what they are a share of as it is. */
function failing(filters: Filters, kind: Kind): Pick<Question, "only" | "outcomes"> {
  return { only: { ...scopeOf(filters, kind), outcome: filters.outcome, reason: filters.reason }, outcomes: FAILED };
}

export async function loadTraffic(client: Client, { filters, window: duration }: View): Promise<Traffic> {
  const [attempts, failures] = await Promise.all([
    ofBoth(client, (kind) => ({ by: ["cluster", "node", "action", "index"], only: scopeOf(filters, kind), duration })),
    ofBoth(client, (kind) => ({ by: ["node", ...FAILURE_KEYS], ...failing(filters, kind), duration })),
  ]);
  return { attempts, failures: filters.index === undefined ? failures : { ...failures, requests: [] } };
}

/** All attempts over time, by outcome. */
export function loadOutcomes(client: Client, { filters, window }: View): Promise<ByKind<Row[]>> {
  const by = filters.reason === undefined ? ["outcome"] : ["outcome", "reason"];
  return ofBoth(client, (kind) => ({ by, only: scopeOf(filters, kind), duration: window, step: WINDOWS[window].step }));
}

/** Makes a loader of the ranked failures. It keeps the day's history for a while, as that is the costly question. */
export function failureLoader({ filters, window }: View): (client: Client, traffic: Traffic) => Promise<Failure[]> {
  const trends = (client: Client, period: Pick<Question, "duration" | "step">): Promise<ByKind<Row[]>> =>
    ofBoth(client, (kind) => ({ by: FAILURE_KEYS, ...failing(filters, kind), ...period, limit: MAX_TRENDS }));
  let history: { readonly at: number; readonly rows: ByKind<Row[]> } | undefined;

  return async (client, traffic) => {
    const recent = await trends(client, { duration: window, step: WINDOWS[window].step });
    const failures = failuresOf(traffic, recent, client.now);
    if (failures.every(({ onset }) => !onset?.orEarlier)) return failures;
    if (!history || client.now - history.at > HISTORY_LASTS || client.missing.size > 0) {
      const rows = await trends(client, HISTORY);
      history = { at: client.missing.size > 0 ? 0 : client.now, rows };
    }
    return withHistory(failures, history.rows);
  };
}
