import { addHistograms, type Histogram, type SeriesValue } from "@outturn/model";
import type { Clock } from "@outturn/runtime";
import type { Store } from "../../store/store.ts";
import { yieldToEventLoop } from "../../time/time-slicer.ts";
import { BatchDraft, type BatchHeader, type BatchPart, DamagedBatch, replay, StoredMetadata } from "./batch.ts";
import type { BatchEntries, HealthChange, IncidentChange } from "./page.ts";
import { SeriesKeys } from "./series-keys.ts";

export interface MergeLimits {
  readonly series: number;
  readonly healthRecords: number;
}

/** What a merged batch may hold. It would otherwise grow for as long as a sink is away and nodes come and go. */
export const MERGE_LIMITS: MergeLimits = { series: 2_000_000, healthRecords: 10_000 };

const ENTRIES_AT_ONCE = 8000;

interface MergedSeries {
  series: SeriesValue;
  /** Undefined for a series that only ended. */
  increase: number | Histogram | undefined;
  ended: boolean;
}

function sumOf(a: number | Histogram | undefined, b: number | Histogram): number | Histogram {
  if (a === undefined) return b;
  if (typeof a === "object" && typeof b === "object") return addHistograms(a, b);
  return (typeof a === "number" ? a : a.count) + (typeof b === "number" ? b : b.count);
}

/** Keeps, for each series, the sum of its increases and its latest value. */
class Merger implements BatchEntries {
  readonly series = new Map<string, MergedSeries>();
  readonly healthChanges: HealthChange[] = [];
  readonly incidentChanges = new Map<string, IncidentChange>();
  dropped = 0;
  readonly #limits: MergeLimits;
  readonly #keys = new SeriesKeys();

  constructor(limits: MergeLimits) {
    this.#limits = limits;
  }

  add(series: SeriesValue, increase: number | Histogram): void {
    const merged = this.#update(series, false);
    if (merged) merged.increase = sumOf(merged.increase, increase);
    else if (series.node !== undefined) this.dropped++;
  }

  end(series: SeriesValue): void {
    this.#update(series, true);
  }

  health(change: HealthChange): void {
    if (this.healthChanges.push(change) <= this.#limits.healthRecords) return;
    this.healthChanges.shift();
    this.dropped++;
  }

  /** Keeps the latest change of each kind for each incident, in their order. */
  incident(change: IncidentChange): void {
    const { notice, incident, previous } = change;
    const key = JSON.stringify([incident.id, notice, previous]);
    this.incidentChanges.delete(key);
    this.incidentChanges.set(key, change);
    if (this.incidentChanges.size <= this.#limits.healthRecords) return;
    const [oldest = ""] = this.incidentChanges.keys();
    this.incidentChanges.delete(oldest);
    this.dropped++;
  }

  #update(latest: SeriesValue, ended: boolean): MergedSeries | undefined {
    const key = this.#keys.keyOf(latest);
    const known = this.series.get(key);
    if (!known && this.series.size >= this.#limits.series) return undefined;
    const merged = { series: this.#keys.interned(latest), increase: known?.increase, ended };
    this.series.set(key, merged);
    return merged;
  }
}

/** Merges several batches into one. Increases are added up and lose their times. Health records are kept unchanged. */
export async function mergeBatches(
  store: Store,
  headers: Iterable<BatchHeader>,
  limits: MergeLimits,
  signal: AbortSignal,
  clock: Clock,
  part: BatchPart = "whole",
): Promise<{ draft: BatchDraft; dropped: number }> {
  const merger = new Merger(limits);
  const names = new StoredMetadata();
  let time = 0;
  let count = 0;
  for (const header of headers) {
    signal.throwIfAborted();
    time = header.time;
    await replay(store, header, merger, names, clock, part).catch((error: unknown) => {
      if (!(error instanceof DamagedBatch)) throw error;
      merger.dropped += header.records;
    });
    if (++count % 1000 === 0) await yieldToEventLoop(clock);
  }

  const draft = new BatchDraft(time, names);
  for (const { series, increase, ended } of merger.series.values()) {
    if (increase !== undefined) draft.add(series, increase);
    if (ended) draft.end(series);
    if (++count % ENTRIES_AT_ONCE === 0) await yieldToEventLoop(clock);
  }
  for (const change of merger.healthChanges) draft.health(change);
  for (const change of merger.incidentChanges.values()) draft.incident(change);
  return { draft, dropped: merger.dropped };
}
