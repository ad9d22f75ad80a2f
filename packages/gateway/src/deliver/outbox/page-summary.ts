import type { PagedBatch, Selection } from "@outturn/sinks/paged";
import type { PageDictionary } from "./page.ts";
import type { PageReader } from "./page-reader.ts";

/** What one look through a page finds. It is enough to tell whether a sink needs to read the page at all. */
export interface PageSummary extends Pick<PageDictionary, "metrics" | "nodes"> {
  /** Its records, whether the filter keeps them or not. */
  readonly allRecords: number;
  /** How many of each the filter keeps. */
  readonly counts: PagedBatch["counts"];
  /** Whether a series that it keeps began in this batch. */
  readonly hasNew: boolean;
  /** With a filter, a byte for each row: 1 if it is dropped. */
  readonly dropped: Uint8Array | undefined;
}

export function summaryOf(row: PageReader, selection?: Pick<Selection, "keeps">): PageSummary {
  const counts = { records: 0, health: 0, sums: 0, ended: 0 };
  const dropped = selection && new Uint8Array(row.rows);
  let allRecords = 0;
  let hasNew = false;
  for (let place = 0; row.next(); place++) {
    const { isRecord } = row;
    if (isRecord) allRecords++;
    if (dropped && !selection.keeps(row.isHealth ? row.health : row)) dropped[place] = 1;
    else if (row.hasEnded) counts.ended++;
    else {
      if (isRecord) counts.records++;
      else counts.sums++;
      if (row.isHealth) counts.health++;
      else hasNew ||= row.isNew;
    }
  }
  return { metrics: row.metrics, nodes: row.nodes, allRecords, counts, hasNew, dropped };
}
