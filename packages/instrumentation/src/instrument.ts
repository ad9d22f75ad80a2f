import type { Attributes } from "@outturn/model";

/** The instrumentation scope of every metric. */
export const SCOPE = "@outturn/instrumentation";

/** Reports one series. `since` is when a counter was last zero, in ms since 1970; by default, when it was registered. */
export type Report = (value: number, attributes?: Attributes, since?: number) => void;

/** A metric that is read at each collection, so that keeping it costs no more than adding to a number. */
export interface Instrument {
  readonly name: string;
  /** A counter reports totals that only rise; a gauge, the value now. */
  readonly kind: "counter" | "gauge";
  readonly description: string;
  readonly unit?: string | undefined;
  /** How many series it may come to have. Needed only past 1,999, and only under an application's provider. */
  readonly mostSeries?: number | undefined;
  read(report: Report): void;
}
