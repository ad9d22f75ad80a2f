import type { Batch, Histogram, OutturnRecord, SeriesValue } from "@outturn/model";
import { type Pages, pagesOf, seriesOf } from "../series.ts";
import { withTargetInfo } from "./target-info.ts";

/** How far before its first sample a series gets its zero, at most. */
const ZERO_LEAD_MS = 1000;

/**
 * Samples of one time, at most one for each series. A receiver takes a series' samples only in order, and refuses
 * a whole request for one that is not, so each step has requests of its own and ends before the next begins.
 */
export interface Step {
  readonly name: "zeros" | "changed" | "current" | "ended" | "stale";
  readonly time: number;
  readonly pages: Pages;
}

/** Increases that were added up in a merge may miss their total by a rounding. */
function isWhole(increase: number, total: number): boolean {
  return increase >= total * (1 - 1e-12);
}

function emptied(histogram: Histogram): Histogram {
  if ("bounds" in histogram) return { ...histogram, count: 0, sum: 0, counts: histogram.counts.map(() => 0) };
  const none = { offset: 0, counts: [] };
  return { ...histogram, count: 0, sum: 0, zeroCount: 0, positive: none, negative: none };
}

function zeroOf(series: SeriesValue | undefined): SeriesValue | undefined {
  if (series?.type === "histogram") return { ...series, value: emptied(series.value) };
  if (series?.type !== "counter") return undefined;
  const { metric, cluster, node, attributes } = series;
  return { metric, cluster, node, attributes, type: "counter", value: 0 };
}

function isFirst(record: OutturnRecord): boolean {
  if (record.type === "counter") return isWhole(record.increase, record.total);
  return record.type === "histogram" && isWhole(record.increase.count, record.total.count);
}

async function* zerosOf({ records, sums }: Batch): Pages {
  yield* pagesOf(records, (record) => (isFirst(record) ? zeroOf(seriesOf(record, "total")) : undefined));
  yield* pagesOf(sums, (sum) =>
    isWhole(sum.increase, sum.type === "histogram" ? sum.value.count : sum.value) ? zeroOf(sum) : undefined,
  );
}

async function* changesOf({ records, sums }: Batch): Pages {
  yield* pagesOf(records, (record) => seriesOf(record, "total"));
  yield* pagesOf(sums, (sum) => sum);
}

function keyOf({ cluster, node, attributes }: SeriesValue): string {
  return JSON.stringify([cluster, node, attributes]);
}

/** The `target_info` series last sent for one store. One ends when its node leaves or its resource changes. */
export interface Targets {
  sent: readonly SeriesValue[];
}

export function* stepsOf(batch: Batch, targets: Targets): Iterable<Step> {
  const time = Date.parse(batch.time);
  // `increase()` misses a series' first sample, so a zero goes before it, but after the previous batch.
  const lead = Math.min(ZERO_LEAD_MS, Math.floor((time - Date.parse(batch.since)) / 2));
  if (lead > 0) yield { name: "zeros", time: time - lead, pages: zerosOf(batch) };

  let infos = targets.sent;
  let gone = batch.ended;
  if (batch.current) {
    const found: SeriesValue[] = [];
    yield { name: "current", time, pages: withTargetInfo(batch.current, found) };
    // A series may rise and end in one interval, and then the snapshot lacks its last value.
    yield { name: "ended", time, pages: pagesOf(batch.ended, (series) => series) };
    const kept = new Set(found.map(keyOf));
    gone = [...gone, ...infos.filter((info) => !kept.has(keyOf(info)))];
    infos = found;
  } else {
    yield { name: "changed", time, pages: changesOf(batch) };
  }
  yield { name: "stale", time: time + 1, pages: pagesOf(gone, (series) => series) };
  targets.sent = infos;
}
