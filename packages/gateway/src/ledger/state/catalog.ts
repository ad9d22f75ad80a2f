import {
  type AttributePairs,
  type Attributes,
  type Descriptors,
  type MetricDescription,
  type SeriesValue,
  withRoom,
} from "@outturn/model";
import { type Checkpoint, keyFor, parseJson, readWhole } from "../../store/checkpoint.ts";
import type { Store } from "../../store/store.ts";
import type { TimeSlicer } from "../../time/time-slicer.ts";
import { CatalogView } from "./catalog-view.ts";
import { hashOfTerms, type SeriesDescriptor, termsOf } from "./descriptor.ts";
import { ABSENT } from "./hash-index.ts";
import { type Family, LabelTable, prefixOf } from "./label-table.ts";
import type { Pairs } from "./pairs.ts";

/** Series, streams and descriptors are stored in pages of this many, so a checkpoint writes only pages that changed. */
export const PAGE_ENTRIES = 256;

type StoredDescriptor = [cluster: string, metric: string, type: SeriesValue["type"], attributes: Attributes];

interface DescriptorFamily extends Family, Omit<SeriesDescriptor, "attributes"> {
  descriptors: number;
}

/** Holds the place of an id that is free, while the catalog loads. */
const GAP: DescriptorFamily = { prefix: "", cluster: "", metric: "", type: "gauge", descriptors: 0 };

interface CatalogMetric {
  readonly name: string;
  about: MetricDescription;
  descriptors: number;
}

/** Every series descriptor, under its id, and every metric that the ledger holds. */
export class Catalog implements Descriptors {
  readonly space = this;
  readonly pairs: AttributePairs = {
    pairCountOf: (id) => this.#table.pairCountOf(id),
    pairOf: (id, place) => this.#table.pairOf(id, place),
    pairJsonOf: (pair) => this.#pairs.jsonAt(pair),
  };
  readonly #pairs: Pairs;
  readonly #table: LabelTable<DescriptorFamily>;
  readonly #families = new Map<string, DescriptorFamily>();
  readonly #metrics = new Map<string, CatalogMetric>();
  readonly #changedPages = new Set<number>();
  readonly #changedMetrics = new Set<string>();
  /** For a gauge, how many listed nodes have it. Counters and histograms never leave the catalog. */
  #holders: Int32Array = new Int32Array(0);
  /** How often each id has been freed. */
  #versions: Int32Array = new Int32Array(0);
  #released: number[] = [];
  #storedPages: number;
  #view = new CatalogView(this);
  #descriptions: Record<string, MetricDescription> | undefined;

