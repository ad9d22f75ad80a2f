// A batch is stored as pages. A page names each metric, node and attribute set once, in JSON, and then has one
// row of numbers for each entry. So a counter costs 24 bytes and no serialising, which is most of a busy flush.
import type { HealthRecord, Histogram, IncidentRecord, MetricDescription } from "@outturn/model";

/** Where the fields of a row lie: four of 16 bits, and then two doubles. */
export const ROW = { kind: 0, metric: 2, node: 4, attributes: 6, increase: 8, value: 16, bytes: 24 } as const;

/** A row's kind is a place in this list, with `ENDED` added for a series that has ended, or else `HEALTH`. */
export const TYPES = ["counter", "gauge", "histogram"] as const;
export const HEALTH = 3;
export const ENDED = 4;

/** In place of a histogram's increase, it says that the histogram is not new. Without it, that is not known. */
export const HAD_COUNTS = 1;

export type Figure = number | Histogram;
export type HealthChange = Omit<HealthRecord, "v" | "id">;
export type IncidentChange = Omit<IncidentRecord, "v" | "id">;

/** What a batch stores about the metrics and nodes in it. */
export interface BatchMetadata {
  describe(metric: string): MetricDescription | undefined;
  /** When the node's totals last began from zero. */
  startOf(cluster: string, node: string): number;
}

/** A page is the length of this JSON in four bytes, the JSON with its keys in this order, and the rows. */
export interface PageDictionary {
  readonly metrics: [name: string, described: MetricDescription | null][];
  readonly nodes: [cluster: string, node: string | null, start: number][];
  /** Each set is a JSON string, so that a reader can compare sets without parsing them. */
  readonly attributes: string[];
  /** Histograms and health changes, which rows point at in place of a value. */
  readonly objects: unknown[];
  /** They have no rows, so a gateway of release 0.1.0 that takes the partition over does not see them. */
  readonly incidents?: IncidentChange[];
}
