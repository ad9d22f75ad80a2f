// Series as the gateway holds them: integer ids and columns of numbers, with no object for each series.
import type { SeriesValue } from "./batch.ts";
import type { Attributes, Histogram } from "./records.ts";

/**
 * Says what each id stands for: a cluster, a metric, a type and a set of attributes. Ids are small whole numbers, fit to
 * index an array. Its answers for the ids in a snapshot do not change while the snapshot is held.
 */
export interface Descriptors {
  /**
   * The same for every view of one catalog. What is worked out for an id may be kept under it, with the id's version.
   * Undefined if the ids mean nothing beyond this object.
   */
  readonly space: object | undefined;
  /** A whole number from 0 to 2^31 that changes when the id is given to another descriptor. */
  versionOf(id: number): number;
  clusterOf(id: number): string;
  metricOf(id: number): string;
  typeOf(id: number): SeriesValue["type"];
  /** It may make the object anew at each call. */
  attributesOf(id: number): Attributes;
  /** What `JSON.stringify` makes of the attributes. */
  attributesJsonOf(id: number): string;
  /** Offered where attributes are held as numbered pairs of a key and a value. */
  readonly pairs?: AttributePairs;
}

/** A pair keeps its number at least while one checkpoint reports its changes. */
export interface AttributePairs {
  pairCountOf(id: number): number;
  pairOf(id: number, place: number): number;
  /** The pair as a member of a JSON object. */
  pairJsonOf(pair: number): string;
}

/** Some series of one node or, without a node, some sums over nodes. */
export interface SeriesColumns {
  readonly descriptors: Descriptors;
  readonly node: string | undefined;
  /** It may be longer than `values`, which gives the number of series. */
  readonly ids: ArrayLike<number>;
  /** A histogram's value is its count. */
  readonly values: ArrayLike<number>;
  /** Undefined, or past the end, for a counter or a gauge. */
  readonly histograms: ArrayLike<Histogram | undefined>;
}
