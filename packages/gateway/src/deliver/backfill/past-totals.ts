import { METRICS, type MetricDescription, type NodeResource, type SeriesValue } from "@outturn/model";
import type { Clock } from "@outturn/runtime";
import {
  byNode,
  clusterAt,
  histogramAt,
  ListBuilder,
  type Lists,
  nodeKeyOf,
  type PagedSnapshot,
  SeriesList,
  valueBefore,
} from "@outturn/sinks/paged";
import type { Store } from "../../store/store.ts";
import { OWN_CLUSTER } from "../../telemetry/own-metrics.ts";
import { yieldToEventLoop } from "../../time/time-slicer.ts";
import { type BatchHeader, DamagedBatch, StoredMetadata, visitPages } from "../outbox/batch.ts";
import { MERGE_LIMITS } from "../outbox/merge.ts";
import type { Figure } from "../outbox/page.ts";
import type { PageReader } from "../outbox/page-reader.ts";
import { Figures, SeriesIndex } from "../outbox/series-index.ts";
import { SERIES_AT_A_TIME } from "../snapshot-lists.ts";

/** What a snapshot held that no batch records. */
export interface Unrecorded {
  readonly nodes: readonly NodeResource[];
  readonly series: readonly SeriesValue[];
}

/** The flags of an override. */
const IN_BASE = 2;
/** Its node has left the list. If the node returns, so does the series, and no batch says so. */
const HAS_ENDED = 4;

function nodeTest(nodes: readonly NodeResource[]): (cluster: string, node: string | undefined) => boolean {
  const keys = new Set(nodes.map(({ cluster, node }) => nodeKeyOf(cluster, node)));
  return byNode((cluster, node) => node === undefined || keys.has(nodeKeyOf(cluster, node)));
}

/**
 * The value of every series at a batch of a backlog. It is a later snapshot, the base, with an override for each series
 * that the backlog changes. `rewind` sets the overrides to what they were before the backlog, and `advance` applies one
 * batch after another. So a backlog of any length costs the memory of one snapshot.
 */
export class PastTotals {
  readonly #base: PagedSnapshot;
  readonly #store: Store;
  readonly #clock: Clock;
  readonly #index = new SeriesIndex(MERGE_LIMITS.series);
  /** A series has no figure while it does not exist, or is a gauge whose value is not known. */
  readonly #overrides = new Figures();
  readonly #names = new StoredMetadata();
  /** The time of the last batch applied. */
  time: number | undefined;

  constructor(base: PagedSnapshot, store: Store, clock: Clock) {
    this.#base = base;
    this.#store = store;
    this.#clock = clock;
  }

  /** Whether more series have changed than it may hold. Its snapshots are then wrong. */
  get isOverfull(): boolean {
    return this.#index.isFull;
  }

  /** Undoes these batches, which must be all from some point up to the base, oldest first. */
  async rewind(headers: Iterable<BatchHeader>, signal: AbortSignal): Promise<void> {
    for (const header of headers) {
      signal.throwIfAborted();
      await this.#visit(header, (row) => {
        const { size } = this.#index;
        if (this.#index.slotOf(row) < size) return;
        if (row.hasEnded) this.#overrides.set(size, row.value);
        else if (row.type !== "gauge") this.#overrides.set(size, valueBefore(row.value, row.increase));
      });
    }
  }

  /** Takes the values from the snapshot just before the backlog. A batch does not say what a gauge was before it. */
  async startFrom(previous: PagedSnapshot): Promise<void> {
    for await (const list of previous.lists()) {
      list.each((columns, row) => {
        const slot = this.#index.find(columns, row);
        if (slot >= 0) this.#overrides.set(slot, histogramAt(columns, row) ?? columns.values[row]);
      });
      await yieldToEventLoop(this.#clock);
    }
  }

  async advance(header: BatchHeader): Promise<void> {
    await this.#visit(header, (row) => {
      const slot = this.#index.slotOf(row);
      this.#overrides.set(slot, row.hasEnded && row.type === "gauge" ? undefined : row.value);
      this.#overrides.mark(slot, HAS_ENDED, row.hasEnded);
    });
    this.time = header.time;
  }

  /** Good until the next `advance`. Without `unrecorded`, the node list is the base's nodes that had begun by then. */
  snapshot(unrecorded: Unrecorded | undefined, described: Readonly<Record<string, MetricDescription>>): PagedSnapshot {
    const nodes = unrecorded?.nodes ?? this.#base.nodes.filter(({ start }) => start <= (this.time ?? 0));
    const metrics = { ...this.#base.metrics, ...described, ...Object.fromEntries(this.#names.metrics) };
    return { metrics, nodes, lists: () => this.#lists(nodes, unrecorded) };
  }

  async *#lists(nodes: readonly NodeResource[], unrecorded: Unrecorded | undefined): Lists {
    const index = this.#index;
    const overrides = this.#overrides;
    const isListed = nodeTest(nodes);
    const currentAt = (slot: number, cluster: string, node: string | undefined): Figure | undefined =>
      !(unrecorded || overrides.has(slot, HAS_ENDED)) || isListed(cluster, node) ? overrides.get(slot) : undefined;

    yield SeriesList.of(unrecorded?.series ?? []);
    for await (const list of this.#base.lists()) {
      // The series keep the base's ids, under which a sink has their labels already.
      const past = new ListBuilder();
      list.each((columns, row) => {
        const { descriptors, node } = columns;
        const id = columns.ids[row] as number;
        const cluster = clusterAt(columns, row);
        const slot = index.find(columns, row);
        if (slot >= 0) {
          overrides.mark(slot, IN_BASE, true);
          const value = currentAt(slot, cluster, node);
          if (value !== undefined) past.add(descriptors, id, node, value);
        } else if (descriptors.metricOf(id) !== METRICS.nodeSilent && isListed(cluster, node)) {
          past.list.push(columns, row);
        }
      });
      yield past.list;
    }
    for (let start = 0; start < index.size; start += SERIES_AT_A_TIME) {
      const gone = new ListBuilder();
      for (let slot = start; slot < Math.min(index.size, start + SERIES_AT_A_TIME); slot++) {
        if (overrides.has(slot, IN_BASE)) continue;
        const value = currentAt(slot, index.clusterOf(index.idAt(slot)), index.nodeAt(slot));
        if (value !== undefined) gone.add(index, index.idAt(slot), index.nodeAt(slot), value);
      }
      if (gone.list.length === 0) continue;
      yield gone.list;
      await yieldToEventLoop(this.#clock);
    }
  }

  /** Hands over the rows of a batch's series, while there is room for them. */
  async #visit(header: BatchHeader, visit: (row: PageReader) => void): Promise<void> {
    await visitPages(this.#store, header, this.#clock, "whole", (row) => {
      while (row.next() && !this.isOverfull) {
        // A batch says when an unrecorded series ends, and nothing else about it.
        const isUnrecorded = row.hasEnded && (row.metric === METRICS.nodeSilent || row.cluster === OWN_CLUSTER);
        if (!row.isHealth && !isUnrecorded) visit(row);
      }
      this.#names.learn(row);
    }).catch((error: unknown) => {
      // The sender counts the damage when it reads the batch.
      if (!(error instanceof DamagedBatch)) throw error;
    });
  }
}
