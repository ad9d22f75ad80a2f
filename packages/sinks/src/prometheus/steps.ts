import { setImmediate } from "node:timers/promises";
import type { Histogram, SeriesValue } from "@outturn/model";
import { itself, listsOf, type PagedBatch, type Pages, pagesOf } from "../columns/paged-batch.ts";
import { byNode, type Lists } from "../columns/series-list.ts";
import { isNew, nodeKeyOf, seriesBefore } from "../series.ts";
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
  readonly lists: Lists;
}

/** What one store's batches leave for the next. */
export interface Carried {
  /** The `target_info` series last sent. One ends when its node leaves or its resource changes. */
  targets: readonly SeriesValue[];
  /** The zeros of series that began in batches of which the receiver took nothing, because they came too late. */
  zeros: readonly SeriesValue[];
  /** The nodes of the last snapshot sent, by `nodeKeyOf`. */
  nodes?: ReadonlySet<string>;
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
async function* leadingOf(batch: PagedBatch, { zeros, nodes }: Omit<Carried, "targets">): Pages<SeriesValue> {
  const carried = new Set(zeros.map(keyOf));
  const isBack = byNode((cluster, node) => node !== undefined && nodes?.has(nodeKeyOf(cluster, node)) === false);
  yield* pagesOf(zeros, itself);
  for await (const page of batch.changes((cluster, node, began) => began || batch.afterGap || isBack(cluster, node))) {
    yield page
      .filter(({ series }) => carried.size === 0 || !carried.has(keyOf(series)))
      .map(({ series, increase }) => (isNew(series, increase) ? zeroOf(series) : seriesBefore(series, increase)))
      .filter((series) => series !== undefined);
  }
}

/** The zeros to carry on from a batch that was refused whole. */
export async function unsentZerosOf(batch: PagedBatch, { zeros }: Carried): Promise<SeriesValue[]> {
  const all: SeriesValue[] = [];
  for await (const page of leadingOf({ ...batch, afterGap: false }, { zeros })) {
    all.push(...page.slice(0, MOST_CARRIED_ZEROS - all.length));
  }
  return all;
}

function changesOf(batch: PagedBatch): Lists {
  const changes = batch.changes(() => true);
  return listsOf(changes, ({ series }) => series);
}

/** The series that a batch has samples of, each node's in the order of their beginning. */
export async function* everySeriesOf(batch: PagedBatch): Lists {
  for await (const list of batch.current?.lists() ?? changesOf(batch)) {
    yield list;
    await setImmediate();
  }
  yield* listsOf(batch.ended(), itself);
}

function keyOf({ type, metric, cluster, node, attributes }: SeriesValue): string {
  return JSON.stringify([type, metric, cluster, node, attributes]);
}

async function* staleOf(batch: PagedBatch, targets: readonly SeriesValue[]): Pages<SeriesValue> {
  yield* batch.ended();
  yield* pagesOf(targets, itself);
}

export function* stepsOf(batch: PagedBatch, carried: Carried): Iterable<Step> {
  const time = Date.parse(batch.time);
  // The leading samples must come after those of the previous batch.
  const lead = Math.min(ZERO_LEAD_MS, Math.floor((time - Date.parse(batch.since)) / 2));
  if (lead > 0) yield { name: "leading", time: time - lead, lists: listsOf(leadingOf(batch, carried), itself) };

  let infos = carried.targets;
  let gone: SeriesValue[] = [];
  if (batch.current) {
    const found: SeriesValue[] = [];
    yield { name: "current", time, lists: withTargetInfo(batch.current, found) };
    // A series may rise and end in one interval, and then the snapshot lacks its last value.
    yield { name: "ended", time, lists: listsOf(batch.ended(), itself) };
    const kept = new Set(found.map(keyOf));
    gone = infos.filter((info) => !kept.has(keyOf(info)));
    infos = found;
  } else {
    yield { name: "changed", time, lists: changesOf(batch) };
  }
  yield { name: "stale", time: time + 1, lists: listsOf(staleOf(batch, gone), itself) };
  carried.targets = infos;
  if (batch.current) carried.nodes = new Set(batch.current.nodes.map(({ cluster, node }) => nodeKeyOf(cluster, node)));
}
