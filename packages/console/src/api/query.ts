import { literalPattern, type QueryResponse } from "@outturn/model";
import type { Filters } from "../view.ts";
import type { ApiClient } from "./client.ts";

/** A row of `/api/query`. Times are in milliseconds since 1970. */
export interface CountRow {
  readonly key: Readonly<Record<string, string | undefined>>;
  readonly value: number;
  readonly first?: number | undefined;
  readonly last?: number | undefined;
  readonly points?: readonly Point[] | undefined;
  readonly p99?: number | undefined;
}

/** The increase in the step that starts at `time`. */
export interface Point {
  readonly time: number;
  readonly value: number;
}

export interface CountQuery {
  readonly metric: string;
  readonly by: readonly string[];
  /** Names that must match exactly. */
  readonly only?: Filters;
  readonly outcomes?: readonly string[];
  readonly duration?: string;
  readonly step?: string;
  /** Asks for the largest rows only. The response is then expected to be truncated, and the page does not warn. */
  readonly limit?: number;
}

/** A filter cannot name a comma, so `*` stands in for it, and for backslashes before it, which would escape that. */
function filterFor(label: string): string {
  return literalPattern(label).replace(/\\*,/g, "*");
}

/** A label with a comma gets a wider filter, so this also groups by the filtered keys, and keeps the exact matches. */
export async function query(client: ApiClient, countQuery: CountQuery): Promise<CountRow[]> {
  const { metric, by, only = {}, outcomes, duration, step, limit } = countQuery;
  const exact = Object.entries(only).filter((entry): entry is [string, string] => entry[1] !== undefined);
  const { rows, truncated } = await client.get<QueryResponse>("api/query", {
    metric,
    by: [...new Set([...by, ...exact.map(([key]) => key)])].join(","),
    where: [
      ...exact.map(([key, value]) => `${key}:${filterFor(value)}`),
      ...(outcomes ? [`outcome:${outcomes.join(",")}`] : []),
    ],
    duration,
    step,
    limit: limit?.toString(),
  });
  if (truncated && limit === undefined) client.truncated = true;
  return rows
    .map((row) => ({
      key: Object.fromEntries(Object.entries(row.key).map(([key, value]) => [key, String(value)])),
      value: row.value ?? 0,
      first: row.first_seen ? Date.parse(row.first_seen) : undefined,
      last: row.last_seen ? Date.parse(row.last_seen) : undefined,
      points: row.points?.map(({ time, value }) => ({ time: Date.parse(time), value })),
      p99: row.quantiles?.["0.99"] ?? undefined,
    }))
    .filter((row) => exact.every(([key, value]) => row.key[key] === value));
}
