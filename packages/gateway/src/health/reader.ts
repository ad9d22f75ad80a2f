import type { HealthEntry, Indicator } from "@outturn/model";

export type CurrentEntry = HealthEntry & { readonly since: string };

/** `cluster` may hold `*`. The other names are exact. */
export interface HealthFilter {
  readonly cluster?: string | undefined;
  readonly node?: string | undefined;
  readonly plugin?: string | undefined;
  readonly indicators?: readonly Indicator[] | undefined;
}

export interface HistoryQuestion extends HealthFilter {
  /** Both ends count, in milliseconds since 1970. */
  readonly from?: number | undefined;
  readonly to?: number | undefined;
  /** Only entries whose cursor sorts before this one. */
  readonly after?: string | undefined;
  readonly limit: number;
}

/** A cursor is an entry's time and then its key, so cursors sort as text in the order of time. */
export interface StoredEntry {
  readonly cursor: string;
  readonly entry: HealthEntry;
}

/**
 * The view of the results that the API and manual checks have. Queries and results are plain data, and each node is in
 * one partition. So lists are merged by concatenation, and pages by keeping the `limit` highest cursors.
 */
export interface HealthReader {
  latest(filter: HealthFilter): Promise<CurrentEntry[]>;
  startups(filter: HealthFilter): Promise<HealthEntry[]>;
  /** Newest first. */
  history(question: HistoryQuestion): Promise<StoredEntry[]>;
  /** How many live nodes have not yet answered a manual run in full. */
  owing(run: string): Promise<number>;
  /** Ends a manual run: turns what has not answered RED, and gives every plugin's entry. */
  settle(run: string, askedAt: number): Promise<HealthEntry[]>;
}
