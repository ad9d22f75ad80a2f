import type { SinkStatus } from "@outturn/model";
import { pause, withTimeout } from "@outturn/runtime";
import { isPermanent, type NamedSink } from "@outturn/sinks";
import type { PagedSnapshot } from "@outturn/sinks/paged";
import type { LedgerSnapshot } from "../ledger/state/snapshot.ts";
import { Backfill } from "./backfill/backfill.ts";
import { backoff, madeProgress } from "./backoff.ts";
import { releaseOf, withoutFalsePast } from "./catch-up.ts";
import { type Extras, offerOf } from "./offer.ts";
import { type BatchHeader, type BatchPart, DamagedBatch } from "./outbox/batch.ts";
import type { Outbox } from "./outbox/outbox.ts";
import { type EmptyBatches, type MergeResult, SinkQueue } from "./outbox/queue.ts";
import { listedSnapshotOf } from "./snapshot-lists.ts";
import { type SinkContext, SinkTracker } from "./status.ts";

/** A batch follows a gap if it covers more than this many of the sink's intervals, and more than `LEAST_GAP_MS`. */
const GAP_INTERVALS = 3;
const LEAST_GAP_MS = 5000;

export interface SenderOptions extends SinkContext {
  /** How large a sink's backlog may grow before its oldest batches are merged. */
  readonly limitBytes: number;
  /** The milliseconds between two batches. */
  readonly interval: number;
  /** The totals of the store's last checkpoint. It is called once for each sink that backfills. */
  readonly stored: () => LedgerSnapshot;
}

/** Sends batches to one sink, in order and with retries. A slow sink never delays another. */
export class SinkSender {
  readonly #named: NamedSink;
  readonly #outbox: Outbox;
  readonly #queue: SinkQueue;
  readonly #context: SenderOptions;
  readonly #intervalMs: number | undefined;
  readonly #part: BatchPart;
  readonly #backfill: Backfill | undefined;
  readonly #tracker: SinkTracker;
  readonly #unwatch: () => void;
  /** Aborts when the gateway begins to stop, and `#stopped` when it will wait no longer. */
  readonly #closing = new AbortController();
  readonly #stopped = new AbortController();
  readonly #running: Promise<void>;
  #merging: Promise<void> | undefined;
  #current: { readonly time: number; readonly snapshot: PagedSnapshot } | undefined;
  #hasNewBatch = false;
  #wake = (): void => {};

  constructor(named: NamedSink, outbox: Outbox, context: SenderOptions) {
    this.#named = named;
    this.#outbox = outbox;
    this.#intervalMs = (named.interval ?? 0) > context.interval ? named.interval : undefined;
    this.#part = named.sink.onlyIncidents ? "incidents" : "whole";
    this.#queue = new SinkQueue(outbox, named.name, context.clock, this.#intervalMs, this.#part);
    if (this.wantsEverySeries && named.sink.backfill === true) {
      this.#backfill = new Backfill(outbox, this.#queue, context.clock, context.stored());
    }
    this.#context = context;
    this.#tracker = new SinkTracker(named.name, context);
    this.#unwatch = this.#tracker.watch(() => this.#queue.backlog());
    this.#running = this.#run();
  }

  get wantsEverySeries(): boolean {
    return this.#named.sink.everySeries === true;
  }

