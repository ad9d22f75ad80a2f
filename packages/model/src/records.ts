import type { Incident, IncidentIdentity, IncidentNotice } from "./incidents.ts";

export type AttributeValue = string | number | boolean;
export type Attributes = Readonly<Record<string, AttributeValue>>;

/** `counts` has one more entry than `bounds`: the last bucket is open-ended. */
export interface ExplicitHistogram {
  readonly count: number;
  readonly sum: number;
  readonly bounds: readonly number[];
  readonly counts: readonly number[];
}

export interface ExponentialBuckets {
  readonly offset: number;
  readonly counts: readonly number[];
}

export interface ExponentialHistogram {
  readonly count: number;
  readonly sum: number;
  readonly scale: number;
  readonly zeroCount: number;
  readonly zeroThreshold: number;
  readonly positive: ExponentialBuckets;
  readonly negative: ExponentialBuckets;
}

export type Histogram = ExplicitHistogram | ExponentialHistogram;

interface RecordBase {
  readonly v: 1;
  /** `store:batch:position`. A record that is sent again has the same id and content. */
  readonly id: string;
  readonly metric: string;
  readonly cluster: string;
  readonly node: string;
  readonly attributes: Attributes;
  readonly time: string;
}

export interface CounterRecord extends RecordBase {
  readonly type: "counter";
  readonly increase: number;
  readonly total: number;
}

export interface GaugeRecord extends RecordBase {
  readonly type: "gauge";
  readonly value: number;
}

export interface HistogramRecord extends RecordBase {
  readonly type: "histogram";
  readonly increase: Histogram;
  readonly total: Histogram;
}

/** A plugin changed colour on one node. `attributes.plugin` names it. */
export interface HealthRecord extends RecordBase {
  readonly type: "health";
  readonly indicator: "GREEN" | "YELLOW" | "RED";
  readonly previous?: "GREEN" | "YELLOW" | "RED";
  readonly message: string;
  readonly description: string;
}

/** An incident changed. `node` is the node at fault or empty, and `attributes` holds `cause` and `severity`. */
export interface IncidentRecord extends RecordBase {
  readonly type: "incident";
  readonly notice: IncidentNotice;
  readonly incident: Incident;
  /** With the notice `graver`, what the incident was until now. Absent if it has only spread. */
  readonly previous?: IncidentIdentity;
  /** All that it has been announced as before its present identity, the oldest first. */
  readonly earlier?: readonly IncidentIdentity[];
}

/** What every sink gets. */
export type OutturnRecord = CounterRecord | GaugeRecord | HistogramRecord | HealthRecord;

/** What a sink with `incidents: true` gets. */
export type AnyRecord = OutturnRecord | IncidentRecord;
