// A batch as the built-in sinks read it: a page at a time, and only the parts that they ask for. The gateway makes one
// straight from its outbox. Any other caller gives a plain batch, which `pagedOf` presents in the same way.
import { setImmediate } from "node:timers/promises";
import {
  type Batch,
  type Histogram,
  type OutturnRecord,
  type SeriesValue,
  type Snapshot,
  seriesAt,
} from "@outturn/model";
import { isNew, seriesOf } from "../series.ts";
import type { Sink } from "../sink.ts";
import { type Lists, SeriesList } from "./series-list.ts";

const PAGE = 4000;

export type Pages<Item> = AsyncIterable<readonly Item[]>;

export interface PagedSnapshot extends Omit<Snapshot, "series"> {
  lists(): Lists;
}

/** A series that changed, with its total. The increase of a sum over nodes is a count even for a histogram. */
export interface SeriesChange {
  readonly series: SeriesValue;
  /** Zero for a gauge. */
  readonly increase: number | Histogram;
}

/** Chooses changes before any object is made of them. `node` is undefined for a sum over nodes. */
export type ChangePicker = (cluster: string, node: string | undefined, isNew: boolean) => boolean;

/** Each reading gives the same items in the same order. */
export interface PagedBatch extends Omit<Batch, "records" | "sums" | "ended" | "current"> {
  /** How many of each it has. The health records are among the records. */
  readonly counts: Readonly<Record<"records" | "health" | "sums" | "ended", number>>;
  readonly current?: PagedSnapshot | undefined;
  /** Its records, without the first `skipped`. */
  records(skipped: number): Pages<OutturnRecord>;
  /** The series of its records, and its sums. */
  changes(picks: ChangePicker): Pages<SeriesChange>;
  ended(): Pages<SeriesValue>;
}

/** What `pick` finds in a list of any length, letting the event loop run between pages. */
export async function* pagesOf<From, To>(
  items: readonly From[],
  pick: (item: From) => To | undefined,
  skipped = 0,
): Pages<To> {
  for (let start = skipped; start < items.length; start += PAGE) {
    if (start > skipped) await setImmediate();
    yield items
      .slice(start, start + PAGE)
      .map(pick)
      .filter((item) => item !== undefined);
  }
}

/** The series that `pick` finds in pages. */
export async function* listsOf<Item>(pages: Pages<Item>, pick: (item: Item) => SeriesValue | undefined): Lists {
  for await (const page of pages) yield SeriesList.of(page.map(pick).filter((series) => series !== undefined));
}

/** Cuts pages into parts of at most `most` items. */
export async function* partsOf<Item>(pages: Pages<Item>, most: number): Pages<Item> {
  for await (const page of pages) {
    for (let start = 0; start < page.length; start += most) yield page.slice(start, start + most);
  }
}

export function itself<Item>(item: Item): Item {
  return item;
}

export function pagedSnapshotOf(snapshot: Snapshot): PagedSnapshot {
  return { metrics: snapshot.metrics, nodes: snapshot.nodes, lists: () => listsOf(snapshot.series(), itself) };
}

export function plainSnapshotOf(snapshot: PagedSnapshot): Snapshot {
  return {
    metrics: snapshot.metrics,
    nodes: snapshot.nodes,
    async *series(): Pages<SeriesValue> {
      for await (const list of snapshot.lists()) yield list.map(seriesAt);
    },
  };
}

function pagedOf(batch: Batch): PagedBatch {
  const { id, time, since, metrics, nodes, partition, afterGap, records, sums = [], ended = [], current } = batch;
  const health = records.reduce((count, { type }) => count + Number(type === "health"), 0);
  return {
    ...{ id, time, since, metrics, nodes, partition, afterGap },
    counts: { records: records.length, health, sums: sums.length, ended: ended.length },
    current: current && pagedSnapshotOf(current),
    records: (skipped) => pagesOf(records, itself, skipped),
    async *changes(picks): Pages<SeriesChange> {
      const picked = (series: SeriesValue | undefined, increase: number | Histogram): SeriesChange | undefined =>
        series && picks(series.cluster, series.node, isNew(series, increase)) ? { series, increase } : undefined;
      yield* pagesOf(records, (one) => picked(seriesOf(one, "total"), "increase" in one ? one.increase : 0));
      yield* pagesOf(sums, (sum) => picked(sum, sum.increase));
    },
    ended: () => pagesOf(ended, itself),
  };
}

/** A built-in sink. It keeps the public contract, and has one way of sending for both kinds of batch. */
export abstract class PagedSink implements Sink {
  abstract sendPaged(batch: PagedBatch, signal: AbortSignal, now?: number): Promise<void>;

  skipsPaged(_batch: PagedBatch): boolean {
    return false;
  }

  async send(batch: Batch, signal: AbortSignal, now?: number): Promise<void> {
    await this.sendPaged(pagedOf(batch), signal, now);
  }

  skips(batch: Batch): boolean {
    return this.skipsPaged(pagedOf(batch));
  }
}
