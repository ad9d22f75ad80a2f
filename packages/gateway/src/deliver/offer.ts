import type { Batch, IncidentRecord, OutturnRecord } from "@outturn/model";
import type { Clock } from "@outturn/runtime";
import type { NamedSink } from "@outturn/sinks";
import { type PagedBatch, type PagedRoute, type Pages, pagedRouteOf, plainSnapshotOf } from "@outturn/sinks/paged";
import type { BatchHeader } from "./outbox/batch.ts";
import type { Outbox } from "./outbox/outbox.ts";
import { openBatch, readBatch } from "./outbox/stored-batch.ts";

/** What a batch has beside the entries that the outbox stores. */
export type Extras = Pick<PagedBatch, "partition" | "current" | "afterGap">;

/** A stored batch, filtered and in the form that one sink takes. */
export interface Offer {
  /** Incidents count as records. */
  readonly records: number;
  /** Whether it has a snapshot, sums or ended series. */
  readonly hasSeries: boolean;
  isSkipped(): boolean;
  send(signal: AbortSignal, now: number): Promise<void>;
}

function incidentsFor({ incidents: wanted, sink }: NamedSink, all: readonly IncidentRecord[]): IncidentRecord[] {
  return wanted ? all.filter(({ notice }) => notice !== "ongoing" || sink.repeatsIncidents) : [];
}

async function plainOffer(named: NamedSink, { incidents = [], ...stored }: Batch, extras: Extras): Promise<Offer> {
  const own = incidentsFor(named, incidents);
  const current = extras.current && plainSnapshotOf(extras.current);
  const batch = await named.filter({ ...stored, ...(own.length > 0 && { incidents: own }), ...extras, current });
  return {
    records: batch.records.length + (batch.incidents?.length ?? 0),
    hasSeries: batch.current !== undefined || batch.sums.length + batch.ended.length > 0,
    isSkipped: () => Boolean(named.sink.skips?.(batch)),
    send: (signal, now) => named.sink.send(batch, signal, now),
  };
}

/** Incidents come as the last records, as `openSinks` arranges for a plain batch. */
function pagedOffer(named: NamedSink, { sink, selection }: PagedRoute, stored: PagedBatch, extras: Extras): Offer {
  const { incidents: all = [], counts } = stored;
  const incidents = incidentsFor(named, all).filter((record) => selection?.keepsIncident(record) ?? true);
  const current = extras.current && (selection?.snapshot(extras.current) ?? extras.current);
  const batch: PagedBatch = {
    ...stored,
    ...extras,
    current,
    incidents: undefined,
    counts: { ...counts, records: counts.records + incidents.length },
    async *records(skipped): Pages<OutturnRecord> {
      yield* stored.records(skipped);
      yield incidents.slice(Math.max(0, skipped - counts.records)) as unknown as OutturnRecord[];
    },
  };
  return {
    records: batch.counts.records,
    hasSeries: current !== undefined || counts.sums + counts.ended > 0,
    isSkipped: () => sink.skipsPaged(batch),
    send: (signal, now) => sink.sendPaged(batch, signal, now),
  };
}

/** A built-in sink reads the batch from the store as it sends. Any other gets all of it as objects. */
export async function offerOf(
  named: NamedSink,
  outbox: Outbox,
  header: BatchHeader,
  extras: Extras,
  clock: Clock,
): Promise<Offer> {
  const route = pagedRouteOf(named);
  const { store } = outbox;
  if (route) {
    const stored = await openBatch(store, header, clock, route.selection, outbox.summariesOf(header));
    return pagedOffer(named, route, stored, extras);
  }
  const part = named.sink.onlyIncidents ? "incidents" : "whole";
  return plainOffer(named, await readBatch(store, header, clock, part), extras);
}
