import type { Instrument } from "@outturn/instrumentation";
import { type Log, messageOf } from "@outturn/model";
import type { Obstacle } from "../http/message-reader.ts";

/** The relay's own figures, and the log lines for what goes wrong in it. */
export class Traffic {
  connections = 0;
  requestsInFlight = 0;
  requestBytes = 0;
  replyBytes = 0;
  /** The upstream's X-elastic-product, if it sends one. */
  product: string | undefined;
  readonly #log: Log;
  readonly #unobserved = new Map<Obstacle, number>();
  #observerFaults = 0;
  #failedHandshakes = 0;
  #upstreamDown = false;

  constructor(log: Log) {
    this.#log = log;
  }

  upstreamFailed(error: unknown): void {
    if (!this.#upstreamDown)
      this.#log.warn({ cause: messageOf(error) }, "the upstream is unreachable: clients get 502");
    this.#upstreamDown = true;
  }

  upstreamConnected(): void {
    if (this.#upstreamDown) this.#log.info({}, "the upstream is reachable again");
    this.#upstreamDown = false;
  }

  handshakeFailed(error: unknown): void {
    if (this.#failedHandshakes++ > 0) return;
    this.#log.warn({ cause: messageOf(error) }, "a client's TLS handshake failed; later ones are only counted");
  }

  observerFailed(error: unknown): void {
    if (this.#observerFaults++ > 0) return;
    this.#log.error({ cause: messageOf(error) }, "the observer failed: traffic is unharmed, but counts may be missing");
  }

  lostSight(reason: Obstacle): void {
    const before = this.#unobserved.get(reason) ?? 0;
    this.#unobserved.set(reason, before + 1);
    if (before === 0) this.#log.warn({ reason }, "a connection cannot be read as HTTP/1: the rest of it passes unread");
  }

  instruments(): Instrument[] {
    return [
      {
        name: "outturn.sidecar.connections",
        kind: "gauge",
        description: "Open client connections",
        read: (report) => report(this.connections),
      },
      {
        name: "outturn.sidecar.requests_in_flight",
        kind: "gauge",
        description: "Requests whose reply is not complete",
        read: (report) => report(this.requestsInFlight),
      },
      {
        name: "outturn.sidecar.bytes",
        kind: "counter",
        unit: "By",
        description: "Bytes read from clients and from the upstream",
        read: (report) => {
          report(this.requestBytes, { direction: "request" });
          report(this.replyBytes, { direction: "reply" });
        },
      },
      {
        name: "outturn.sidecar.unobserved_connections",
        kind: "counter",
        description: "Connections that were relayed unread from some point on",
        read: (report) => {
          for (const [reason, count] of this.#unobserved) report(count, { reason });
        },
      },
      {
        name: "outturn.sidecar.faults",
        kind: "counter",
        description: "Failed TLS handshakes of clients, and exceptions in the observer",
        read: (report) => {
          if (this.#failedHandshakes > 0) report(this.#failedHandshakes, { kind: "tls_handshake" });
          if (this.#observerFaults > 0) report(this.#observerFaults, { kind: "observer" });
        },
      },
    ];
  }
}
