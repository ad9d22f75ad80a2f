import type { SeriesColumns } from "@outturn/model";
import type { Clock } from "@outturn/runtime";
import { type Lists, type PagedSnapshot, pagedExposition, SeriesList } from "@outturn/sinks/paged";
import type { LedgerSnapshot } from "../ledger/state/snapshot.ts";
import { TimeSlicer } from "../time/time-slicer.ts";

export const SERIES_AT_A_TIME = 2000;

function isCurrent({ values }: SeriesColumns, row: number): boolean {
  return !Number.isNaN(values[row]);
}

// A generator that is defined anew for each snapshot has a new prototype, and V8 then compiles its readers again.
async function* listsOf(snapshot: LedgerSnapshot, clock: Clock): Lists {
  const slicer = new TimeSlicer(clock);
  let list = SeriesList.of(snapshot.unrecorded);
  for (const columns of snapshot.columns()) {
    list.pushKept({ columns, from: 0, to: columns.values.length }, isCurrent);
    if (list.length < SERIES_AT_A_TIME) continue;
    yield list;
    list = new SeriesList();
    if (slicer.due) await slicer.yield();
  }
  if (list.length > 0) yield list;
}

/** A ledger's snapshot as sinks read it. Its lists point into the ledger's own pages. */
export function listedSnapshotOf(snapshot: LedgerSnapshot, clock: Clock): PagedSnapshot {
  return { metrics: snapshot.metrics, nodes: snapshot.nodes, lists: () => listsOf(snapshot, clock) };
}

/** One ledger's series. Its sums over nodes get the label `partition`, if it has one. */
export interface ExposedLedger {
  readonly snapshot: LedgerSnapshot;
  readonly partition: string | undefined;
}

/** The answer to a scrape, in chunks. */
export function scrapeOf(ledgers: readonly ExposedLedger[], clock: Clock): AsyncIterable<string> {
  return pagedExposition(
    ledgers.map(({ snapshot, partition }) => ({ snapshot: listedSnapshotOf(snapshot, clock), partition })),
  );
}
