import type { Exchange } from "@outturn/opensearch";
import type { Head } from "../http/head.ts";
import type { OwnReply } from "../http/local-reply.ts";
import type { Admit, Fate, Ticket } from "./admission-permit.ts";
import { inSlices } from "./reclaim.ts";
import type { Traffic } from "./stats.ts";

export type Loss = Parameters<Exchange["abort"]>[0];
export type Observe = (head: Head) => Exchange;

export interface TurnParts {
  readonly observe: Observe;
  readonly admit?: Admit | undefined;
  readonly traffic: Traffic;
}

/** One request and its reply. Every call into the observer or admission goes through here, so their faults stay here. */
export class Turn {
  readonly head: Head;
  /** The final reply's head has arrived. */
  answered = false;
  /** The sidecar has taken over its Expect, and not yet answered it. */
  awaitsContinue = false;
  readonly #traffic: Traffic;
  readonly #began = performance.now();
  #exchange: Exchange | undefined;
  #ticket: Ticket | undefined;
  #replyCompressed = false;
  #open = true;

  constructor(head: Head, { observe, admit, traffic }: TurnParts, wake: () => void) {
    this.head = head;
    this.#traffic = traffic;
    traffic.requestsInFlight++;
    try {
      this.#exchange = observe(head);
      this.#ticket = admit?.(head, this.#exchange.route, wake);
      this.awaitsContinue = head.expectsContinue && this.refusable;
    } catch (error) {
      traffic.observerFailed(error);
    }
  }

  get refusable(): boolean {
    return this.#ticket?.refusable === true;
  }

  get fate(): Fate {
    return this.#ticket?.fate ?? "forward";
  }

  get refusal(): OwnReply | undefined {
    return this.#ticket?.reply;
  }

  requestBody(bytes: Buffer): void {
    try {
      if (this.head.contentEncoding === undefined) this.#showRequest(bytes);
      else inSlices(bytes, (slice) => this.#showRequest(slice));
    } catch (error) {
      this.#traffic.observerFailed(error);
    }
  }

  requestEnd(whole: boolean): void {
    try {
      this.#ticket?.end(whole);
      this.#exchange?.requestEnd();
    } catch (error) {
      this.#traffic.observerFailed(error);
    }
  }

  decide(): void {
    try {
      this.#ticket?.decide();
    } catch (error) {
      this.#traffic.observerFailed(error);
    }
  }

  reply(head: Pick<Head, "status" | "contentType" | "contentEncoding">): void {
    this.answered = true;
    this.#replyCompressed = head.contentEncoding !== undefined;
    try {
      this.#exchange?.reply(head.status, head.contentType, head.contentEncoding);
    } catch (error) {
      this.#traffic.observerFailed(error);
    }
  }

  replyBody(bytes: Buffer): void {
    try {
      if (this.#replyCompressed) inSlices(bytes, (slice) => this.#exchange?.replyBody(slice));
      else this.#exchange?.replyBody(bytes);
    } catch (error) {
      this.#traffic.observerFailed(error);
    }
  }

  /** Counts the request, the first time only. With no `loss`, the reply was complete. */
  settle(loss?: Loss): void {
    if (!this.#open) return;
    this.#open = false;
    this.#traffic.requestsInFlight--;
    const seconds = (performance.now() - this.#began) / 1000;
    try {
      if (loss === undefined) this.#exchange?.end(seconds);
      else this.#exchange?.abort(loss, seconds);
    } catch (error) {
      this.#traffic.observerFailed(error);
    }
    try {
      this.#ticket?.close(this.#exchange?.carriedOut === true);
    } catch (error) {
      this.#traffic.observerFailed(error);
    }
  }

  #showRequest(bytes: Buffer): void {
    this.#ticket?.body(bytes);
    this.#exchange?.requestBody(bytes);
  }
}
