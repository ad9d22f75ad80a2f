import { setImmediate } from "node:timers/promises";
import type { Batch, Histogram, SeriesValue } from "@outturn/model";
import { isNew, type Pages, pagesOf, seriesBefore, seriesOf } from "../series.ts";
import { withTargetInfo } from "./target-info.ts";

/** How far before its first sample a series gets its zero, at most. */
const ZERO_LEAD_MS = 1000;

/** The most zeros that are kept from batches that came too late. */
const MOST_CARRIED_ZEROS = 100_000;

/**
 * Samples of one time, at most one for each series. A receiver takes a series' samples only in order, and refuses
 * a whole request for one that is not, so each step has requests of its own and ends before the next begins.
 */
export interface Step {
  readonly name: "leading" | "changed" | "current" | "ended" | "stale";
  readonly time: number;
  readonly pages: Pages;
}

/** What one store's batches leave for the next. */
export interface Carried {
  /** The `target_info` series last sent. One ends when its node leaves or its resource changes. */
  targets: readonly SeriesValue[];
  /** The zeros of series that began in batches of which the receiver took nothing, because they came too late. */
  zeros: readonly SeriesValue[];
  /** The nodes of the last snapshot sent, by `nodeOf`. */
  nodes?: ReadonlySet<string>;
}

function nodeOf({ cluster, node }: Pick<SeriesValue, "cluster" | "node">): string {
  return `${cluster.length} ${cluster}${node}`;
}

function emptied(histogram: Histogram): Histogram {
  if ("bounds" in histogram) return { ...histogram, count: 0, sum: 0, counts: histogram.counts.map(() => 0) };
  const none = { offset: 0, counts: [] };
  return { ...histogram, count: 0, sum: 0, zeroCount: 0, positive: none, negative: none };
}

function zeroOf(series: SeriesValue): SeriesValue {
  return series.type === "histogram" ? { ...series, value: emptied(series.value) } : { ...series, value: 0 };
}

/**
 * `increase()` needs a sample before a rise. A new series gets a zero, and after a gap every other series that rose
 * gets the value that it had. So does a series of a node that had left the list and is back.
 */
async function* leadingOf({ records, sums, afterGap }: Batch, { zeros, nodes }: Omit<Carried, "targets">): Pages {
  const carried = new Set(zeros.map(keyOf));
  const before = (series: SeriesValue | undefined, increase: number | Histogram): SeriesValue | undefined => {
    if (!series || (carried.size > 0 && carried.has(keyOf(series)))) return undefined;
    if (isNew(series, increase)) return zeroOf(series);
    const isBack = series.node !== undefined && nodes?.has(nodeOf(series)) === false;
    return afterGap || isBack ? seriesBefore(series, increase) : undefined;
  };
  yield* pagesOf(zeros, (zero) => zero);
  yield* pagesOf(records, (record) =>
    "increase" in record ? before(seriesOf(record, "total"), record.increase) : undefined,
  );
  yield* pagesOf(sums, (sum) => before(sum, sum.increase));
}

/** The zeros to carry on from a batch that was refused whole. */
export async function unsentZerosOf(batch: Batch, { zeros }: Carried): Promise<SeriesValue[]> {
  const all: SeriesValue[] = [];
  for await (const page of leadingOf({ ...batch, afterGap: false }, { zeros })) {
    all.push(...page.slice(0, MOST_CARRIED_ZEROS - all.length));
  }
  return all;
}

async function* changesOf({ records, sums }: Batch): Pages {
  yield* pagesOf(records, (record) => seriesOf(record, "total"));
  yield* pagesOf(sums, (sum) => sum);
}

/** The series that a batch has samples of, each node's in the order of their beginning. */
export async function* everySeriesOf(batch: Batch): Pages {
  for await (const page of batch.current?.series() ?? changesOf(batch)) {
    yield page;
    await setImmediate();
  }
  yield* pagesOf(batch.ended, (series) => series);
}

function keyOf({ type, metric, cluster, node, attributes }: SeriesValue): string {
  return JSON.stringify([type, metric, cluster, node, attributes]);
}

export function* stepsOf(batch: Batch, carried: Carried): Iterable<Step> {
  const time = Date.parse(batch.time);
  // The leading samples must come after those of the previous batch.
  const lead = Math.min(ZERO_LEAD_MS, Math.floor((time - Date.parse(batch.since)) / 2));
  if (lead > 0) yield { name: "leading", time: time - lead, pages: leadingOf(batch, carried) };

  let infos = carried.targets;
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
  carried.targets = infos;
  if (batch.current) carried.nodes = new Set(batch.current.nodes.map(nodeOf));
}
