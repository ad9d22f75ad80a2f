import { type Log, LogOnce, messageOf } from "@outturn/model";
import type { PassthroughReason } from "../http/message-reader.ts";
import { incomingTlsRemedy, outgoingTlsRemedy, TLS_CLIENT_REMEDY, UPSTREAM_KNOBS } from "../remedies.ts";
import type { StatsSnapshot } from "./stats-snapshot.ts";
import { Waits } from "./waits.ts";

/** At the limit, connections fail and succeed in turn. The shortage is over when none has failed for this long. */
const RECOVERED_AFTER_MS = 1000;

/** The relay's own counters and gauges, and the log lines for its failures. */
export class RelayStats {
  connections = 0;
  requestsInFlight = 0;
  requestBytes = 0;
  replyBytes = 0;
  /** The upstream's X-elastic-product, if it sends one. */
  product: string | undefined;
  readonly waits: Waits = new Waits();
  readonly #logOnce: LogOnce;
  readonly #unobserved = new Map<PassthroughReason, number>();
  readonly #unobservedBytes = new Map<PassthroughReason, number>();
  #observerFaults = 0;
  #failedHandshakes = 0;
  #descriptorFaults = 0;
  #outOfDescriptorsAtMs = 0;

  constructor(log: Log) {
    this.#logOnce = new LogOnce(log);
  }

  upstreamFailed(error: unknown): void {
    const fields = { cause: messageOf(error) };
    const remedy = outgoingTlsRemedy(error, UPSTREAM_KNOBS);
    const message = `the upstream is unreachable: clients get 502${remedy ? `, because ${remedy}` : ""}`;
    this.#logOnce.began("upstream", message, { fields, cause: message });
  }

  upstreamConnected(): void {
    this.#logOnce.ended("upstream", "the upstream is reachable again");
    if (performance.now() - this.#outOfDescriptorsAtMs > RECOVERED_AFTER_MS)
      this.#logOnce.ended("descriptors", "the sidecar has file descriptors again");
  }

  outOfDescriptors(): void {
    this.#descriptorFaults++;
    this.#outOfDescriptorsAtMs = performance.now();
    const message =
      "the sidecar is out of file descriptors, and turns new connections away. Each client takes two: " +
      "raise the hard limit on open files (ulimit -Hn, or LimitNOFILE under systemd)";
    this.#logOnce.began("descriptors", message, { level: "error" });
  }

  handshakeFailed(error: unknown): void {
    this.#failedHandshakes++;
    const fields = { cause: messageOf(error) };
    const remedy = incomingTlsRemedy(error);
    const message = `a client's TLS handshake failed; later ones are only counted${remedy ? `. ${remedy}` : ""}`;
    this.#logOnce.began(message, message, { fields });
  }

  observerFailed(error: unknown): void {
    this.#observerFaults++;
    const message = "the observer failed: traffic is unharmed, but counts may be missing";
    this.#logOnce.began("observer", message, { level: "error", fields: { cause: messageOf(error) } });
  }

  enteredPassthrough(reason: PassthroughReason): void {
    this.#unobserved.set(reason, (this.#unobserved.get(reason) ?? 0) + 1);
    const unread = "a connection cannot be read as HTTP/1: the rest of it passes unread";
    const message = reason === "tls" ? TLS_CLIENT_REMEDY : unread;
    this.#logOnce.began(`passthrough ${reason}`, message, { fields: { reason } });
  }

  passedUnread(reason: PassthroughReason, bytes: number): void {
    this.#unobservedBytes.set(reason, (this.#unobservedBytes.get(reason) ?? 0) + bytes);
  }

  snapshot(): StatsSnapshot {
    const { connections, requestsInFlight, requestBytes, replyBytes } = this;
    return {
      gauges: { connections, requestsInFlight },
      bytes: { request: requestBytes, reply: replyBytes },
      unobserved: Object.fromEntries(this.#unobserved),
      unobservedBytes: Object.fromEntries(this.#unobservedBytes),
      ...this.waits.snapshot(performance.now()),
      faults: {
        ...(this.#failedHandshakes > 0 && { tls_handshake: this.#failedHandshakes }),
        ...(this.#descriptorFaults > 0 && { file_descriptors: this.#descriptorFaults }),
        ...(this.#observerFaults > 0 && { observer: this.#observerFaults }),
      },
    };
  }
}
