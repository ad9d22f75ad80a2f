import { type BackoffPolicy, backoffMs } from "@outturn/model";
import type { GatewayClient } from "../export/gateway-client.ts";

const BACKOFF: BackoffPolicy = { firstMs: 200, longestMs: 3000 };

/** Tries something on a link again, after ever longer pauses. */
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

  /** The pause is spread, so that the nodes of a gateway that restarts do not all come back at once. */
  schedule(delayMs = backoffMs(BACKOFF, this.#failures + 1)): void {
    if (this.#stopped) return;
    this.#failures++;
    this.#timer ??= setTimeout(() => {
      this.#timer = undefined;
      // A connect that hangs holds the event loop. The exports alone try such a gateway, with gaps between.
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
