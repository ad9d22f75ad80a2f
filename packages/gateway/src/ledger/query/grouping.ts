import {
  type Attributes,
  type AttributeValue,
  addHistograms,
  type Descriptors,
  type Histogram,
  type SeriesValue,
} from "@outturn/model";
import { anyOf, attributeOf } from "../count/processors.ts";
import type { Selection } from "../reader.ts";
import type { SeriesLabels } from "../state/descriptor.ts";

/** More than the catalog has ids. */
const ID_RANGE = 2 ** 26;

/** Queries leave out a gauge that has ended and a count that has never risen. */
export function hasValue(descriptors: Descriptors, id: number, value: number): boolean {
  return !Number.isNaN(value) && (value !== 0 || descriptors.typeOf(id) === "gauge");
}

/** A row while it is added up. */
export class RowSum {
  readonly key: Attributes;
  value = 0;
  histogram: Histogram | undefined;
  first = Infinity;
  last = 0;
  /** The row holds a gauge, so it is returned even when it is zero. */
  isReading = false;
  points: Float64Array | undefined;

  constructor(key: Attributes) {
    this.key = key;
  }

  add(amount: number, histogram: Histogram | undefined): void {
    this.value += amount;
    if (histogram) this.histogram = addHistograms(this.histogram, histogram);
  }
}

/** The rows that differ in their node alone. */
interface RowGroup {
  readonly key: Attributes;
  readonly byNode: Map<string | undefined, RowSum>;
}

/** Sorts series into the rows of a selection. What does not depend on the node is computed once for each descriptor. */
export class Grouping {
  readonly sums: RowSum[] = [];
  readonly metric: string;
  readonly #keys: readonly string[];
  readonly byNode: boolean;
  readonly #tests: readonly { key: string; holds: (value: AttributeValue | undefined) => boolean }[];
  readonly #groups = new Map<string, RowGroup>();
  readonly #byId = new Map<number, RowGroup | null>();

  constructor({ metric, by, where, departed }: Selection) {
    this.metric = metric;
    this.#keys = by.filter((key) => key !== "node");
    this.byNode = by.includes("node");
    const tests = where.map(({ key, patterns }) => ({ key, holds: anyOf(patterns) }));
    this.#tests = departed ? [...tests, { key: "node", holds: (node) => node === undefined }] : tests;
  }

  wantsNode(node: string | undefined): boolean {
    return this.#tests.every(({ key, holds }) => key !== "node" || holds(node));
  }

  /** Null if the selection leaves this descriptor out. */
  groupOf(descriptors: Descriptors, id: number): RowGroup | null {
    if (descriptors.metricOf(id) !== this.metric) return null;
    // An id may be given to another descriptor while a query runs.
    const key = descriptors.versionOf(id) * ID_RANGE + id;
    let group = this.#byId.get(key);
    if (group === undefined) {
      group = this.#groupOf({ cluster: descriptors.clusterOf(id), attributes: descriptors.attributesOf(id) });
      this.#byId.set(key, group);
    }
    return group;
  }

  /** The same for a series that is not in the catalog. */
  groupOfSeries(series: SeriesValue): RowGroup | null {
    return series.metric === this.metric ? this.#groupOf(series) : null;
  }

  sumOf(group: RowGroup, node: string | undefined): RowSum {
    const name = this.byNode ? node : undefined;
    let sum = group.byNode.get(name);
    if (!sum) {
      sum = new RowSum(name === undefined ? group.key : { node: name, ...group.key });
      group.byNode.set(name, sum);
      this.sums.push(sum);
    }
    return sum;
  }

  #groupOf({ cluster, attributes }: Omit<SeriesLabels, "metric">): RowGroup | null {
    const valueOfKey = (key: string): AttributeValue | undefined =>
      key === "cluster" ? cluster : attributeOf(attributes, key);
    if (!this.#tests.every(({ key, holds }) => key === "node" || holds(valueOfKey(key)))) return null;
    const entries = this.#keys.map((key) => [key, valueOfKey(key)]).filter(([, value]) => value !== undefined);
    const name = JSON.stringify(entries);
    const group = this.#groups.get(name) ?? { key: Object.fromEntries(entries), byNode: new Map() };
    this.#groups.set(name, group);
    return group;
  }
}
