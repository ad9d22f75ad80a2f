import { messageOf } from "@outturn/model";
import type { GatewayLink } from "../export/gateway-client.ts";
import type { Troubles } from "../troubles.ts";
import type { Backlog, Cursor } from "./backlog.ts";
import { logsPayload, type Sender } from "./log-records.ts";
import { Retry } from "./retry-timer.ts";

const AT_A_TIME = 100;
/** The results themselves are at fault, or the receiver takes no logs: sending them again would not help. */
const FINAL = new Set([400, 404, 405, 413, 415]);

export interface OutletOptions {
  readonly backlog: Backlog;
  readonly sender: Sender;
  readonly timeout: number;
  readonly troubles: Troubles;
}

function complaintIn(body: Buffer): string {
  try {
    return String(JSON.parse(body.toString()).partialSuccess?.errorMessage ?? "").slice(0, 500);
  } catch {
    // The status said that they were taken.
    return "";
  }
}

/** Takes the results to one gateway, in order. One is sent until it is acknowledged, under the same id each time. */
export class Outlet {
  readonly #link: GatewayLink;
  readonly #options: OutletOptions;
  readonly #cursor: Cursor;
  readonly #retry: Retry;
  #sending = false;
  #stopped = false;

  constructor(link: GatewayLink, options: OutletOptions) {
    this.#link = link;
    this.#options = options;
    this.#cursor = options.backlog.cursor();
    this.#retry = new Retry(link, () => void this.#send());
  }

  /** Sends soon, so that results which are made together travel together. */
  wake(): void {
    if (!this.#sending && !this.#retry.pending) this.#retry.later(1);
  }

  /** Whether all that was waiting went, before `signal` ended the wait. */
  async drain(signal: AbortSignal): Promise<boolean> {
    const { backlog, sender, troubles } = this.#options;
    const { name } = this.#link;
    const trouble = `${name} health`;
    for (;;) {
      const results = backlog.after(this.#cursor, AT_A_TIME);
      const last = results.at(-1);
      if (!last || this.#stopped) return true;
      let complaint: string;
      try {
        const { status, body } = await this.#link.post("/v1/logs", logsPayload(sender, results), signal);
        if (status >= 300 && !FINAL.has(status)) throw new Error(`it answered ${status}`);
        complaint = status < 300 ? complaintIn(body) : `/v1/logs answered ${status}`;
      } catch (error) {
        const cause = messageOf(signal.aborted ? signal.reason : error);
        if (!this.#stopped) troubles.began(trouble, `Cannot send health results to ${name}: ${cause}. They are kept.`);
        return false;
      }
      if (complaint) troubles.began(trouble, `The gateway at ${name} refused health results: ${complaint}`);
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
    const drained = await this.drain(AbortSignal.timeout(this.#options.timeout));
    this.#sending = false;
    if (!drained) return this.#retry.later();
    this.#retry.succeeded();
    if (this.#options.backlog.after(this.#cursor, 1).length > 0) this.wake();
  }
}
