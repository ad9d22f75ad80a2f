import type { Attributes, Histogram, IncidentRecord, OutturnRecord } from "./records.ts";

/** Identifies a series. Without `node` it is the sum over a cluster's nodes, including those that have left. */
export interface SeriesName {
  readonly metric: string;
  readonly cluster: string;
  readonly node?: string | undefined;
  readonly attributes: Attributes;
}

/** A series with its total, or a gauge with its value. */
export type SeriesValue = SeriesName &
  (
    | { readonly type: "counter" | "gauge"; readonly value: number }
    | { readonly type: "histogram"; readonly value: Histogram }
  );

export interface MetricDescription {
  readonly unit: string;
  readonly description: string;
}

export interface NodeResource {
  readonly cluster: string;
  readonly node: string;
  readonly resource: Attributes;
  /** When its totals began from zero, in milliseconds since 1970. */
  readonly start: number;
}

/** Every series that has not ended, exactly as one checkpoint left it. */
export interface Snapshot {
  readonly metrics: Readonly<Record<string, MetricDescription>>;
  readonly nodes: readonly NodeResource[];
  /** In pages, so that a reader can let the event loop run between them. */
  series(): AsyncIterable<readonly SeriesValue[]>;
}

/** What one interval changed. */
export interface Batch {
  /** `store:batch`. A batch that is sent again has the same id and records. */
  readonly id: string;
  readonly time: string;
  /**
   * The time of the previous batch, even if an earlier process made it. A sink puts a new series' initial zero between
   * the two times.
   */
  readonly since: string;
  readonly records: readonly OutturnRecord[];
  /** Only for a sink with `incidents: true`, and only if an incident changed. */
  readonly incidents?: readonly IncidentRecord[] | undefined;
  /** The units and descriptions of the metrics named in this batch. */
  readonly metrics: Readonly<Record<string, MetricDescription>>;
  /** The nodes named in the records. */
  readonly nodes: readonly Omit<NodeResource, "resource">[];
  /** The fleet partition that made the batch. Its cluster sums cover only that partition's nodes. */
  readonly partition?: string | undefined;
  /** The cluster sums that changed. One whose increase is its whole value is new. */
  readonly sums: readonly (SeriesValue & { readonly increase: number })[];
  /** Series that are no longer current, because their node left the list. */
  readonly ended: readonly SeriesValue[];
  /** Only for a sink that asks for every series, and only on the newest batch unless the sink backfills. */
  readonly current?: Snapshot | undefined;
  /** Only for a sink that backfills. True if the receiver may have no recent sample of the series that changed. */
  readonly afterGap?: boolean | undefined;
}
