// The two ways in which a sink gets a stored batch: whole, as the plain objects of the sink contract, or page by page.
import type { Batch, IncidentRecord, OutturnRecord, SeriesValue } from "@outturn/model";
import type { Clock } from "@outturn/runtime";
import type { ChangePicker, PagedBatch, Pages, Selection, SeriesChange } from "@outturn/sinks/paged";
import type { Store } from "../../store/store.ts";
import { type BatchHeader, type BatchPart, readPages, StoredMetadata, visitPages } from "./batch.ts";
import type { PageReader } from "./page-reader.ts";
import { type PageSummary, summaryOf } from "./page-summary.ts";

/** What is known of a batch once all of its pages have been looked through. */
type Outline = Pick<Batch, "id" | "time" | "since" | "metrics" | "nodes" | "incidents">;

/** Gathers the outline from the pages. */
class Outliner {
  readonly id: string;
  readonly time: string;
  readonly #header: BatchHeader;
  readonly names = new StoredMetadata();
  readonly #incidents: IncidentRecord[] = [];

  constructor(store: Store, header: BatchHeader) {
    this.id = `${store.id}:${header.label}`;
    this.time = new Date(header.time).toISOString();
    this.#header = header;
  }

  learnIncidents(page: PageReader, number: number): void {
    if (!this.#header.incidentPages?.includes(number)) return;
    for (const change of page.incidents) {
      this.#incidents.push({ v: 1, id: `${this.id}:i${this.#incidents.length}`, ...change });
    }
  }

  outline(): Outline {
    const { id, time } = this;
    const since = new Date(this.#header.since).toISOString();
    const names = { metrics: Object.fromEntries(this.names.metrics), nodes: [...this.names.nodes.values()] };
    return { id, time, since, ...names, ...(this.#incidents.length > 0 && { incidents: this.#incidents }) };
  }
}

function recordAt(row: PageReader, batch: Pick<Batch, "id" | "time">, number: number): OutturnRecord {
  const id = `${batch.id}:${number}`;
  if (row.isHealth) return { v: 1, id, ...row.health };
  const { time } = batch;
  const { type, metric, cluster, node, attributes, value } = row;
  if (type === "gauge") return { v: 1, id, type, metric, cluster, node, attributes, time, value } as OutturnRecord;
  const { increase } = row;
  return { v: 1, id, type, metric, cluster, node, attributes, time, increase, total: value } as OutturnRecord;
}

function countAt({ increase }: PageReader): number {
  return typeof increase === "number" ? increase : increase.count;
}

/** Each call makes objects of its own, so nothing that one sink does to a batch can reach another. */
export async function readBatch(
  store: Store,
  header: BatchHeader,
  clock: Clock,
  part: BatchPart = "whole",
): Promise<Batch> {
  const outliner = new Outliner(store, header);
  const records: OutturnRecord[] = [];
  const sums: Batch["sums"][number][] = [];
  const ended: SeriesValue[] = [];
  await visitPages(store, header, clock, part, (row, number) => {
    outliner.names.learn(row);
    outliner.learnIncidents(row, number);
    while (part === "whole" && row.next()) {
      if (row.isRecord) records.push(recordAt(row, outliner, records.length));
      else if (row.hasEnded) ended.push(row.series());
      else sums.push({ ...row.series(), increase: countAt(row) });
    }
  });
  return { ...outliner.outline(), records, sums, ended };
}

/**
 * Looks through a batch, unless its pages are `known` and there is no filter. Only the pages that hold what a sink asks
 * for are read again, so the batch must stay in the store for as long as the result is used.
 */
export async function openBatch(
  store: Store,
  header: BatchHeader,
  clock: Clock,
  selection?: Pick<Selection, "keeps">,
  known?: readonly PageSummary[],
): Promise<PagedBatch> {
  const outliner = new Outliner(store, header);
  const mustLook = selection !== undefined || !known;
  const pages = mustLook ? [] : [...known];
  await visitPages(store, header, clock, mustLook ? "whole" : "incidents", (page, number) => {
    outliner.learnIncidents(page, number);
    if (mustLook) pages.push(summaryOf(page, selection));
  });
  const firstRecords = [0];
  for (const [number, page] of pages.entries()) {
    outliner.names.learn(page);
    firstRecords.push((firstRecords[number] as number) + page.allRecords);
  }

  /** What `read` makes of the rows that the filter keeps, in the pages that are `wanted`. */
  function items<Item>(
    wanted: (page: PageSummary) => boolean,
    read: (row: PageReader, record: number) => Item | undefined,
  ): Pages<Item> {
    const numbers = pages.flatMap((page, number) => (wanted(page) ? number : []));
    return readPages(store, header, clock, numbers, (row, number) => {
      const { dropped } = pages[number] as PageSummary;
      const found: Item[] = [];
      for (let place = 0, record = firstRecords[number] as number; row.next(); place++) {
        const item = dropped?.[place] ? undefined : read(row, record);
        if (item !== undefined) found.push(item);
        if (row.isRecord) record++;
      }
      return found;
    });
  }

  const total = (what: keyof PageSummary["counts"]): number => pages.reduce((sum, page) => sum + page.counts[what], 0);
  return {
    ...outliner.outline(),
    counts: { records: total("records"), health: total("health"), sums: total("sums"), ended: total("ended") },
    records(skipped: number): Pages<OutturnRecord> {
      let inPages = 0;
      let inFirstPage = skipped;
      const isOwed = ({ counts }: PageSummary): boolean => {
        inPages += counts.records;
        if (inPages <= skipped) inFirstPage = skipped - inPages;
        return inPages > skipped && counts.records > 0;
      };
      return items(isOwed, (row, record) =>
        row.isRecord && inFirstPage-- <= 0 ? recordAt(row, outliner, record) : undefined,
      );
    },
    changes: (picks: ChangePicker): Pages<SeriesChange> =>
      items(
        ({ hasNew, nodes }) => hasNew || nodes.some(([cluster, node]) => picks(cluster, node ?? undefined, false)),
        (row) => {
          if (row.isHealth || row.hasEnded || !picks(row.cluster, row.node, row.isNew)) return undefined;
          return { series: row.series(), increase: row.node === undefined ? countAt(row) : row.increase };
        },
      ),
    ended: (): Pages<SeriesValue> =>
      items(
        ({ counts }) => counts.ended > 0,
        (row) => (row.hasEnded ? row.series() : undefined),
      ),
  };
}
