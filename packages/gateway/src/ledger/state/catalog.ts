import type { Attributes, MetricDescription, SeriesValue } from "@outturn/model";
import { type Checkpoint, keyFor, parseJson, readWhole } from "../../store/checkpoint.ts";
import type { Store } from "../../store/store.ts";
import type { TimeSlicer } from "../../time/time-slicer.ts";

/** Series, streams and descriptors are stored in pages of this many, so a checkpoint writes only pages that changed. */
export const PAGE_ENTRIES = 256;

type StoredDescriptor = [cluster: string, metric: string, type: SeriesValue["type"], attributes: Attributes];

/** What names a series, apart from its node and its type. */
export interface SeriesLabels {
  readonly cluster: string;
  readonly metric: string;
  readonly attributes: Attributes;
}

/** A metric and its attributes, shared by every node that reports them. */
export class SeriesDescriptor implements SeriesLabels {
  readonly cluster: string;
  readonly metric: string;
  readonly type: SeriesValue["type"];
  readonly attributes: Attributes;
  readonly key: string;
  /** Its place in the catalog, or -1 while it has none. */
  id = -1;
  /** For a gauge, how many listed nodes have it. Counters and histograms never leave the catalog. */
  holders = 0;

  constructor({ cluster, metric, attributes }: SeriesLabels, type: SeriesValue["type"]) {
    this.cluster = cluster;
    this.metric = metric;
    this.type = type;
    this.attributes = attributes;
    // Prometheus cannot tell 200 from "200", nor an empty value from none, and would keep only one of two such series.
    const pairs = Object.entries(attributes).flatMap(([key, value]) => (value === "" ? [] : [key, String(value)]));
    this.key = JSON.stringify([cluster, metric, type, ...pairs]);
  }
}

interface CatalogMetric {
  readonly name: string;
  about: MetricDescription;
  descriptors: number;
}

/** Every series descriptor and every metric that the ledger holds. */
export class Catalog {
  readonly #descriptors: (SeriesDescriptor | undefined)[] = [];
  readonly #byKey = new Map<string, SeriesDescriptor>();
  readonly #metrics = new Map<string, CatalogMetric>();
  readonly #freeIds: number[] = [];
  readonly #changedPages = new Set<number>();
  readonly #changedMetrics = new Set<string>();
  #released: SeriesDescriptor[] = [];
  #descriptions: Record<string, MetricDescription> | undefined;

  constructor(store: Store, pages: number) {
    for (const { value } of store.range("metrics")) {
      const { name, about } = parseJson<Omit<CatalogMetric, "descriptors">>(value);
      this.#metrics.set(name, { name, about, descriptors: 0 });
    }
    for (let page = 0; page < pages; page++) {
      for (const stored of parseJson<(StoredDescriptor | null)[]>(readWhole(store, "kinds", String(page)))) {
        if (!stored) this.#freeIds.push(this.#descriptors.push(undefined) - 1);
        else {
          const [cluster, metric, type, attributes] = stored;
          const descriptor = new SeriesDescriptor(
            { cluster, metric: this.#metrics.get(metric)?.name ?? metric, attributes },
            type,
          );
          this.#place(descriptor, this.#descriptors.length);
          // Check it again once the nodes have loaded: its last holder may have left just before a stop.
          if (type === "gauge") this.#released.push(descriptor);
        }
      }
    }
  }

  get size(): number {
    return this.#byKey.size;
  }

  get pages(): number {
    return Math.ceil(this.#descriptors.length / PAGE_ENTRIES);
  }

  at(id: number): SeriesDescriptor | undefined {
    return this.#descriptors[id];
  }

  /** The catalog's own copy of a descriptor, or the argument if there is none. */
  find(descriptor: SeriesDescriptor): SeriesDescriptor {
    return descriptor.id >= 0 ? descriptor : (this.#byKey.get(descriptor.key) ?? descriptor);
  }

  /** Adds a descriptor that `find` returned, if it is new. A metric keeps the first description that it is given. */
  enter(descriptor: SeriesDescriptor, { unit, description }: MetricDescription): void {
    if (descriptor.id >= 0) return;
    if (!this.#metrics.has(descriptor.metric)) {
      this.#metrics.set(descriptor.metric, { name: descriptor.metric, about: { unit, description }, descriptors: 0 });
      this.#metricChanged(descriptor.metric);
    }
    this.#place(descriptor, this.#freeIds.pop() ?? this.#descriptors.length);
    this.#changedPages.add(Math.floor(descriptor.id / PAGE_ENTRIES));
  }

  release(gauge: SeriesDescriptor): void {
    if (--gauge.holders === 0) this.#released.push(gauge);
  }

  /** Drops the gauges that no node has held since the last checkpoint. */
  async forgetReleased(slicer: TimeSlicer): Promise<void> {
    const released = this.#released;
    this.#released = [];
    for (const descriptor of released) {
      if (descriptor.holders > 0 || descriptor.id < 0) continue;
      this.#descriptors[descriptor.id] = undefined;
      this.#byKey.delete(descriptor.key);
      this.#freeIds.push(descriptor.id);
      this.#changedPages.add(Math.floor(descriptor.id / PAGE_ENTRIES));
      descriptor.id = -1;
      const metric = this.#metrics.get(descriptor.metric);
      if (metric && --metric.descriptors === 0) {
        this.#metrics.delete(descriptor.metric);
        this.#metricChanged(descriptor.metric);
      }
      if (slicer.due) await slicer.yield();
    }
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
      const descriptors = this.#descriptors.slice(page * PAGE_ENTRIES, (page + 1) * PAGE_ENTRIES);
      const stored = descriptors.map(
        (descriptor): StoredDescriptor | undefined =>
          descriptor && [descriptor.cluster, descriptor.metric, descriptor.type, descriptor.attributes],
      );
      checkpoint.put("kinds", String(page), Buffer.from(JSON.stringify(stored)));
      if (slicer.due) await slicer.yield();
    }
    for (const name of this.#changedMetrics) {
      const about = this.#metrics.get(name)?.about;
      if (about) checkpoint.putJson("metrics", keyFor(name), { name, about });
      else checkpoint.remove("metrics", keyFor(name));
      if (slicer.due) await slicer.yield();
    }
    this.#changedPages.clear();
    this.#changedMetrics.clear();
  }

  #place(descriptor: SeriesDescriptor, id: number): void {
    descriptor.id = id;
    this.#descriptors[id] = descriptor;
    this.#byKey.set(descriptor.key, descriptor);
    const metric = this.#metrics.get(descriptor.metric);
    if (metric) metric.descriptors++;
  }

  #metricChanged(name: string): void {
    this.#changedMetrics.add(name);
    this.#descriptions = undefined;
  }
}
