import { messageOf } from "@outturn/model";
import type { GatewayClient } from "../export/gateway-client.ts";
import type { Troubles } from "../troubles.ts";
import type { Backlog, Cursor } from "./backlog.ts";
import { logsPayload, type ResultSource } from "./log-records.ts";
import { RetryTimer } from "./retry-timer.ts";

const RESULTS_PER_REQUEST = 100;
/** Statuses that are not retried: the results are invalid, or the receiver does not accept logs. */
const FINAL = new Set([400, 404, 405, 413, 415]);

export interface HealthExporterOptions {
  readonly backlog: Backlog;
  readonly source: ResultSource;
  readonly timeoutMs: number;
  readonly troubles: Troubles;
}

function partialSuccessIn(body: Buffer): string {
  try {
    return String(JSON.parse(body.toString()).partialSuccess?.errorMessage ?? "").slice(0, 500);
  } catch {
    // The 2xx status already means that the results were accepted.
    return "";
  }
}

/** Exports health results to one gateway, in order. Each is sent again under the same id until it is acknowledged. */
export class HealthExporter {
  readonly #client: GatewayClient;
  readonly #options: HealthExporterOptions;
  readonly #cursor: Cursor;
  readonly #retry: RetryTimer;
  #sending = false;
  #stopped = false;

  constructor(client: GatewayClient, options: HealthExporterOptions) {
    this.#client = client;
    this.#options = options;
    this.#cursor = options.backlog.cursor();
    this.#retry = new RetryTimer(client, () => void this.#send());
  }

  /** Schedules a send after 1 ms, so that results produced together go in one request. */
  wake(): void {
    if (!this.#sending && !this.#retry.pending) this.#retry.schedule(1);
  }

  /** Sends the backlog. Resolves to whether all of it was sent before `signal` aborted. */
  async drain(signal: AbortSignal): Promise<boolean> {
    const { backlog, source, troubles } = this.#options;
    const { name } = this.#client;
    const trouble = `${name} health`;
    for (;;) {
      const results = backlog.after(this.#cursor, RESULTS_PER_REQUEST);
      const last = results.at(-1);
      if (!last || this.#stopped) return true;
      let warning: string;
      try {
        const { status, body } = await this.#client.post("/v1/logs", logsPayload(source, results), signal);
        if (status >= 300 && !FINAL.has(status)) throw new Error(`it answered ${status}`);
        warning = status < 300 ? partialSuccessIn(body) : `/v1/logs answered ${status}`;
      } catch (error) {
        const cause = messageOf(signal.aborted ? signal.reason : error);
        if (!this.#stopped) troubles.began(trouble, `Cannot send health results to ${name}: ${cause}. They are kept.`);
        return false;
      }
      if (warning) troubles.began(trouble, `The gateway at ${name} refused health results: ${warning}`);
      else troubles.ended(trouble, `The gateway at ${name} takes health results again.`);
      backlog.advance(this.#cursor, last.sequence);
    }
  }

  stop(): void {
    this.#stopped = true;
    this.#retry.stop();
    this.#options.backlog.release(this.#cursor);
  }

  async #send(): Promise<void> {
    this.#sending = true;
    const drained = await this.drain(AbortSignal.timeout(this.#options.timeoutMs));
    this.#sending = false;
    if (!drained) return this.#retry.schedule();
    this.#retry.succeeded();
    if (this.#options.backlog.after(this.#cursor, 1).length > 0) this.wake();
  }
}
