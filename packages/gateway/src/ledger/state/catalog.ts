import type { Attributes, MetricDescription, SeriesValue } from "@outturn/model";
import { type Checkpoint, keyFor, parseJson, readWhole } from "../../store/checkpoint.ts";
import type { Store } from "../../store/store.ts";
import type { TimeSlicer } from "../../time/time-slicer.ts";

/** Series, streams and kinds are kept and written in pages of this many, so that a checkpoint costs by what changed. */
export const PAGE = 256;

type Written = [cluster: string, metric: string, type: SeriesValue["type"], attributes: Attributes];

/** What names a series, apart from its node and its type. */
export interface Subject {
  readonly cluster: string;
  readonly metric: string;
  readonly attributes: Attributes;
}

/** A series but for its node. All the nodes that have such a series share one Kind. */
export class Kind implements Subject {
  readonly cluster: string;
  readonly metric: string;
  readonly type: SeriesValue["type"];
  readonly attributes: Attributes;
  readonly key: string;
  /** Its place in the catalog, or -1 while it has none. */
  id = -1;
  /** For a gauge, how many listed nodes have it. Counts stay in the catalog for good, as they do in the totals. */
  holders = 0;

  constructor({ cluster, metric, attributes }: Subject, type: SeriesValue["type"]) {
    this.cluster = cluster;
    this.metric = metric;
    this.type = type;
    this.attributes = attributes;
    // Prometheus cannot tell 200 from "200", nor an empty value from none, and would keep only one of two such series.
    const labels = Object.entries(attributes).flatMap(([key, value]) => (value === "" ? [] : [key, String(value)]));
    this.key = JSON.stringify([cluster, metric, type, ...labels]);
  }
}

interface Metric {
  readonly name: string;
  about: MetricDescription;
  kinds: number;
}

/** Every kind of series and every metric that the ledger holds. */
export class Catalog {
  readonly #kinds: (Kind | undefined)[] = [];
  readonly #byKey = new Map<string, Kind>();
  readonly #metrics = new Map<string, Metric>();
  readonly #freeIds: number[] = [];
  readonly #changedPages = new Set<number>();
  readonly #changedMetrics = new Set<string>();
  #released: Kind[] = [];
  #descriptions: Record<string, MetricDescription> | undefined;

  constructor(store: Store, pages: number) {
    for (const { value } of store.range("metrics")) {
      const { name, about } = parseJson<Omit<Metric, "kinds">>(value);
      this.#metrics.set(name, { name, about, kinds: 0 });
    }
    for (let page = 0; page < pages; page++) {
      for (const written of parseJson<(Written | null)[]>(readWhole(store, "kinds", String(page)))) {
        if (!written) this.#freeIds.push(this.#kinds.push(undefined) - 1);
        else {
          const [cluster, metric, type, attributes] = written;
          const kind = new Kind({ cluster, metric: this.#metrics.get(metric)?.name ?? metric, attributes }, type);
          this.#place(kind, this.#kinds.length);
          // Looked at again after the nodes have loaded, in case the last one that held it left just before a stop.
          if (type === "gauge") this.#released.push(kind);
        }
      }
    }
  }

  get size(): number {
    return this.#byKey.size;
  }

  get pages(): number {
    return Math.ceil(this.#kinds.length / PAGE);
  }

  at(id: number): Kind | undefined {
    return this.#kinds[id];
  }

  /** The catalog's own copy of a kind, or the kind itself if there is none. */
  find(kind: Kind): Kind {
    return kind.id >= 0 ? kind : (this.#byKey.get(kind.key) ?? kind);
  }

  /** Enters a kind that `find` gave, if it is new. A metric keeps the first description that it is given. */
  enter(kind: Kind, { unit, description }: MetricDescription): void {
    if (kind.id >= 0) return;
    if (!this.#metrics.has(kind.metric)) {
      this.#metrics.set(kind.metric, { name: kind.metric, about: { unit, description }, kinds: 0 });
      this.#metricChanged(kind.metric);
    }
    this.#place(kind, this.#freeIds.pop() ?? this.#kinds.length);
    this.#changedPages.add(Math.floor(kind.id / PAGE));
  }

  release(gauge: Kind): void {
    if (--gauge.holders === 0) this.#released.push(gauge);
  }

  /** Drops the gauges that no node has held since the last checkpoint. */
  async forgetReleased(slicer: TimeSlicer): Promise<void> {
    const released = this.#released;
    this.#released = [];
    for (const kind of released) {
      if (kind.holders > 0 || kind.id < 0) continue;
      this.#kinds[kind.id] = undefined;
      this.#byKey.delete(kind.key);
      this.#freeIds.push(kind.id);
      this.#changedPages.add(Math.floor(kind.id / PAGE));
      kind.id = -1;
      const metric = this.#metrics.get(kind.metric);
      if (metric && --metric.kinds === 0) {
        this.#metrics.delete(kind.metric);
        this.#metricChanged(kind.metric);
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
      const kinds = this.#kinds.slice(page * PAGE, (page + 1) * PAGE);
      const written = kinds.map(
        (kind): Written | undefined => kind && [kind.cluster, kind.metric, kind.type, kind.attributes],
      );
      checkpoint.put("kinds", String(page), Buffer.from(JSON.stringify(written)));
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

  #place(kind: Kind, id: number): void {
    kind.id = id;
    this.#kinds[id] = kind;
    this.#byKey.set(kind.key, kind);
    const metric = this.#metrics.get(kind.metric);
    if (metric) metric.kinds++;
  }

  #metricChanged(name: string): void {
    this.#changedMetrics.add(name);
    this.#descriptions = undefined;
  }
}
