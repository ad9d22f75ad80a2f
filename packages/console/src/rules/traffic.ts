import type { CountRow } from "../api/query.ts";

/** Outcomes are counted for whole requests, and for the items in them. */
export const LEVELS = ["requests", "items"] as const;
export type CountLevel = (typeof LEVELS)[number];
export type ByLevel<T> = Readonly<Record<CountLevel, T>>;

/** The counts of a window, by node and action. */
export interface TrafficCounts {
  readonly attempts: ByLevel<readonly CountRow[]>;
  readonly failures: ByLevel<readonly CountRow[]>;
}

/** A map key made of the values of these attributes. */
export function idOf(key: CountRow["key"], keys: readonly string[]): string {
  return JSON.stringify(keys.map((name) => key[name]));
}

export type RowGroup = readonly [CountRow, ...CountRow[]];

export function groupsOf(rows: readonly CountRow[], keys: readonly string[]): Map<string, RowGroup> {
  const groups = new Map<string, [CountRow, ...CountRow[]]>();
  for (const row of rows) {
    const id = idOf(row.key, keys);
    const group = groups.get(id);
    if (group) group.push(row);
    else groups.set(id, [row]);
  }
  return groups;
}

/** Returns a look-up of the rows that have the same values for these attributes as a given key. */
export function indexBy(
  rows: readonly CountRow[],
  keys: readonly string[],
): (key: CountRow["key"]) => readonly CountRow[] {
  const groups = groupsOf(rows, keys);
  return (key) => groups.get(idOf(key, keys)) ?? [];
}

export function sum(values: readonly { readonly value: number }[]): number {
  return values.reduce((total, { value }) => total + value, 0);
}

/** Capped at 1: the part and the whole come from separate queries, and counts can grow between them. */
export function shareOf(part: number, whole: number): number | undefined {
  return whole > 0 ? Math.min(1, part / whole) : undefined;
}

/** The reason that most of these failures have. */
export function mainReason(rows: readonly CountRow[]): string | undefined {
  return [...groupsOf(rows, ["reason"]).values()].sort((a, b) => sum(b) - sum(a))[0]?.[0].key.reason;
}
