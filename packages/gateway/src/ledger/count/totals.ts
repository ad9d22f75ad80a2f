import { type Histogram, METRICS, type MetricDescription } from "@outturn/model";
import type { Limits } from "../../settings/ledger.ts";
import type { Catalog, SeriesDescriptor } from "../state/catalog.ts";
import type { Node, Nodes } from "../state/nodes.ts";
import type { SeriesTable } from "../state/series.ts";
import type { Windows } from "../state/windows.ts";
import { foldsOf, hasRoom, OVERFLOW_METRIC } from "./overflow.ts";

/** How many descriptors of overflow series the catalog takes beyond its limit. */
const OVERFLOW_DESCRIPTORS = 100_000;

const MADE_HERE: ReadonlyMap<string, MetricDescription> = new Map([
  [METRICS.requests, { unit: "{request}", description: "Requests, by action and by how they ended." }],
  [OVERFLOW_METRIC, { unit: "", description: "Counts that had no room in a series of their own metric." }],
]);

/** What one point adds. One object serves all the points of an export. */
export interface Increase {
  amount: number;
  histogram: Histogram | undefined;
  /** The time over which it accumulated. */
  spanMs: number;
  arrival: number;
}

/** Puts increases and readings into a node's series, the sums over nodes and the windows, within the limits. */
export class Totals {
  /** How many points have found no room in a series of their own. */
  overflowed = 0;
  readonly #catalog: Catalog;
  readonly #nodes: Nodes;
  readonly #sums: SeriesTable;
  readonly #windows: Windows;
  readonly #limits: Limits;

  constructor(catalog: Catalog, nodes: Nodes, sums: SeriesTable, windows: Windows, limits: Limits) {
    this.#catalog = catalog;
    this.#nodes = nodes;
    this.#sums = sums;
    this.#windows = windows;
    this.#limits = limits;
  }

  /** An increase of zero still creates the series, so that sinks see it at zero before it first rises. */
  add(node: Node, targets: SeriesDescriptor[], increase: Increase, about: MetricDescription): void {
    const { amount, arrival } = increase;
    for (let i = 0; i < targets.length; i++) {
      let descriptor = targets[i] as SeriesDescriptor;
      let slot = node.series.find(descriptor);
      if (slot < 0) {
        descriptor = this.#catalog.find(descriptor);
        targets[i] = descriptor;
        if (node.series.find(descriptor) < 0 && !this.#hasRoom(node, descriptor)) {
          if (amount === 0) continue;
          descriptor = this.#fold(node, descriptor);
        }
        slot = this.#slotOf(node, descriptor, about);
      } else if (amount === 0) continue;
      const histogram = descriptor.type === "histogram" ? increase.histogram : undefined;
      node.series.add(slot, amount, histogram, arrival, arrival);
      this.#sums.add(this.#sums.slotOf(descriptor), amount, histogram, arrival, arrival);
      if (amount > 0) this.#windows.add(descriptor, node.header.id, amount, histogram, arrival, increase.spanMs);
    }
  }

  /** NaN ends the gauge. Readings cannot be folded, so one without room is left out. */
  set(
    node: Node,
    target: SeriesDescriptor,
    value: number,
    reported: number,
    about: MetricDescription,
  ): SeriesDescriptor {
    const descriptor = this.#catalog.find(target);
    const slot = node.series.find(descriptor);
    if (slot >= 0) node.series.set(slot, value, reported);
    else if (Number.isNaN(value)) return descriptor;
    else if (this.#hasRoom(node, descriptor)) node.series.set(this.#slotOf(node, descriptor, about), value, reported);
    else this.overflowed++;
    return descriptor;
  }

  #hasRoom(node: Node, descriptor: SeriesDescriptor): boolean {
    const { seriesPerNode, series } = this.#limits;
    if (descriptor.id < 0 && this.#catalog.size >= series) return false;
    return hasRoom(node.series.size - node.header.overflowSeries, seriesPerNode, this.#nodes.series, series);
  }

  #slotOf(node: Node, descriptor: SeriesDescriptor, about: MetricDescription): number {
    this.#catalog.enter(descriptor, MADE_HERE.get(descriptor.metric) ?? about);
    if (node.series.find(descriptor) < 0) this.#nodes.series++;
    return node.series.slotOf(descriptor);
  }

  #fold(node: Node, descriptor: SeriesDescriptor): SeriesDescriptor {
    this.overflowed++;
    let fold = descriptor;
    for (const [candidate, allowance] of foldsOf(descriptor)) {
      fold = this.#catalog.find(candidate);
      if (node.series.find(fold) >= 0) return fold;
      const known = fold.id >= 0 || this.#catalog.size < this.#limits.series + OVERFLOW_DESCRIPTORS;
      if (known && node.header.overflowSeries < allowance) break;
    }
    node.header.overflowSeries++;
    return fold;
  }
}
