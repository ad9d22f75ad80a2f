import { setMaxListeners } from "node:events";
import type { ResourceMetrics } from "@opentelemetry/sdk-metrics";
import { METRICS } from "@outturn/model";
import type { Instrument } from "../instrument.ts";
import type { Recorder } from "../record/recorder.ts";
import type { Troubles } from "../troubles.ts";
import type { ExportOptions } from "./export-options.ts";
import type { GatewayClient } from "./gateway-client.ts";
import type { CountSource } from "./keeper.ts";
import { MetricCollector } from "./metric-collector.ts";
import { flushProvider, observeThrough, recordDurationsThrough } from "./provider.ts";
import { Push } from "./push.ts";
import type { PushSettings } from "./push-settings.ts";

/**
 * Delivers the metrics to the gateways, the application's provider and any readers, from start-up to the final export.
 */
export class ExportPipeline {
  /** Further work to run with each flush and the final export, under the same deadline. */
  alsoFlush: ((signal: AbortSignal) => Promise<void>) | undefined;
  readonly #options: ExportOptions;
  readonly #settings: PushSettings;
  readonly #recorder: Recorder;
  readonly #troubles: Troubles;
  readonly #collector: MetricCollector;
  readonly #push: Push;
  readonly #source: CountSource;
  #leaving = false;
  #countedAtFinalExport: number | undefined;
  #shutdown: Promise<boolean> | undefined;

  constructor(options: ExportOptions, settings: PushSettings, recorder: Recorder, troubles: Troubles) {
    this.#options = options;
    this.#settings = settings;
    this.#recorder = recorder;
    this.#troubles = troubles;
    this.#collector = new MetricCollector(recorder, settings.resource, troubles);
    this.#push = new Push(settings, () => this.collect(), troubles, recorder.retention);
    this.#source = {
      origin: this.#collector.origin,
      recorder,
      pushes: this.clients.length > 0,
      read: (visit) => this.#collector.readTotals(visit),
      undelivered: () => this.#push.undelivered(),
      resend: (signal) => this.#push.flush(signal).catch(() => false),
    };
    this.#push.kept = options.keeper?.attach(this.#source);

    const { meterProvider, readers = [] } = options;
    // Neither tells what it has delivered, and an SDK would take a series that starts anew for one that fell. This hold
    // is never advanced, so every series stays.
    if (meterProvider || readers.length > 0) recorder.retention.hold();
    this.observe(recorder.instruments);
    const heartbeat: Instrument = {
      name: METRICS.exportInterval,
      kind: "gauge",
      unit: "s",
      description: "The time between this node's exports, or 0 in its last",
      read: (report) => report(this.#leaving ? 0 : settings.intervalMs / 1000),
    };
    // A MeterProvider does not expose its interval, so the heartbeat goes through one only if `interval` is given. A
    // wrong value would make the node look silent.
    if (options.interval === undefined) this.#collector.add(heartbeat);
    else this.observe([heartbeat]);
    if (meterProvider) troubles.guard("meterProvider", () => recordDurationsThrough(meterProvider, recorder, troubles));
    for (const reader of readers) {
      const collect = async (): Promise<{ resourceMetrics: ResourceMetrics; errors: [] }> => ({
        resourceMetrics: this.collect(),
        errors: [],
      });
      troubles.guard("Attaching a reader", () => reader.setMetricProducer({ collect }));
    }
    this.#push.start(0);
    if (this.clients.length === 0) return;
    process.on("beforeExit", this.#beforeExit);
    recorder.failures.onNews.add(this.#push.hasten);
  }

  get clients(): readonly GatewayClient[] {
    return this.#push.clients;
  }

  observe(instruments: readonly Instrument[]): () => void {
    const stops = instruments.map((one) => this.#troubles.guard("Adding a metric", () => this.#observe(one)));
    return () => {
      for (const stop of stops) stop?.();
    };
  }

  #observe(instrument: Instrument): () => void {
    if (!/^[a-z][\w./-]{0,254}$/i.test(instrument.name ?? ""))
      throw new Error(`"${instrument.name}" is no metric name.`);
    const { meterProvider } = this.#options;
    this.#collector.add(instrument);
    const stop =
      meterProvider &&
      this.#troubles.guard("meterProvider", () => observeThrough(meterProvider, instrument, this.#troubles));
    return () => {
      this.#collector.remove(instrument);
      stop?.();
    };
  }

  collect(): ResourceMetrics {
    return this.#collector.collect();
  }

  flush(): Promise<boolean> {
    return this.#shutdown ?? this.#flush("forceFlush");
  }

  shutdown(): Promise<boolean> {
    this.#shutdown ??= this.#finalExport("shutdown")
      .then(async (delivered) => {
        await this.#options.keeper?.release(this.#source, delivered);
        return delivered;
      })
      .finally(() => this.#push.close());
    process.off("beforeExit", this.#beforeExit);
    this.#recorder.failures.onNews.delete(this.#push.hasten);
    return this.#shutdown;
  }

  /**
   * Sends a final export when the event loop empties. That causes another `beforeExit`, and the application may yet
   * continue, so export only if there are new counts, and restart the periodic push afterwards.
   */
  readonly #beforeExit = (): void => {
    const counted = this.#recorder.total();
    if (counted === this.#countedAtFinalExport) return;
    this.#countedAtFinalExport = counted;
    void this.#finalExport("forceFlush").then(() => {
      if (this.#shutdown) return;
      this.#leaving = false;
      this.#push.start(Math.max(this.#settings.intervalMs, 1000));
    });
  };

  #finalExport(readersDo: "forceFlush" | "shutdown"): Promise<boolean> {
    this.#leaving = true;
    this.#push.stop();
    return this.#flush(readersDo);
  }

  /**
   * The deadline's timer keeps the process alive until the flush ends, since all the library's sockets are
   * unreferenced.
   */
  async #flush(readersDo: "forceFlush" | "shutdown"): Promise<boolean> {
    const { meterProvider, readers = [] } = this.#options;
    const { flushTimeoutMs } = this.#settings;
    const deadline = new AbortController();
    setMaxListeners(0, deadline.signal);
    const timer = setTimeout(() => deadline.abort(new Error(`no answer in ${flushTimeoutMs} ms`)), flushTimeoutMs);
    const late = new Promise<false>((resolve) => deadline.signal.addEventListener("abort", () => resolve(false)));
    const failed = (error: unknown): false => {
      this.#troubles.swallowed("A flush", error);
      return false;
    };
    const others = [
      ...(this.alsoFlush ? [this.alsoFlush(deadline.signal)] : []),
      ...readers.map(async (reader) => reader[readersDo]()),
      ...(meterProvider ? [flushProvider(meterProvider)] : []),
    ];
    const results = await Promise.all([
      this.#push.flush(deadline.signal).catch(failed),
      ...others.map((work) => Promise.race([work.then(() => true, failed), late])),
    ]);
    clearTimeout(timer);
    return results.every(Boolean);
  }
}
