import { type BackoffPolicy, backoffMs } from "@outturn/model";
import type { GatewayClient } from "../export/gateway-client.ts";

const BACKOFF: BackoffPolicy = { firstMs: 200, longestMs: 3000 };

/** Schedules retries of an operation on one gateway, with exponential back-off. */
export class RetryTimer {
  readonly #client: GatewayClient;
  readonly #attempt: () => void;
  #failures = 0;
  #timer: NodeJS.Timeout | undefined;
  #stopped = false;

  constructor(client: GatewayClient, attempt: () => void) {
    this.#client = client;
    this.#attempt = attempt;
  }

  get pending(): boolean {
    return this.#timer !== undefined;
  }

  /** The default delay has jitter, so that the nodes of a gateway that restarts do not all reconnect at once. */
  schedule(delayMs = backoffMs(BACKOFF, this.#failures + 1)): void {
    if (this.#stopped) return;
    this.#failures++;
    this.#timer ??= setTimeout(() => {
      this.#timer = undefined;
      // A pending connect keeps the process alive. While the gateway hangs, leave it to the metric exports, which leave
      // gaps.
      if (this.#client.hanging) this.schedule();
      else this.#attempt();
    }, delayMs).unref();
  }

  succeeded(): void {
    this.#failures = 0;
  }

  stop(): void {
    this.#stopped = true;
    clearTimeout(this.#timer);
  }
}
