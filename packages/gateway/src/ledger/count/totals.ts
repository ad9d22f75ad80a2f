import { type Histogram, METRICS, type MetricDescription } from "@outturn/model";
import type { Limits } from "../../settings/ledger.ts";
import type { Catalog } from "../state/catalog.ts";
import type { SeriesDescriptor } from "../state/descriptor.ts";
import { ABSENT } from "../state/hash-index.ts";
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
  add(node: Node, id: number, increase: Increase, about: MetricDescription): void {
    const slot = node.series.find(id);
    if (slot === ABSENT && this.#hasRoom(node)) this.#addAt(node, this.#newSlot(node, id), increase);
    else if (increase.amount === 0) return;
    else this.#addAt(node, slot === ABSENT ? this.#fold(node, this.#catalog.at(id), about) : slot, increase);
  }

  /** Like `add`, for a descriptor whose id is not known. Returns the id, or ABSENT if it has no room for one. */
  addTo(node: Node, descriptor: SeriesDescriptor, increase: Increase, about: MetricDescription): number {
    let id = this.#catalog.find(descriptor);
    if (id === ABSENT && this.#hasRoomForNew(node)) id = this.#enter(descriptor, about);
    if (id !== ABSENT) this.add(node, id, increase, about);
    else if (increase.amount !== 0) this.#addAt(node, this.#fold(node, descriptor, about), increase);
    return id;
  }

  /** NaN ends the gauge. Readings cannot be folded, so one without room is left out. */
  set(node: Node, id: number, value: number, reported: number): void {
    const slot = node.series.find(id);
    if (slot !== ABSENT) node.series.set(slot, value, reported);
    else if (Number.isNaN(value)) return;
    else if (this.#hasRoom(node)) node.series.set(this.#newSlot(node, id), value, reported);
    else this.overflowed++;
  }

  /** Like `set`, for a descriptor whose id is not known. Returns the id, or ABSENT if it has none. */
  setTo(node: Node, gauge: SeriesDescriptor, value: number, reported: number, about: MetricDescription): number {
    let id = this.#catalog.find(gauge);
    if (id === ABSENT && !Number.isNaN(value)) {
      if (this.#hasRoomForNew(node)) id = this.#enter(gauge, about);
      else this.overflowed++;
    }
    if (id !== ABSENT) this.set(node, id, value, reported);
    return id;
  }

  #addAt(node: Node, slot: number, increase: Increase): void {
    const { amount, arrival } = increase;
    const id = node.series.idAt(slot);
    const histogram = increase.histogram && this.#catalog.typeOf(id) === "histogram" ? increase.histogram : undefined;
    node.series.add(slot, amount, histogram, arrival, arrival);
    this.#sums.add(this.#sums.slotOf(id), amount, histogram, arrival, arrival);
    if (amount > 0)
      this.#windows.add(this.#catalog.metricOf(id), id, node.header.id, amount, histogram, arrival, increase.spanMs);
  }

  #hasRoom(node: Node): boolean {
    const { seriesPerNode, series } = this.#limits;
    return hasRoom(node.series.size - node.header.overflowSeries, seriesPerNode, this.#nodes.series, series);
  }

  #hasRoomForNew(node: Node): boolean {
    return this.#catalog.size < this.#limits.series && this.#hasRoom(node);
  }

  #enter(descriptor: SeriesDescriptor, about: MetricDescription): number {
    return this.#catalog.enter(descriptor, MADE_HERE.get(descriptor.metric) ?? about);
  }

  #newSlot(node: Node, id: number): number {
    this.#nodes.series++;
    return node.series.slotOf(id);
  }

  /** The slot of the overflow series that takes a descriptor's counts. */
  #fold(node: Node, descriptor: SeriesDescriptor, about: MetricDescription): number {
    this.overflowed++;
    let fold = descriptor;
    let id = ABSENT;
    for (const [candidate, allowance] of foldsOf(descriptor)) {
      fold = candidate;
      id = this.#catalog.find(fold);
      const slot = node.series.find(id);
      if (slot !== ABSENT) return slot;
      const known = id !== ABSENT || this.#catalog.size < this.#limits.series + OVERFLOW_DESCRIPTORS;
      if (known && node.header.overflowSeries < allowance) break;
    }
    node.header.overflowSeries++;
    return this.#newSlot(node, id === ABSENT ? this.#enter(fold, about) : id);
  }
}
