import type { ResourceMetrics } from "@opentelemetry/sdk-metrics";
import { METRICS } from "@outturn/model";
import type { Retention } from "../record/retention.ts";
import type { Troubles } from "../troubles.ts";
import { type Encoding, otlpEncoding } from "./encoding.ts";
import { GatewayClient } from "./gateway-client.ts";
import type { Undelivered } from "./keeper.ts";
import { MetricExporter, type SweptPayload } from "./metric-exporter.ts";
import type { PushSettings } from "./push-settings.ts";
import { riseOf } from "./undelivered.ts";

const LEAST_HASTE_GAP_MS = 1000;

/** Exports to every gateway each interval. An export is encoded once, and no gateway waits for another. */
export class Push {
  readonly clients: readonly GatewayClient[];
  /** Set if there is a keeper. No export is collected until it resolves. */
  kept: Promise<void> | undefined;
  readonly #settings: PushSettings;
  readonly #collect: () => ResourceMetrics;
  readonly #troubles: Troubles;
  readonly #encoding: Encoding;
  readonly #exporters: readonly MetricExporter[];
  readonly #retention: Retention;
  #timer: NodeJS.Timeout | undefined;
  #hasteTimer: NodeJS.Timeout | undefined;
  #hastenedAtMs = Number.NEGATIVE_INFINITY;

  constructor(settings: PushSettings, collect: () => ResourceMetrics, troubles: Troubles, retention: Retention) {
    this.#retention = retention;
    this.#settings = settings;
    this.#collect = collect;
    this.#troubles = troubles;
    this.#encoding = otlpEncoding(settings);
    this.clients = settings.endpoints.map((url) => new GatewayClient(url, settings));
    this.#exporters = this.clients.map(
      (client) => new MetricExporter(client, this.#encoding, troubles, retention.hold()),
    );
  }

  /** Exports after `delay`, and then each interval. */
  start(delayMs: number): void {
    if (this.clients.length === 0) return;
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => {
      this.start(this.#settings.intervalMs);
      this.#tick().catch((error) => this.#troubles.swallowed("An export", error));
    }, delayMs).unref();
  }

  /** Exports now, besides the periodic exports, but at most once a second. */
  readonly hasten = (): void => {
    if (this.#timer === undefined || this.#hasteTimer !== undefined) return;
    const waitMs = Math.max(0, this.#hastenedAtMs + LEAST_HASTE_GAP_MS - performance.now());
    this.#hasteTimer = setTimeout(() => {
      this.#hasteTimer = undefined;
      this.#hastenedAtMs = performance.now();
      // An export that is on its way was collected before the news. A gateway that hangs is left to the interval.
      if (this.#exporters.some(({ busy, timedOutAt }) => busy && timedOutAt === undefined)) this.hasten();
      this.#tick().catch((error) => this.#troubles.swallowed("An export", error));
    }, waitMs).unref();
  };

  /** Stops the periodic exports, and aborts those in flight. */
  stop(): void {
    clearTimeout(this.#timer);
    clearTimeout(this.#hasteTimer);
    this.#timer = undefined;
    this.#hasteTimer = undefined;
    for (const exporter of this.#exporters) exporter.abandon();
  }

  /** Exports now. Resolves to whether every gateway accepted the export before `signal` aborted. */
  async flush(signal: AbortSignal): Promise<boolean> {
    if (this.clients.length === 0) return true;
    const payload = await this.#encode();
    const taken = await Promise.all(this.#exporters.map((exporter) => exporter.sendWithRetries(payload, signal)));
    return taken.every(Boolean);
  }

  /** The gateways that lack some requests or items. It needs `kept`. */
  undelivered(): Undelivered[] {
    const now = this.#collect();
    return this.#exporters
      .map(({ lastTaken }, i) => ({
        gateway: this.clients[i]?.name ?? "",
        requests: riseOf(METRICS.requests, lastTaken, now),
        items: riseOf(METRICS.items, lastTaken, now),
      }))
      .filter(({ requests, items }) => requests + items > 0);
  }

  close(): void {
    for (const client of this.clients) client.close();
  }

  async #encode(): Promise<SweptPayload> {
    if (this.kept !== undefined) await this.kept;
    const sweep = this.#retention.sweep();
    const metrics = this.#collect();
    return { ...(await this.#encoding.encode(metrics)), sweep, metrics: this.kept && metrics };
  }

  async #tick(): Promise<void> {
    // A pending connect or write keeps the event loop alive, even on an unreferenced socket. Gateways that time out are
    // therefore tried together, followed by a gap. If their attempts overlapped, a finished process could never exit.
    const gapMs = this.#settings.intervalMs / 2;
    const hanging = this.#exporters.some(
      ({ timedOutAt, busy }) => timedOutAt !== undefined && (busy || performance.now() - timedOutAt < gapMs),
    );
    const due = this.#exporters.filter(({ ready, timedOutAt }) => ready && !(hanging && timedOutAt !== undefined));
    if (due.length === 0) return;
    const payload = await this.#encode();
    if (this.#timer === undefined) return;
    await Promise.all(due.filter(({ ready }) => ready).map((one) => one.send(payload, this.#settings.timeoutMs)));
  }
}
