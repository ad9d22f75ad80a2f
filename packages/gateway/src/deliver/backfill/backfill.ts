import type { Clock } from "@outturn/runtime";
import type { PagedSnapshot } from "@outturn/sinks/paged";
import type { LedgerSnapshot } from "../../ledger/state/snapshot.ts";
import type { BatchHeader } from "../outbox/batch.ts";
import type { Outbox } from "../outbox/outbox.ts";
import type { SinkQueue } from "../outbox/queue.ts";
import { listedSnapshotOf } from "../snapshot-lists.ts";
import { PastTotals, type Unrecorded } from "./past-totals.ts";

/** The newest snapshots are kept whole, so a sink that is only a little behind needs no rebuilding. */
const WHOLE_SNAPSHOTS = 3;

/** The most unrecorded series and nodes kept for one backlog. Past it, those of the oldest batches are forgotten. */
const MOST_UNRECORDED = 200_000;

/** A sink that has fallen this much further behind by taking every series gets only the changes until it catches up. */
const MOST_SLIP_MS = 30_000;

interface InHand {
  readonly header: BatchHeader;
  readonly snapshot: PagedSnapshot | undefined;
  /** When it was first asked for, by `Clock.elapsed`. */
  readonly takenAt: number;
  /** When it was last asked for, which is the start of the latest attempt. */
  triedAt: number;
}

function sizeOf({ nodes, series }: Unrecorded): number {
  return nodes.length + series.length;
}

/** The keys from the first to `last`, or none if the map lacks it. */
function* keysUpTo(map: ReadonlyMap<number, unknown>, last: number): Iterable<number> {
  if (!map.has(last)) return;
  for (const key of map.keys()) {
    yield key;
    if (key === last) return;
  }
}

/** Gives one sink the snapshot of each batch that it is sent, so that a replayed outage leaves no gap in a graph. */
export class Backfill {
  readonly #outbox: Outbox;
  readonly #queue: SinkQueue;
  readonly #clock: Clock;
  /** Both are by the time of the batch, oldest first. */
  readonly #whole = new Map<number, PagedSnapshot>();
  readonly #unrecorded = new Map<number, Unrecorded>();
  #unrecordedSize = 0;
  #newest: PagedSnapshot;
  #inHand: InHand | undefined;
  #past: PastTotals | undefined;
  #slipMs = 0;

  /** `stored` holds the totals after the outbox's newest batch. */
  constructor(outbox: Outbox, queue: SinkQueue, clock: Clock, stored: LedgerSnapshot) {
    this.#outbox = outbox;
    this.#queue = queue;
    this.#clock = clock;
    this.#newest = listedSnapshotOf(stored, clock);
    this.#whole.set(outbox.newestTime, this.#newest);
  }

  /** False while the sink is too slow to catch up with every series in every batch. */
  get isOn(): boolean {
    return this.#slipMs <= MOST_SLIP_MS;
  }

  /** Call it with the snapshot of each new batch. */
  note(snapshot: LedgerSnapshot): void {
    const unrecorded = { nodes: snapshot.nodes, series: snapshot.unrecorded };
    this.#newest = listedSnapshotOf(snapshot, this.#clock);
    this.#whole.set(this.#outbox.newestTime, this.#newest);
    this.#unrecorded.set(this.#outbox.newestTime, unrecorded);
    this.#unrecordedSize += sizeOf(unrecorded);
    for (const time of this.#whole.keys()) if (this.#whole.size > WHOLE_SNAPSHOTS) this.#whole.delete(time);
    for (const time of this.#unrecorded.keys()) {
      if (this.#unrecordedSize <= MOST_UNRECORDED) break;
      this.#forget(time);
    }
  }

  /** The snapshot for the attempted batch. Every attempt gets the same one, so a sink can carry on where it was. */
  async snapshotOf(header: BatchHeader, signal: AbortSignal): Promise<PagedSnapshot | undefined> {
    if (this.#inHand?.header.key !== header.key) {
      const snapshot = await this.#find(header, signal);
      this.#inHand = { header, snapshot, takenAt: this.#clock.elapsed(), triedAt: 0 };
      // By their order and not by their times, which fall when the clock is set back.
      for (const time of keysUpTo(this.#unrecorded, header.time)) this.#forget(time);
      for (const time of keysUpTo(this.#whole, header.time)) this.#whole.delete(time);
    }
    this.#inHand.triedAt = this.#clock.elapsed();
    return this.#inHand.snapshot;
  }

  /** Call it when the sink has finished with the attempted batch. */
  finished(): void {
    if (!this.#inHand || !this.isOn) return;
    const { header, takenAt, triedAt } = this.#inHand;
    const spanMs = Math.max(0, header.time - header.since);
    const now = this.#clock.elapsed();
    // Failed attempts count for little, so that one long outage is not taken for slowness but constant throttling is.
    const tookMs = Math.max(now - triedAt, Math.min(now - takenAt, 2 * spanMs));
    this.#slipMs = Math.max(0, this.#slipMs + tookMs - spanMs);
  }

  async #find(header: BatchHeader, signal: AbortSignal): Promise<PagedSnapshot | undefined> {
    if (header.time === this.#outbox.newestTime) this.#slipMs = 0;
    // Taken out first, so that an error cannot leave it half advanced.
    let past = this.#past;
    this.#past = undefined;
    if (!this.isOn) return undefined;
    const whole = this.#whole.get(header.time);
    if (whole) return whole;

    if (past?.time !== header.since) past = await this.#rewound(header, signal);
    await past.advance(header);
    if (past.isOverfull) {
      this.#slipMs = Number.POSITIVE_INFINITY;
      return undefined;
    }
    this.#past = past;
    return past.snapshot(this.#unrecorded.get(header.time), this.#newest.metrics);
  }

  async #rewound(header: BatchHeader, signal: AbortSignal): Promise<PastTotals> {
    const past = await this.#queue.readBacklog(async (headers) => {
      const totals = new PastTotals(this.#newest, this.#outbox.store, this.#clock);
      await totals.rewind(headers, signal);
      return totals;
    });
    const previous = this.#inHand?.header.time === header.since ? this.#inHand.snapshot : undefined;
    if (previous) await past.startFrom(previous);
    return past;
  }

  #forget(time: number): void {
    const unrecorded = this.#unrecorded.get(time);
    this.#unrecorded.delete(time);
    if (unrecorded) this.#unrecordedSize -= sizeOf(unrecorded);
  }
}
