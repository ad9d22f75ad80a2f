import { setMaxListeners } from "node:events";
import { type BackoffPolicy, backoffMs } from "@outturn/model";
import { type Clock, pause, scoped, withTimeout } from "@outturn/runtime";
import { type AdminConnection, type Brokers, type Connection, errorTypeOf, KafkaError } from "./protocol.ts";

/** Long enough for Kafka to give up on a broker and elect new leaders. Longer trouble is the caller's to deal with. */
export const RETRY_FOR_MS = 15_000;
/** A broker that hangs keeps its connections open, so only a time-out shows it. */
export const REQUEST_TIMEOUT_MS = 5000;
const ADMIN_TIMEOUT_MS = 20_000;
const BACKOFF: BackoffPolicy = { firstMs: 10, longestMs: 500 };
const NO_JITTER = 1;

export interface KafkaAccess {
  readonly brokers: Brokers;
  readonly clock: Clock;
}

interface RequestLimits {
  /** For how long further attempts are begun. With 0 there is one attempt. */
  readonly retryForMs?: number | undefined;
  /** How long one attempt may take. */
  readonly timeoutMs?: number | undefined;
}

/** Sends requests for some topics, with time-outs and retries. It reconnects after a failure, until its signal aborts. */
export class BrokerClient {
  readonly clock: Clock;
  readonly #brokers: Brokers;
  readonly #topics: readonly string[];
  readonly #signal: AbortSignal;
  #connection: Connection | undefined;

  constructor({ brokers, clock }: KafkaAccess, topics: readonly string[], signal: AbortSignal) {
    this.clock = clock;
    this.#brokers = brokers;
    this.#topics = topics;
    this.#signal = signal;
    setMaxListeners(0, signal);
    const disconnect = (): void => {
      if (this.#connection) this.#connection.destroy();
    };
    signal.addEventListener("abort", disconnect, { once: true });
  }

  /** Calls `send` again after a time-out or a retriable error, so the request must be safe to repeat. */
  async request<T>(
    send: (connection: Connection) => Promise<T>,
    { retryForMs = RETRY_FOR_MS, timeoutMs = REQUEST_TIMEOUT_MS }: RequestLimits = {},
  ): Promise<T> {
    const { clock } = this;
    const deadline = clock.elapsed() + retryForMs;
    for (let failures = 1; ; failures++) {
      this.#signal.throwIfAborted();
      this.#connection ??= this.#brokers.connect(this.#topics);
      const connection = this.#connection;
      const waitMs = backoffMs(BACKOFF, failures, NO_JITTER);
      let connected = false;
      let settled = false;
      const attempt = async (): Promise<T> => {
        try {
          await connection.ready;
          connected = true;
          return await send(connection);
        } finally {
          settled = true;
        }
      };
      try {
        return await withTimeout(clock, timeoutMs, attempt, this.#signal);
      } catch (error) {
        const retriable = !settled || (error instanceof KafkaError && error.retriable);
        // CONCURRENT_TRANSACTIONS only says that the last transaction is still being closed. The connection is good.
        if ((retriable || !connected) && errorTypeOf(error) !== "CONCURRENT_TRANSACTIONS") this.#discard(connection);
        if (!retriable || clock.elapsed() + waitMs > deadline) throw error;
      }
      await pause(clock, waitMs, this.#signal);
    }
  }

  #discard(connection: Connection): void {
    connection.destroy();
    if (this.#connection === connection) this.#connection = undefined;
  }
}

/** Connects for as long as the work takes, within one time-out for all of it. The work's signal aborts at its end. */
export async function withAdmin<T>(
  { brokers, clock }: KafkaAccess,
  work: (admin: AdminConnection, signal: AbortSignal) => Promise<T>,
  outer: AbortSignal = new AbortController().signal,
): Promise<T> {
  return scoped(outer, async ({ signal }) => {
    const admin = brokers.connectAdmin();
    try {
      return await withTimeout(clock, ADMIN_TIMEOUT_MS, () => admin.ready.then(() => work(admin, signal)), signal);
    } finally {
      admin.destroy();
    }
  });
}
