import type { SinkStatus, Snapshot } from "@outturn/model";
import { pause } from "@outturn/runtime";
import { isPermanent, type NamedSink, withDeadline } from "@outturn/sinks";
import { backoff } from "./backoff.ts";
import { DamagedBatch, type Header, readBatch } from "./outbox/batch.ts";
import type { Outbox } from "./outbox/outbox.ts";
import { type Merge, Queue } from "./outbox/queue.ts";
import { type SinkContext, SinkReport } from "./status.ts";

/** Carries batches to one sink, in order, and shares no wait with any other. */
export class SinkSender {
  readonly #named: NamedSink;
  readonly #outbox: Outbox;
  readonly #queue: Queue;
  readonly #limitBytes: number;
  readonly #context: SinkContext;
  readonly #report: SinkReport;
  readonly #unwatch: () => void;
  /** Aborts when the gateway begins to stop, and `#stopped` when it will wait no longer. */
  readonly #closing = new AbortController();
  readonly #stopped = new AbortController();
  readonly #running: Promise<void>;
  #merging: Promise<void> | undefined;
  #current: { readonly time: number; readonly snapshot: Snapshot } | undefined;
  #hasNews = false;
  #wake = (): void => {};

  constructor(named: NamedSink, outbox: Outbox, limitBytes: number, context: SinkContext) {
    this.#named = named;
    this.#outbox = outbox;
    this.#queue = new Queue(outbox, named.name, context.clock);
    this.#limitBytes = limitBytes;
    this.#context = context;
    this.#report = new SinkReport(named.name, context);
    this.#unwatch = this.#report.watch(() => outbox.backlogOf(named.name));
    this.#running = this.#run();
  }

  get wantsEverySeries(): boolean {
    return this.#named.sink.everySeries === true;
  }

  /** Says that the outbox has a new batch, and gives the state that it leads to. */
  notify(snapshot: Snapshot | undefined): void {
    if (snapshot && this.wantsEverySeries) this.#current = { time: this.#outbox.newestTime, snapshot };
    // Apart from the sending, which may be stuck for as long as a deadline or a back-off.
    this.#merging ??= this.#queue
      .mergeOver(this.#limitBytes, this.#stopped.signal)
      .then(
        (merge) => this.#noteMerge(merge),
        (error: unknown) => this.#report.failed(error),
      )
      .finally(() => {
        this.#merging = undefined;
      });
    this.#hasNews = true;
    this.#wake();
  }

  status(): SinkStatus {
    return this.#report.status(this.#named.type, this.#outbox.backlogOf(this.#named.name));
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
    let done: Header | undefined;
    let failures = 0;
    for (;;) {
      const isLastTry = this.#closing.signal.aborted;
      try {
        if (this.#stopped.signal.aborted) return done && (await this.#queue.finish(done));
        this.#hasNews = false;
        const header = await this.#next(done);
        if (header) {
          await this.#deliver(header);
          [done, failures] = [header, 0];
        } else if (isLastTry) return;
        else await this.#news();
      } catch (error) {
        if (this.#stopped.signal.aborted) return;
        this.#report.failed(error);
        if (isLastTry) return;
        const { clock, random } = this.#context;
        await pause(clock, backoff(++failures, error, random()), this.#closing.signal);
      }
    }
  }

  async #news(): Promise<void> {
    if (this.#hasNews || this.#closing.signal.aborted) return;
    await new Promise<void>((resolve) => {
      this.#wake = resolve;
    });
  }

  async #next(done: Header | undefined): Promise<Header | undefined> {
    const { maxAge } = this.#named.sink;
    if (maxAge !== undefined) {
      const oldest = this.#context.clock.now() - maxAge;
      // After a long stop there is no young batch to merge into until the next checkpoint.
      if (this.#outbox.newestTime < oldest) return done && this.#queue.finish(done).then(() => undefined);
      this.#noteMerge(await this.#queue.mergeBefore(oldest, this.#stopped.signal));
    }
    return this.#queue.take(done, this.wantsEverySeries);
  }

  /** Resolves when the batch is finished with, for better or worse, and rejects if it is to be tried again. */
  async #deliver(header: Header): Promise<void> {
    const { sink, filter, timeout } = this.#named;
    let records = header.records;
    try {
      const current = this.#current?.time === header.time ? this.#current.snapshot : undefined;
      const stored = await readBatch(this.#outbox.store, header, this.#context.clock);
      const batch = await filter({ ...stored, partition: this.#context.partition, current });
      records = batch.records.length;
      const others = this.wantsEverySeries && (current || batch.sums.length + batch.ended.length > 0);
      if (records === 0 && !others) return;
      await withDeadline(timeout, (signal) => sink.send(batch, signal), this.#stopped.signal, this.#context.clock);
      this.#report.sent(records);
    } catch (error) {
      if (error instanceof DamagedBatch) return this.#report.refused(error, "damaged", records, 0);
      if (!isPermanent(error)) throw error;
      const dropped = Number.isSafeInteger(error.dropped) ? Math.max(0, error.dropped ?? 0) : records;
      this.#report.refused(error, "refused", dropped, Math.max(0, records - dropped));
    }
  }

  #noteMerge(merge: Merge | undefined): void {
    if (merge) this.#report.merged(merge.batches, merge.dropped);
  }
}
