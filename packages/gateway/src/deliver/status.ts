import { type Attributes, type Log, LogOnce, messageOf, type SinkStatus } from "@outturn/model";
import { type Clock, remedyFor } from "@outturn/runtime";
import type { OwnMetrics } from "../telemetry/own-metrics.ts";
import type { Backlog } from "./outbox/outbox.ts";

const LONGEST_MESSAGE = 1000;
const ANY_REMEDY = "If it lasts, read the receiver's log, and run `outturn validate` with the same settings";

type DropReason = "refused" | "damaged" | "overflow" | "removed";

export interface SinkContext {
  readonly ownMetrics: OwnMetrics;
  readonly log: Log;
  readonly clock: Clock;
  readonly random: () => number;
  readonly partition?: string | undefined;
}

/** Counts what happens to one sink, and logs when a trouble starts and when it ends. */
export class SinkTracker {
  readonly #name: string;
  readonly #context: SinkContext;
  readonly #attributes: Attributes;
  readonly #counts = { batches: 0, records: 0, retries: 0, merged: 0, dropped: 0 };
  #state: SinkStatus["state"] = "ok";
  readonly #logOnce: LogOnce;
  #lastSuccess: string | null = null;
  #firstAttempt: string | undefined;
  /** When the first send of the batch in hand began, by `Clock.elapsed`. */
  #tryingSince: number | undefined;
  #lastError: SinkStatus["last_error"] = null;

  constructor(name: string, context: SinkContext) {
    this.#name = name;
    this.#context = context;
    this.#logOnce = new LogOnce(context.log);
    const { partition } = context;
    this.#attributes = partition === undefined ? { sink: name } : { sink: name, partition };
  }

  /** Registers the sink's metrics, and returns the function that removes its gauges. */
  watch(backlog: () => Backlog): () => void {
    this.#countSent(0);
    this.#countRetries(0);
    this.#countMerged(0);
    for (const reason of ["refused", "damaged", "overflow"] as const) this.#countDropped(0, reason);
    const gauge = (metric: string, description: string, unit: string, read: () => number): (() => void) =>
      this.#context.ownMetrics.gauge(metric, description, unit, () => [[this.#attributes, read()]]);
    const removals = [
      gauge("outturn.sink.lag", "Age of the oldest batch that a sink is owed", "s", () => this.#lagSeconds(backlog())),
      gauge("outturn.sink.backlog", "Size of the batches that a sink is owed", "By", () => backlog().bytes),
      gauge("outturn.sink.up", "1 if the last send to a sink worked", "", () =>
        Number(this.#state === "ok" && !this.#firstAttempt),
      ),
      gauge("outturn.sink.last_error.timestamp", "When a send last failed, or 0", "s", () =>
        this.#lastError ? Date.parse(this.#lastError.time) / 1000 : 0,
      ),
    ];
    return () => {
      for (const remove of removals) remove();
    };
  }

  /** Call it before each send. */
  trying(): void {
    this.#tryingSince ??= this.#context.clock.elapsed();
    if (this.#lastSuccess === null) this.#firstAttempt ??= new Date(this.#context.clock.now()).toISOString();
  }

  sent(records: number): void {
    this.#firstAttempt = undefined;
    this.#tryingSince = undefined;
    this.#counts.batches++;
    this.#countSent(records);
    this.#lastSuccess = new Date(this.#context.clock.now()).toISOString();
    this.#logOnce.ended("send", "sink works again", this.#attributes);
    this.#state = "ok";
    this.#logOnce.ended("merge");
  }

  failed(error: unknown): void {
    this.#countRetries(1);
    const remedy = remedyFor(messageOf(error), "the sink's address", `sinks.${this.#name}`) ?? ANY_REMEDY;
    this.#enter("retrying", error, "sink failed; its batches are kept and retried", { remedy });
  }

  refused(error: unknown, reason: "refused" | "damaged", dropped: number, delivered: number): void {
    this.#tryingSince = undefined;
    this.#countSent(delivered);
    this.#countDropped(dropped, reason);
    this.#enter("dropping", error, "records dropped", { dropped, reason });
  }

  merged(batches: number, dropped: number): void {
    this.#countMerged(batches);
    this.#logOnce.began("merge", "sink is far behind; merging its oldest batches", { fields: this.#attributes });
    this.lost(dropped, "overflow");
  }

  lost(dropped: number, reason: "overflow" | "removed"): void {
    if (dropped === 0) return;
    this.#countDropped(dropped, reason);
    this.#context.log.warn({ ...this.#attributes, dropped, reason }, "records dropped");
  }

  status(type: string, backlog: Backlog): SinkStatus {
    const { batches, records, retries, merged, dropped } = this.#counts;
    return {
      name: this.#name,
      type,
      partition: this.#context.partition,
      state: this.#state,
      lag: { batches: backlog.batches, bytes: backlog.bytes, seconds: this.#lagSeconds(backlog) },
      sent: { batches, records },
      retries,
      merged_batches: merged,
      dropped_records: dropped,
      last_success: this.#lastSuccess,
      last_error: this.#lastError,
      first_attempt: this.#firstAttempt,
    };
  }

  #enter(state: SinkStatus["state"], error: unknown, what: string, fields: object = {}): void {
    const message = messageOf(error).slice(0, LONGEST_MESSAGE);
    this.#logOnce.began("send", what, { cause: state, fields: { ...this.#attributes, ...fields, error: message } });
    this.#state = state;
    this.#lastError = { time: new Date(this.#context.clock.now()).toISOString(), message };
  }

  #countSent(records: number): void {
    this.#counts.records += records;
    this.#count("outturn.sink.sent_records", "Records that a sink took", records);
  }

  #countRetries(retries: number): void {
    this.#counts.retries += retries;
    this.#count("outturn.sink.retries", "Sends that failed and are tried again", retries);
  }

  #countMerged(batches: number): void {
    this.#counts.merged += batches;
    this.#count("outturn.sink.merged_batches", "Batches merged because a sink was far behind", batches);
  }

  #countDropped(records: number, reason: DropReason): void {
    this.#counts.dropped += records;
    this.#count("outturn.sink.dropped_records", "Records that a sink will never get", records, { reason });
  }

  #count(metric: string, description: string, amount: number, more: Attributes = {}): void {
    this.#context.ownMetrics.counter(metric, description)(amount, { ...this.#attributes, ...more });
  }

  #lagSeconds({ oldest }: Backlog): number {
    if (oldest === undefined) return 0;
    const { clock } = this.#context;
    const ageMs = clock.now() - oldest;
    if (ageMs >= 0) return ageMs / 1000;
    // A batch that is dated in the future is at least as old as the attempts to send it.
    return this.#tryingSince === undefined ? 0 : Math.round(clock.elapsed() - this.#tryingSince) / 1000;
  }
}
