import type { Exchange } from "@outturn/opensearch";
import type { Head } from "../http/head.ts";
import type { LocalReply } from "../http/local-reply.ts";
import type { AdmissionPermit, Admit, Disposition } from "./admission-permit.ts";
import { inSlices } from "./reclaim.ts";
import type { RelayStats } from "./stats.ts";
import type { Wait } from "./waits.ts";

export type AbortCause = Parameters<Exchange["abort"]>[0];
export type Observe = (head: Head) => Exchange;

export interface RequestHooks {
  readonly observe: Observe;
  /** The request headers that `observe` reads from `Head.kept`. */
  readonly keptHeaders?: readonly (string | undefined)[] | undefined;
  readonly admit?: Admit | undefined;
  readonly stats: RelayStats;
}

/**
 * One request and its reply. Every call into the observer or admission goes through here and is caught, so that an
 * exception in either cannot harm the traffic.
 */
export class InFlightRequest {
  readonly head: Head;
  /** The final reply's head has arrived. */
  answered = false;
  /** The sidecar must answer this request's `Expect: 100-continue`, and has not done so yet. */
  awaitsContinue = false;
  readonly #stats: RelayStats;
  readonly #beganAtMs = performance.now();
  #exchange: Exchange | undefined;
  #permit: AdmissionPermit | undefined;
  #wait: Wait | undefined;
  #replyCompressed = false;
  #open = true;

  constructor(head: Head, { observe, admit, stats }: RequestHooks, wake: () => void) {
    this.head = head;
    this.#stats = stats;
    stats.requestsInFlight++;
    try {
      this.#exchange = observe(head);
      this.#permit = admit?.(head, this.#exchange.route, wake);
      this.awaitsContinue = head.expectsContinue && this.refusable;
    } catch (error) {
      stats.observerFailed(error);
    }
  }

  get refusable(): boolean {
    return this.#permit?.refusable === true;
  }

  get disposition(): Disposition {
    return this.#permit?.disposition ?? "forward";
  }

  get refusal(): LocalReply | undefined {
    return this.#permit?.reply;
  }

  requestBody(bytes: Buffer): void {
    try {
      if (this.head.contentEncoding === undefined) this.#observeRequestBody(bytes);
      else inSlices(bytes, (slice) => this.#observeRequestBody(slice));
    } catch (error) {
      this.#stats.observerFailed(error);
    }
  }

  requestEnd(whole: boolean): void {
    if (whole && this.#open && !this.answered)
      this.#wait = this.#stats.waits.begin(this.#exchange?.route?.action.category ?? "others", performance.now());
    try {
      this.#permit?.end(whole);
      this.#exchange?.requestEnd();
    } catch (error) {
      this.#stats.observerFailed(error);
    }
  }

  decide(): void {
    try {
      this.#permit?.decide();
    } catch (error) {
      this.#stats.observerFailed(error);
    }
  }

  reply(head: Pick<Head, "status" | "contentType" | "contentEncoding">): void {
    this.answered = true;
    this.#stats.waits.end(this.#wait);
    this.#replyCompressed = head.contentEncoding !== undefined;
    try {
      this.#exchange?.reply(head.status, head.contentType, head.contentEncoding);
    } catch (error) {
      this.#stats.observerFailed(error);
    }
  }

  replyBody(bytes: Buffer): void {
    try {
      if (this.#replyCompressed) inSlices(bytes, (slice) => this.#exchange?.replyBody(slice));
      else this.#exchange?.replyBody(bytes);
    } catch (error) {
      this.#stats.observerFailed(error);
    }
  }

  /** Counts the request. Only the first call has an effect. With no `abortCause`, the reply was complete. */
  settle(abortCause?: AbortCause): void {
    if (!this.#open) return;
    this.#open = false;
    this.#stats.requestsInFlight--;
    if (!this.answered) this.#stats.waits.end(this.#wait);
    const seconds = (performance.now() - this.#beganAtMs) / 1000;
    try {
      if (abortCause === undefined) this.#exchange?.end(seconds);
      else this.#exchange?.abort(abortCause, seconds);
    } catch (error) {
      this.#stats.observerFailed(error);
    }
    try {
      const succeeded = this.#exchange?.carriedOut === true;
      this.#permit?.close(succeeded);
    } catch (error) {
      this.#stats.observerFailed(error);
    }
  }

  #observeRequestBody(bytes: Buffer): void {
    this.#permit?.body(bytes);
    this.#exchange?.requestBody(bytes);
  }
}