  /** Called when the outbox has a new batch. `snapshot` holds the totals after that batch. */
  notify(snapshot: LedgerSnapshot | undefined): void {
    if (snapshot && this.#backfill) this.#backfill.note(snapshot);
    else if (snapshot && this.wantsEverySeries) {
      this.#current = { time: this.#outbox.newestTime, snapshot: listedSnapshotOf(snapshot, this.#context.clock) };
    }
    // Merge outside the send loop, which may be blocked for a whole time-out or back-off.
    this.#merging ??= this.#queue
      .mergeOver(this.#context.limitBytes, this.#stopped.signal)
      .then(
        (merge) => this.#noteMerge(merge),
        (error: unknown) => this.#tracker.failed(error),
      )
      .finally(() => {
        this.#merging = undefined;
      });
    this.#hasNewBatch = true;
    this.#wake();
  }

  status(): SinkStatus {
    return this.#tracker.status(this.#named.type, this.#queue.backlog());
  }

  /** Sends what is left, until a send fails or the time is up. The rest waits for the next run. */
  async close(withinMs: number): Promise<void> {
    const stop = (): void => this.#stopped.abort(new Error("The gateway is stopping."));
    const cancelTimer = this.#context.clock.after(withinMs, stop);
    if (withinMs === 0) stop();
    this.#closing.abort();
    this.#wake();
    await Promise.all([this.#running, this.#merging]);
    cancelTimer();
    this.#unwatch();
  }

  async #run(): Promise<void> {
    let done: BatchHeader | undefined;
    let failures = 0;
    for (;;) {
      const isLastTry = this.#closing.signal.aborted;
      try {
        if (this.#stopped.signal.aborted) {
          if (done) await this.#queue.finish(done);
          return;
        }
        this.#hasNewBatch = false;
        const header = await this.#next(done, isLastTry);
        if (header) {
          await this.#deliver(header);
          this.#backfill?.finished();
          done = header;
          failures = 0;
        } else if (isLastTry) return;
        else await this.#waitForBatch();
      } catch (error) {
        if (this.#stopped.signal.aborted) return;
        this.#tracker.failed(error);
        if (isLastTry) return;
        if (madeProgress(error)) failures = 0;
        const { clock, random } = this.#context;
        await pause(clock, backoff(++failures, error, random()), this.#closing.signal);
      }
    }
  }

  async #waitForBatch(): Promise<void> {
    if (this.#hasNewBatch || this.#closing.signal.aborted) return;
    await new Promise<void>((resolve) => {
      this.#wake = resolve;
    });
  }

  async #next(done: BatchHeader | undefined, isLastTry: boolean): Promise<BatchHeader | undefined> {
    const { signal } = this.#stopped;
    // Only totals are held back after a restore.
    const release = this.#part === "whole" ? releaseOf(this.#outbox) : undefined;
    if (release === "held") return undefined;
    if (release !== undefined) {
      const merge = await this.#queue.mergeThrough(release, signal);
      this.#tracker.lost(merge?.dropped ?? 0, "overflow");
    }
    const { maxAge } = this.#named.sink;
    const oldest = this.#context.clock.now() - (maxAge ?? Infinity);
    if (done && (maxAge !== undefined || this.#intervalMs !== undefined)) await this.#queue.finish(done);
    // After a long stop there is no young batch to merge into until the next checkpoint.
    if (this.#outbox.newestTime < oldest) return undefined;
    if (this.#intervalMs !== undefined) {
      const gathered = await this.#queue.gather(isLastTry, signal);
      if (!gathered) return undefined;
      this.#tracker.lost(gathered.dropped, "overflow");
    }
    if (maxAge !== undefined) {
      this.#noteMerge(await this.#queue.mergeBefore(oldest, signal));
      // One sample from the future would make such a receiver refuse all others until then. Totals may come twice.
      // This comes last, because the other merges can end in such a batch.
      const merge = await this.#queue.mergeAhead(this.#backfill !== undefined, signal);
      if (!merge) return undefined;
      this.#noteMerge(merge);
    }
    return this.#queue.take(done, this.#emptyBatches);
  }

  get #emptyBatches(): EmptyBatches {
    if (this.#backfill?.isOn) return "all";
    return this.wantsEverySeries ? "newest" : "none";
  }

  async #extrasOf(header: BatchHeader): Promise<Extras> {
    if (!this.#backfill) return { current: this.#current?.time === header.time ? this.#current.snapshot : undefined };
    const current = await this.#backfill.snapshotOf(header, this.#stopped.signal);
    const longestMs = Math.max(LEAST_GAP_MS, GAP_INTERVALS * (this.#intervalMs ?? this.#context.interval));
    return { current, afterGap: !current || header.time - header.since > longestMs };
  }

  /** Resolves when the batch is delivered or dropped for good, and rejects if it is to be retried. */
  async #deliver(header: BatchHeader): Promise<void> {
    const { clock, partition } = this.#context;
    let records = header.records;
    try {
      const extras = { partition, ...(await this.#extrasOf(header)) };
      const offer = await offerOf(this.#named, this.#outbox, withoutFalsePast(this.#outbox, header), extras, clock);
      records = offer.records;
      if ((records === 0 && !(this.wantsEverySeries && offer.hasSeries)) || offer.isSkipped()) return;
      this.#tracker.trying();
      await withTimeout(clock, this.#named.timeout, (signal) => offer.send(signal, clock.now()), this.#stopped.signal);
      this.#tracker.sent(records);
    } catch (error) {
      if (error instanceof DamagedBatch) return this.#tracker.refused(error, "damaged", records, 0);
      if (!isPermanent(error)) throw error;
      const dropped = Number.isSafeInteger(error.dropped) ? Math.max(0, error.dropped ?? 0) : records;
      this.#tracker.refused(error, "refused", dropped, Math.max(0, records - dropped));
    }
  }

  #noteMerge(merge: MergeResult | undefined): void {
    if (merge?.batches) this.#tracker.merged(merge.batches, merge.dropped);
  }
}
