import type { Outcome } from "@outturn/model";
import type { Row } from "../api/query.ts";

export const KINDS = ["requests", "items"] as const;
export type Kind = (typeof KINDS)[number];
export type ByKind<T> = Readonly<Record<Kind, T>>;

/** Failures that a status shows, the gravest first. */
export const ERRORS = ["server_error", "rejected", "client_error"] as const satisfies Outcome[];
export const FAILED = [...ERRORS, "partial"] as const satisfies Outcome[];
export type Failed = (typeof FAILED)[number];

/** The counts of a window, by node and action. */
export interface Traffic {
  readonly attempts: ByKind<readonly Row[]>;
  readonly failures: ByKind<readonly Row[]>;
}

/** One text for the values that a row has under these keys. */
export function idOf(key: Row["key"], keys: readonly string[]): string {
  return JSON.stringify(keys.map((name) => key[name]));
}

export type Group = readonly [Row, ...Row[]];

export function groupsOf(rows: readonly Row[], keys: readonly string[]): Map<string, Group> {
  const groups = new Map<string, [Row, ...Row[]]>();
  for (const row of rows) {
    const id = idOf(row.key, keys);
    if (!groups.get(id)?.push(row)) groups.set(id, [row]);
  }
  return groups;
}

/** Looks up the rows that agree with a key in these names. */
export function indexBy(rows: readonly Row[], keys: readonly string[]): (key: Row["key"]) => readonly Row[] {
  const groups = groupsOf(rows, keys);
  return (key) => groups.get(idOf(key, keys)) ?? [];
}

export function sum(values: readonly { readonly value: number }[]): number {
  return values.reduce((total, { value }) => total + value, 0);
}

/** The part and the whole come from two answers, between which more may have been counted. */
export function shareOf(part: number, whole: number): number | undefined {
  return whole > 0 ? Math.min(1, part / whole) : undefined;
}

/** The reason that most of these failures have. */
export function mainReason(rows: readonly Row[]): string | undefined {
  return [...groupsOf(rows, ["reason"]).values()].sort((a, b) => sum(b) - sum(a))[0]?.[0].key.reason;
}
