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

/** One series as an object. */
export function seriesAt(columns: SeriesColumns, row: number): SeriesValue {
  const { descriptors, node } = columns;
  const id = columns.ids[row] as number;
  const metric = descriptors.metricOf(id);
  const cluster = descriptors.clusterOf(id);
  const attributes = descriptors.attributesOf(id);
  const type = descriptors.typeOf(id);
  return type === "histogram"
    ? { metric, cluster, node, attributes, type, value: columns.histograms[row] as Histogram }
    : { metric, cluster, node, attributes, type, value: columns.values[row] as number };
}

/** The array itself if it has `length` cells, and otherwise a larger copy. */
export function withRoom<Cells extends Int32Array | Float64Array | Uint8Array>(cells: Cells, length: number): Cells {
  if (length <= cells.length) return cells;
  const larger = new (cells.constructor as new (length: number) => Cells)(
    Math.max(length, Math.ceil(1.5 * cells.length)),
  );
  larger.set(cells);
  return larger;
}

/** One step of the hashes by which tables of series find their entries. */
export function mixHash(hash: number, word: number): number {
  const product = Math.imul(hash ^ word, 0x9e3779b1);
  return product ^ (product >>> 15);
}
