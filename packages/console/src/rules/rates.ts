import type { FailedOutcome } from "@outturn/model";
import type { CountRow } from "../api/query.ts";
import { type Filters, passes } from "../view.ts";
import { shareOf, sum } from "./traffic.ts";

/** The share of attempts that failed, for the window and for each of its steps. */
export interface Rates {
  readonly total: number;
  readonly failed: number;
  /** Attempts whose end was not seen. They are in the total, and not among the failed. */
  readonly unknown: number;
  readonly times: readonly number[];
  /** A step with no attempts has no share, which is not the same as none failing. */
  readonly layers: readonly { outcome: FailedOutcome; count: number; shares: readonly (number | undefined)[] }[];
}

export function ratesOf(rows: readonly CountRow[], outcomes: readonly FailedOutcome[], filters: Filters): Rates {
  const times = rows[0]?.points?.map(({ time }) => time) ?? [];
  const at = (chosen: readonly CountRow[], step: number): number =>
    sum(chosen.flatMap((row) => row.points?.[step] ?? []));
  const layers = outcomes.map((outcome) => {
    const chosen = rows.filter(
      ({ key }) => key.outcome === outcome && passes(filters, { outcome, reason: key.reason }),
    );
    return { outcome, count: sum(chosen), shares: times.map((_, step) => shareOf(at(chosen, step), at(rows, step))) };
  });
  return {
    total: sum(rows),
    failed: layers.reduce((total, { count }) => total + count, 0),
    unknown: sum(rows.filter(({ key }) => key.outcome === "unknown")),
    times,
    layers,
  };
}
