import { METRICS, type MetricDescription, type NodeResource, type SeriesValue, type Snapshot } from "@outturn/model";
import type { Clock } from "@outturn/runtime";
import { seriesBefore } from "@outturn/sinks";
import type { Store } from "../../store/store.ts";
import { OWN_CLUSTER } from "../../telemetry/own-metrics.ts";
import { yieldToEventLoop } from "../../time/time-slicer.ts";
import { type BatchHeader, DamagedBatch, replay, StoredMetadata } from "../outbox/batch.ts";
import { MERGE_LIMITS } from "../outbox/merge.ts";
import { SeriesKeys } from "../outbox/series-keys.ts";

const SERIES_AT_A_TIME = 2000;

/** What a snapshot held that no batch records. */
export interface Unrecorded {
  readonly nodes: readonly NodeResource[];
  readonly series: readonly SeriesValue[];
}

interface Override {
  /** Undefined while the series does not exist, or is a gauge whose value is not known. */
  series: SeriesValue | undefined;
  isInBase: boolean;
  /** Its node has left the list. If the node returns, so does the series, and no batch says so. */
  hasEnded?: boolean;
}

/** Takes a batch's entries. `increase` is undefined for a series that ended. */
type Visitor = (series: SeriesValue, increase: Parameters<typeof seriesBefore>[1] | undefined) => void;

function nodeTest(nodes: readonly NodeResource[]): (series: SeriesValue) => boolean {
  const byCluster = new Map<string, Set<string>>();
  for (const { cluster, node } of nodes) byCluster.set(cluster, (byCluster.get(cluster) ?? new Set()).add(node));
  return ({ cluster, node }) => node === undefined || byCluster.get(cluster)?.has(node) === true;
}

/**
 * The value of every series at a batch of a backlog. It is a later snapshot, the base, with an override for each series
 * that the backlog changes. `rewind` sets the overrides to what they were before the backlog, and `advance` applies one
 * batch after another. So a backlog of any length costs the memory of one snapshot.
 */
export class PastTotals {
  readonly #base: Snapshot;
  readonly #store: Store;
  readonly #clock: Clock;
  readonly #keys = new SeriesKeys();
  readonly #overrides = new Map<string, Override>();
  readonly #names = new StoredMetadata();
  /** The time of the last batch applied. */
  time: number | undefined;

  constructor(base: Snapshot, store: Store, clock: Clock) {
    this.#base = base;
    this.#store = store;
    this.#clock = clock;
  }

  /** Whether more series have changed than it may hold. Its snapshots are then wrong. */
  get isOverfull(): boolean {
    return this.#overrides.size >= MERGE_LIMITS.series;
  }

  /** Undoes these batches, which must be all from some point up to the base, oldest first. */
  async rewind(headers: Iterable<BatchHeader>, signal: AbortSignal): Promise<void> {
    for (const header of headers) {
      signal.throwIfAborted();
      await this.#visit(header, (series, increase) => {
        const key = this.#keys.keyOf(series);
        if (this.#overrides.has(key)) return;
        const before = increase === undefined ? series : seriesBefore(series, increase);
        this.#overrides.set(key, { series: before && this.#keys.interned(before), isInBase: false });
      });
    }
  }

  /** Takes the values from the snapshot just before the backlog. A batch does not say what a gauge was before it. */
  async startFrom(previous: Snapshot): Promise<void> {
    for await (const page of previous.series()) {
      for (const series of page) {
        const override = this.#overrides.get(this.#keys.keyOf(series));
        if (override) override.series = series;
      }
      await yieldToEventLoop(this.#clock);
    }
  }

  async advance(header: BatchHeader): Promise<void> {
    await this.#visit(header, (series, increase) => {
      const hasEnded = increase === undefined;
      const current = hasEnded && series.type === "gauge" ? undefined : this.#keys.interned(series);
      this.#overrides.set(this.#keys.keyOf(series), { series: current, isInBase: false, hasEnded });
    });
    this.time = header.time;
  }

  /** Good until the next `advance`. Without `unrecorded`, the node list is the base's nodes that had begun by then. */
  snapshot(unrecorded: Unrecorded | undefined, described: Readonly<Record<string, MetricDescription>>): Snapshot {
    const nodes = unrecorded?.nodes ?? this.#base.nodes.filter(({ start }) => start <= (this.time ?? 0));
    const metrics = { ...this.#base.metrics, ...described, ...Object.fromEntries(this.#names.metrics) };
    return { metrics, nodes, series: () => this.#series(nodes, unrecorded) };
  }

  async *#series(nodes: readonly NodeResource[], unrecorded: Unrecorded | undefined): AsyncIterable<SeriesValue[]> {
    const isListed = nodeTest(nodes);
    const currentOf = ({ series, hasEnded }: Override): SeriesValue | undefined =>
      series && (!(unrecorded || hasEnded) || isListed(series)) ? series : undefined;
    let list = [...(unrecorded?.series ?? [])];
    for await (const page of this.#base.series()) {
      for (const series of page) {
        const override = this.#overrides.get(this.#keys.keyOf(series));
        if (override) {
          override.isInBase = true;
          const current = currentOf(override);
          if (current) list.push(current);
        } else if (series.metric !== METRICS.nodeSilent && isListed(series)) list.push(series);
      }
      yield list;
      list = [];
    }
    for (const override of this.#overrides.values()) {
      const series = override.isInBase ? undefined : currentOf(override);
      if (!series || list.push(series) < SERIES_AT_A_TIME) continue;
      yield list;
      list = [];
      await yieldToEventLoop(this.#clock);
    }
    yield list;
  }

  async #visit(header: BatchHeader, visitor: Visitor): Promise<void> {
    const add: Visitor = (series, increase) => {
      if (!this.isOverfull) visitor(series, increase);
    };
    // A batch says when an unrecorded series ends, and nothing else about it.
    const end = (series: SeriesValue): void => {
      if (series.metric !== METRICS.nodeSilent && series.cluster !== OWN_CLUSTER) add(series, undefined);
    };
    await replay(this.#store, header, { add, end, health() {} }, this.#names, this.#clock).catch((error: unknown) => {
      // The sender counts the damage when it reads the batch.
      if (!(error instanceof DamagedBatch)) throw error;
    });
  }
}
