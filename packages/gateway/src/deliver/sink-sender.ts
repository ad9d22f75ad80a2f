import type { SinkStatus, Snapshot } from "@outturn/model";
import { pause, withTimeout } from "@outturn/runtime";
import { isPermanent, type NamedSink } from "@outturn/sinks";
import { backoff } from "./backoff.ts";
import { releaseOf, withoutFalsePast } from "./catch-up.ts";
import { type BatchHeader, DamagedBatch, readBatch } from "./outbox/batch.ts";
import type { Outbox } from "./outbox/outbox.ts";
import { type MergeResult, SinkQueue } from "./outbox/queue.ts";
import { type SinkContext, SinkTracker } from "./status.ts";

/** Sends batches to one sink, in order and with retries. A slow sink never delays another. */
export class SinkSender {
  readonly #named: NamedSink;
  readonly #outbox: Outbox;
  readonly #queue: SinkQueue;
  readonly #limitBytes: number;
  readonly #context: SinkContext;
  readonly #tracker: SinkTracker;
  readonly #unwatch: () => void;
  /** Aborts when the gateway begins to stop, and `#stopped` when it will wait no longer. */
  readonly #closing = new AbortController();
  readonly #stopped = new AbortController();
  readonly #running: Promise<void>;
  #merging: Promise<void> | undefined;
  #current: { readonly time: number; readonly snapshot: Snapshot } | undefined;
  #hasNewBatch = false;
  #wake = (): void => {};

  constructor(named: NamedSink, outbox: Outbox, limitBytes: number, context: SinkContext) {
    this.#named = named;
    this.#outbox = outbox;
    this.#queue = new SinkQueue(outbox, named.name, context.clock);
    this.#limitBytes = limitBytes;
    this.#context = context;
    this.#tracker = new SinkTracker(named.name, context);
    this.#unwatch = this.#tracker.watch(() => outbox.backlogOf(named.name));
    this.#running = this.#run();
  }

  get wantsEverySeries(): boolean {
    return this.#named.sink.everySeries === true;
  }

  /** Called when the outbox has a new batch. `snapshot` holds the totals after that batch. */
  notify(snapshot: Snapshot | undefined): void {
    if (snapshot && this.wantsEverySeries) this.#current = { time: this.#outbox.newestTime, snapshot };
    // Merge outside the send loop, which may be blocked for a whole time-out or back-off.
    this.#merging ??= this.#queue
      .mergeOver(this.#limitBytes, this.#stopped.signal)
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
    return this.#tracker.status(this.#named.type, this.#outbox.backlogOf(this.#named.name));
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
        const header = await this.#next(done);
        if (header) {
          await this.#deliver(header);
          done = header;
          failures = 0;
        } else if (isLastTry) return;
        else await this.#waitForBatch();
      } catch (error) {
        if (this.#stopped.signal.aborted) return;
        this.#tracker.failed(error);
        if (isLastTry) return;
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

  async #next(done: BatchHeader | undefined): Promise<BatchHeader | undefined> {
    const release = releaseOf(this.#outbox);
    if (release === "held") return undefined;
    if (release !== undefined) {
      const merge = await this.#queue.mergeThrough(release, this.#stopped.signal);
      this.#tracker.lost(merge?.dropped ?? 0, "overflow");
    }
    const { maxAge } = this.#named.sink;
    if (maxAge !== undefined) {
      const oldest = this.#context.clock.now() - maxAge;
      // After a long stop there is no young batch to merge into until the next checkpoint.
      if (this.#outbox.newestTime < oldest) {
        if (done) await this.#queue.finish(done);
        return undefined;
      }
      this.#noteMerge(await this.#queue.mergeBefore(oldest, this.#stopped.signal));
    }
    return this.#queue.take(done, this.wantsEverySeries);
  }

  /** Resolves when the batch is delivered or dropped for good, and rejects if it is to be retried. */
  async #deliver(header: BatchHeader): Promise<void> {
    const { sink, filter, timeout } = this.#named;
    let records = header.records;
    try {
      const current = this.#current?.time === header.time ? this.#current.snapshot : undefined;
      const stored = await readBatch(this.#outbox.store, withoutFalsePast(this.#outbox, header), this.#context.clock);
      const batch = await filter({ ...stored, partition: this.#context.partition, current });
      records = batch.records.length;
      const others = this.wantsEverySeries && (current || batch.sums.length + batch.ended.length > 0);
      if (records === 0 && !others) return;
      const { clock } = this.#context;
      await withTimeout(clock, timeout, (signal) => sink.send(batch, signal, clock.now()), this.#stopped.signal);
      this.#tracker.sent(records);
    } catch (error) {
      if (error instanceof DamagedBatch) return this.#tracker.refused(error, "damaged", records, 0);
      if (!isPermanent(error)) throw error;
      const dropped = Number.isSafeInteger(error.dropped) ? Math.max(0, error.dropped ?? 0) : records;
      this.#tracker.refused(error, "refused", dropped, Math.max(0, records - dropped));
    }
  }

  #noteMerge(merge: MergeResult | undefined): void {
    if (merge) this.#tracker.merged(merge.batches, merge.dropped);
  }
}
