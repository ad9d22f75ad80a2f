import { atOnce, type Exchange, type Steps } from "@outturn/opensearch";
import type { Head } from "../http/head.ts";
import type { LocalReply } from "../http/local-reply.ts";
import type { AdmissionPermit, Admit, Disposition } from "./admission-permit.ts";
import { owned, stepsOverOwned } from "./lent-bytes.ts";
import type { ReadingQueue } from "./reading-scheduler.ts";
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

/** A chunk under this size that is not compressed is read in one step. */
const SMALL_CHUNK_BYTES = 4096;

/**
 * One request and its reply. Every call into the observer or admission goes through here and is caught, so that an
 * exception in either cannot harm the traffic. They take their place in the connection's queue, and so may happen later.
 * The bytes of a body may be lent.
 */
export class InFlightRequest {
  readonly head: Head;
  /** The final reply's head has arrived. */
  answered = false;
  /** The sidecar must answer this request's `Expect: 100-continue`, and has not done so yet. */
  awaitsContinue = false;
  readonly #stats: RelayStats;
  readonly #reading: ReadingQueue;
  readonly #beganAtMs = performance.now();
  #exchange: Exchange | undefined;
  #permit: AdmissionPermit | undefined;
  #wait: Wait | undefined;
  /** Reading the reply may take long, whatever the size of its chunks. */
  #replyIsHeavy = false;
  #requestBytes = 0;
  #open = true;

  constructor(head: Head, { observe, admit, stats }: RequestHooks, reading: ReadingQueue, wake: () => void) {
    this.#reading = reading;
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
    this.#requestBytes += bytes.length;
    if (this.head.contentEncoding !== undefined || bytes.length >= SMALL_CHUNK_BYTES || this.#isHeavyBulk) {
      this.#reading.add(...stepsOverOwned(bytes, (kept) => this.#requestSteps(kept)));
      return;
    }
    const kept = this.#reading.behind ? owned(bytes) : bytes;
    this.#reading.run(() => {
      if (this.#permit) atOnce(this.#permit.body(kept));
      this.#exchange?.requestBody(kept);
    }, bytes.length);
  }

  requestEnd(whole: boolean): void {
    if (whole && this.#open && !this.answered)
      this.#wait = this.#stats.waits.begin(this.#exchange?.route?.action.category ?? "others", performance.now());
    this.#reading.run(() => {
      this.#permit?.end(whole);
      this.#exchange?.requestEnd();
    });
  }

  decide(): void {
    try {
      this.#permit?.decide();
    } catch (error) {
      this.#stats.observerFailed(error);
    }
  }

  reply({ status, contentType, contentEncoding }: Pick<Head, "status" | "contentType" | "contentEncoding">): void {
    this.answered = true;
    this.#stats.waits.end(this.#wait);
    this.#replyIsHeavy =
      this.#isHeavyBulk || contentEncoding !== undefined || contentType?.startsWith("application/json") === false;
    this.#reading.run(() => this.#exchange?.reply(status, contentType, contentEncoding));
  }

  replyBody(bytes: Buffer): void {
    const exchange = this.#exchange;
    if (exchange === undefined) return;
    if (this.#replyIsHeavy || bytes.length >= SMALL_CHUNK_BYTES) {
      this.#reading.add(...stepsOverOwned(bytes, (kept) => exchange.replyBodyInSteps(kept)));
      return;
    }
    const kept = this.#reading.behind ? owned(bytes) : bytes;
    this.#reading.run(() => exchange.replyBody(kept), bytes.length);
  }

  /** Counts the request. Only the first call has an effect. With no `abortCause`, the reply was complete. */
  settle(abortCause?: AbortCause): void {
    if (!this.#open) return;
    this.#open = false;
    this.#stats.requestsInFlight--;
    if (!this.answered) this.#stats.waits.end(this.#wait);
    const seconds = (performance.now() - this.#beganAtMs) / 1000;
    const exchange = this.#exchange;
    if (exchange === undefined) return;
    if (abortCause !== undefined && this.#isHeavyBulk) this.#reading.add(exchange.abortInSteps(abortCause, seconds));
    else if (abortCause !== undefined) this.#reading.run(() => exchange.abort(abortCause, seconds));
    else if (this.#replyIsHeavy) this.#reading.add(exchange.endInSteps(seconds));
    else this.#reading.run(() => exchange.end(seconds));
    if (this.#permit) this.#reading.run(() => this.#permit?.close(exchange.carriedOut));
  }

  /** The observer holds a bulk's request, and any later call may have to read all of it. */
  get #isHeavyBulk(): boolean {
    const isHeavy = this.#requestBytes >= SMALL_CHUNK_BYTES || this.head.contentEncoding !== undefined;
    return isHeavy && this.#exchange?.route?.reads === "bulk";
  }

  *#requestSteps(bytes: Buffer): Steps {
    if (this.#permit) yield* this.#permit.body(bytes);
    if (this.#exchange) yield* this.#exchange.requestBodyInSteps(bytes);
  }
}
