import type { Attributes, Histogram, OutturnRecord } from "./records.ts";

/** Which series is meant. Without `node` it is the sum over a cluster's nodes, the departed included. */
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
  /** When the batch before it was cut, also by an earlier process: a leading zero goes between the two. */
  readonly since: string;
  readonly records: readonly OutturnRecord[];
  /** The units and descriptions of the metrics named in this batch. */
  readonly metrics: Readonly<Record<string, MetricDescription>>;
  /** The nodes named in the records. */
  readonly nodes: readonly Omit<NodeResource, "resource">[];
  /** Which part of a fleet cut it. Its cluster sums cover that part's nodes alone. */
  readonly partition?: string | undefined;
  /** The cluster sums that changed. One whose increase is its whole value is new. */
  readonly sums: readonly (SeriesValue & { readonly increase: number })[];
  /** Series that are no longer current, because their node left the list. */
  readonly ended: readonly SeriesValue[];
  /** Only on the newest batch, and only for a sink that asks for every series. */
  readonly current?: Snapshot | undefined;
}
