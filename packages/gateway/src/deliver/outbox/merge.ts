import { addHistograms } from "@outturn/model";
import type { Clock } from "@outturn/runtime";
import type { Store } from "../../store/store.ts";
import { yieldToEventLoop } from "../../time/time-slicer.ts";
import { BatchDraft, type BatchHeader, type BatchPart, DamagedBatch, StoredMetadata, visitPages } from "./batch.ts";
import type { Figure, HealthChange, IncidentChange } from "./page.ts";
import type { PageReader } from "./page-reader.ts";
import { Figures, SeriesIndex } from "./series-index.ts";

export interface MergeLimits {
  readonly series: number;
  readonly healthRecords: number;
}

/** What a merged batch may hold. It would otherwise grow for as long as a sink is away and nodes come and go. */
export const MERGE_LIMITS: MergeLimits = { series: 2_000_000, healthRecords: 10_000 };

const ENTRIES_AT_ONCE = 4000;

/** A flag of a series whose last row was its end. */
const HAS_ENDED = 2;

function sumOf(a: Figure | undefined, b: Figure): Figure {
  if (a === undefined) return b;
  if (typeof a === "object" && typeof b === "object") return addHistograms(a, b);
  return (typeof a === "number" ? a : a.count) + (typeof b === "number" ? b : b.count);
}

/** Keeps, for each series, the sum of its increases and its latest value. */
class Merger {
  readonly index: SeriesIndex;
  readonly values = new Figures();
  /** A series that only ended has none. */
  readonly increases = new Figures();
  readonly healthChanges: HealthChange[] = [];
  readonly incidentChanges = new Map<string, IncidentChange>();
  dropped = 0;
  readonly #limits: MergeLimits;

  constructor(limits: MergeLimits) {
    this.#limits = limits;
    this.index = new SeriesIndex(limits.series);
  }

  series(row: PageReader): void {
    const { hasEnded, value } = row;
    const slot = this.index.slotOf(row);
    if (slot < 0) {
      if (!hasEnded && row.node !== undefined) this.dropped++;
      return;
    }
    this.values.set(slot, value);
    this.values.mark(slot, HAS_ENDED, hasEnded);
    if (!hasEnded) this.increases.set(slot, sumOf(this.increases.get(slot), row.increase));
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
    await visitPages(store, header, clock, part, (page, number) => {
      while (part === "whole" && page.next()) {
        if (page.isHealth) merger.health(page.health);
        else merger.series(page);
      }
      if (header.incidentPages?.includes(number)) for (const change of page.incidents) merger.incident(change);
      names.learn(page);
    }).catch((error: unknown) => {
      if (!(error instanceof DamagedBatch)) throw error;
      merger.dropped += header.records;
    });
    if (++count % 1000 === 0) await yieldToEventLoop(clock);
  }

  const draft = new BatchDraft(time, names);
  const { index, values, increases } = merger;
  for (let slot = 0; slot < index.size; slot++) {
    const value = values.get(slot) as Figure;
    const increase = increases.get(slot);
    if (increase !== undefined) draft.addRow(index, index.idAt(slot), index.nodeAt(slot), value, increase);
    if (values.has(slot, HAS_ENDED)) draft.end(index.seriesAt(slot, value));
    if (++count % ENTRIES_AT_ONCE === 0) await yieldToEventLoop(clock);
  }
  for (const change of merger.healthChanges) draft.health(change);
  for (const change of merger.incidentChanges.values()) draft.incident(change);
  return { draft, dropped: merger.dropped };
}
