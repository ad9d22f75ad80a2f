import type { ResourceMetrics } from "@opentelemetry/sdk-metrics";
import type { Troubles } from "../troubles.ts";
import { type Encoding, otlpEncoding } from "./encoding.ts";
import { GatewayLink } from "./gateway-client.ts";
import { Destination } from "./metric-exporter.ts";
import type { PushSettings } from "./push-settings.ts";

/** Exports to every gateway each interval. An export is encoded once, and no gateway waits for another. */
export class Push {
  readonly links: readonly GatewayLink[];
  readonly #settings: PushSettings;
  readonly #collect: () => ResourceMetrics;
  readonly #troubles: Troubles;
  readonly #encoding: Encoding;
  readonly #destinations: readonly Destination[];
  #timer: NodeJS.Timeout | undefined;

  constructor(settings: PushSettings, collect: () => ResourceMetrics, troubles: Troubles) {
    this.#settings = settings;
    this.#collect = collect;
    this.#troubles = troubles;
    this.#encoding = otlpEncoding(settings);
    this.links = settings.endpoints.map((url) => new GatewayLink(url, settings.headers, settings.tls));
    this.#destinations = this.links.map((link) => new Destination(link, this.#encoding, troubles));
  }

  /** Exports after `delay`, and then each interval. */
  start(delay: number): void {
    if (this.links.length === 0) return;
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => {
      this.start(this.#settings.interval);
      this.#tick().catch((error) => this.#troubles.swallowed("An export", error));
    }, delay).unref();
  }

  /** Ends the timed exports, also those under way. */
  stop(): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    for (const destination of this.#destinations) destination.abandon();
  }

  /** Whether every gateway took what has been counted so far, before `signal` ended the wait. */
  async flush(signal: AbortSignal): Promise<boolean> {
    if (this.links.length === 0) return true;
    const payload = await this.#encoding.encode(this.#collect());
    const taken = await Promise.all(this.#destinations.map((destination) => destination.insist(payload, signal)));
    return taken.every(Boolean);
  }

  close(): void {
    for (const link of this.links) link.close();
  }

  async #tick(): Promise<void> {
    // A connect or a write that hangs holds the event loop, even on an unreferenced socket. So gateways that hang are
    // tried together, with a gap after: taking turns, they could hold a finished process for ever.
    const gap = this.#settings.interval / 2;
    const hanging = this.#destinations.some(
      ({ timedOutAt, busy }) => timedOutAt !== undefined && (busy || performance.now() - timedOutAt < gap),
    );
    const due = this.#destinations.filter(({ ready, timedOutAt }) => ready && !(hanging && timedOutAt !== undefined));
    if (due.length === 0) return;
    const payload = await this.#encoding.encode(this.#collect());
    if (this.#timer === undefined) return;
    await Promise.all(due.filter(({ ready }) => ready).map((one) => one.send(payload, this.#settings.timeout)));
  }
}