  constructor(store: Store, pairs: Pairs, pages: number) {
    this.#pairs = pairs;
    this.#table = new LabelTable(pairs);
    this.#storedPages = pages;
    for (const { value } of store.range("metrics")) {
      const { name, about } = parseJson<Omit<CatalogMetric, "descriptors">>(value);
      this.#metrics.set(name, { name, about, descriptors: 0 });
    }
    const gaps: number[] = [];
    for (let page = 0; page < pages; page++) {
      for (const stored of parseJson<(StoredDescriptor | null)[]>(readWhole(store, "kinds", String(page)))) {
        if (!stored) gaps.push(this.#table.add(gaps.length, GAP, []));
        else {
          const [cluster, metric, type, attributes] = stored;
          const id = this.#place({ cluster, metric, type, attributes });
          // Check it again once the nodes have loaded: its last holder may have left just before a stop.
          if (type === "gauge") this.#released.push(id);
        }
      }
    }
    for (const id of gaps) this.#table.remove(id);
  }

  get size(): number {
    return this.#table.index.size;
  }

  get pages(): number {
    return Math.ceil(this.#table.index.end / PAGE_ENTRIES);
  }

  /** Goes on naming the ids of this moment, whatever becomes of them. Take it after `forgetReleased`. */
  get view(): Descriptors {
    return this.#view;
  }

  has(id: number): boolean {
    return this.#table.has(id);
  }

  versionOf(id: number): number {
    return this.#versions[id] as number;
  }

  clusterOf(id: number): string {
    return this.#table.familyOf(id).cluster;
  }

  metricOf(id: number): string {
    return this.#table.familyOf(id).metric;
  }

  typeOf(id: number): SeriesValue["type"] {
    return this.#table.familyOf(id).type;
  }

  attributesOf(id: number): Attributes {
    return this.#table.attributesOf(id);
  }

  attributesJsonOf(id: number): string {
    return this.#table.attributesJsonOf(id);
  }

  at(id: number): SeriesDescriptor {
    const { cluster, metric, type } = this.#table.familyOf(id);
    return { cluster, metric, type, attributes: this.attributesOf(id) };
  }

  /** The id of a descriptor, or ABSENT. */
  find(descriptor: SeriesDescriptor): number {
    const { index } = this.#table;
    const terms = termsOf(descriptor);
    for (let id = index.find(hashOfTerms(terms)); id !== ABSENT; id = index.findNext(id)) {
      const others = termsOf(this.at(id));
      if (others.length === terms.length && others.every((term, i) => term === terms[i])) return id;
    }
    return ABSENT;
  }

  /** Adds a descriptor that `find` does not find. A metric keeps the first description that it is given. */
  enter(descriptor: SeriesDescriptor, { unit, description }: MetricDescription): number {
    if (!this.#metrics.has(descriptor.metric)) {
      this.#metrics.set(descriptor.metric, { name: descriptor.metric, about: { unit, description }, descriptors: 0 });
      this.#metricChanged(descriptor.metric);
    }
    const id = this.#place(descriptor);
    this.#changedPages.add(Math.floor(id / PAGE_ENTRIES));
    return id;
  }

  hold(gauge: number): void {
    (this.#holders[gauge] as number)++;
  }

  release(gauge: number): void {
    if (--(this.#holders[gauge] as number) === 0) this.#released.push(gauge);
  }

  /** Drops the gauges that no node has held since the last checkpoint, and says whether there were any. */
  async forgetReleased(slicer: TimeSlicer): Promise<boolean> {
    const { size } = this;
    for (const id of this.#released.splice(0)) {
      if (this.#holders[id] !== 0 || !this.has(id)) continue;
      const family = this.#table.familyOf(id);
      this.#view.keep(id, this.at(id));
      this.#table.remove(id);
      (this.#versions[id] as number)++;
      this.#changedPages.add(Math.floor(id / PAGE_ENTRIES));
      if (--family.descriptors === 0) this.#families.delete(family.prefix);
      const metric = this.#metrics.get(family.metric);
      if (metric && --metric.descriptors === 0) {
        this.#metrics.delete(family.metric);
        this.#metricChanged(family.metric);
      }
      if (slicer.due) await slicer.yield();
    }
    this.#view = this.#view.renewed();
    return this.size < size;
  }

  /** By metric name. The object is replaced, never changed. */
  descriptions(): Readonly<Record<string, MetricDescription>> {
    this.#descriptions ??= Object.setPrototypeOf(
      Object.fromEntries(Array.from(this.#metrics.values(), ({ name, about }) => [name, about])),
      null,
    ) as Record<string, MetricDescription>;
    return this.#descriptions;
  }

  async save(checkpoint: Checkpoint, slicer: TimeSlicer): Promise<void> {
    for (const page of this.#changedPages) {
      const stored: string[] = [];
      const end = Math.min((page + 1) * PAGE_ENTRIES, this.#table.index.end);
      for (let id = page * PAGE_ENTRIES; id < end; id++)
        stored.push(this.has(id) ? this.#table.storedFormOf(id) : "null");
      const bytes = Buffer.from(`[${stored.join(",")}]`);
      if (page < this.#storedPages) checkpoint.put("kinds", String(page), bytes);
      else await checkpoint.putAhead("kinds", String(page), bytes);
      if (slicer.due) await slicer.yield();
    }
    for (const name of this.#changedMetrics) {
      const about = this.#metrics.get(name)?.about;
      if (about) checkpoint.putJson("metrics", keyFor(name), { name, about });
      else checkpoint.remove("metrics", keyFor(name));
      if (slicer.due) await slicer.yield();
    }
    this.#storedPages = this.pages;
    this.#changedPages.clear();
    this.#changedMetrics.clear();
  }

  #place(descriptor: SeriesDescriptor): number {
    const { cluster, metric, type, attributes } = descriptor;
    const prefix = prefixOf([cluster, metric, type]);
    const family = this.#families.get(prefix) ?? { prefix, cluster, metric, type, descriptors: 0 };
    if (family.descriptors++ === 0) this.#families.set(prefix, family);
    const id = this.#table.add(hashOfTerms(termsOf(descriptor)), family, this.#pairs.numbersOf(attributes));
    this.#holders = withRoom(this.#holders, id + 1);
    this.#versions = withRoom(this.#versions, id + 1);
    const known = this.#metrics.get(metric);
    if (known) known.descriptors++;
    return id;
  }

  #metricChanged(name: string): void {
    this.#changedMetrics.add(name);
    this.#descriptions = undefined;
  }
}
