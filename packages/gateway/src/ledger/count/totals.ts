import { type Histogram, METRICS, type MetricDescription } from "@outturn/model";
import type { Limits } from "../../settings/ledger.ts";
import type { Catalog, Kind } from "../state/catalog.ts";
import type { Node, Nodes } from "../state/nodes.ts";
import type { SeriesTable } from "../state/series.ts";
import type { Windows } from "../state/windows.ts";
import { foldsOf, hasRoom, OVERFLOW_METRIC } from "./overflow.ts";

/** How many kinds of overflow series the catalog takes beyond its limit. */
const OVERFLOW_KINDS = 100_000;

const MADE_HERE: ReadonlyMap<string, MetricDescription> = new Map([
  [METRICS.requests, { unit: "{request}", description: "Requests, by action and by how they ended." }],
  [OVERFLOW_METRIC, { unit: "", description: "Counts that had no room in a series of their own metric." }],
]);

/** What one point adds. One object serves all the points of an export. */
export interface Increase {
  amount: number;
  histogram: Histogram | undefined;
  /** Over how many milliseconds it came about. */
  span: number;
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

  /** An increase of nothing still begins a series, so that its first rise shows as one. */
  add(node: Node, targets: Kind[], increase: Increase, about: MetricDescription): void {
    const { amount, arrival } = increase;
    for (let i = 0; i < targets.length; i++) {
      let kind = targets[i] as Kind;
      let slot = node.series.find(kind);
      if (slot < 0) {
        kind = targets[i] = this.#catalog.find(kind);
        if (node.series.find(kind) < 0 && !this.#hasRoom(node, kind)) {
          if (amount === 0) continue;
          kind = this.#fold(node, kind);
        }
        slot = this.#slotOf(node, kind, about);
      } else if (amount === 0) continue;
      const histogram = kind.type === "histogram" ? increase.histogram : undefined;
      node.series.add(slot, amount, histogram, arrival, arrival);
      this.#sums.add(this.#sums.slotOf(kind), amount, histogram, arrival, arrival);
      if (amount > 0) this.#windows.add(kind, node.header.id, amount, histogram, arrival, increase.span);
    }
  }

  /** NaN ends the gauge. Readings cannot be folded, so one without room is left out. */
  set(node: Node, target: Kind, value: number, reported: number, about: MetricDescription): Kind {
    const kind = this.#catalog.find(target);
    const slot = node.series.find(kind);
    if (slot >= 0) node.series.set(slot, value, reported);
    else if (Number.isNaN(value)) return kind;
    else if (this.#hasRoom(node, kind)) node.series.set(this.#slotOf(node, kind, about), value, reported);
    else this.overflowed++;
    return kind;
  }

  #hasRoom(node: Node, kind: Kind): boolean {
    const { seriesPerNode, series } = this.#limits;
    if (kind.id < 0 && this.#catalog.size >= series) return false;
    return hasRoom(node.series.size - node.header.overflowSeries, seriesPerNode, this.#nodes.series, series);
  }

  #slotOf(node: Node, kind: Kind, about: MetricDescription): number {
    this.#catalog.enter(kind, MADE_HERE.get(kind.metric) ?? about);
    if (node.series.find(kind) < 0) this.#nodes.series++;
    return node.series.slotOf(kind);
  }

  #fold(node: Node, kind: Kind): Kind {
    this.overflowed++;
    let fold = kind;
    for (const [candidate, allowance] of foldsOf(kind)) {
      fold = this.#catalog.find(candidate);
      if (node.series.find(fold) >= 0) return fold;
      const known = fold.id >= 0 || this.#catalog.size < this.#limits.series + OVERFLOW_KINDS;
      if (known && node.header.overflowSeries < allowance) break;
    }
    node.header.overflowSeries++;
    return fold;
  }
}
