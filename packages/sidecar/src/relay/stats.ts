import { type Log, messageOf } from "@outturn/model";
import type { Obstacle } from "../http/message-reader.ts";
import type { Figures } from "./stats-snapshot.ts";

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

  figures(): Figures {
    const { connections, requestsInFlight, requestBytes, replyBytes } = this;
    return {
      now: { connections, requestsInFlight },
      bytes: { request: requestBytes, reply: replyBytes },
      unobserved: Object.fromEntries(this.#unobserved),
      faults: {
        ...(this.#failedHandshakes > 0 && { tls_handshake: this.#failedHandshakes }),
        ...(this.#observerFaults > 0 && { observer: this.#observerFaults }),
      },
    };
  }
}
