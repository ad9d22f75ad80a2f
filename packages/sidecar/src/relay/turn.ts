import type { Exchange } from "@outturn/opensearch";
import type { Head } from "../http/head.ts";
import type { Traffic } from "./traffic.ts";

export type Loss = Parameters<Exchange["abort"]>[0];
export type Observe = (head: Head) => Exchange;

/** One request and its reply. Every call into the observer goes through here, so that its faults stay here. */
export class Turn {
  readonly head: Head;
  /** The final reply's head has arrived. */
  answered = false;
  readonly #traffic: Traffic;
  readonly #began = performance.now();
  #exchange: Exchange | undefined;
  #open = true;

  constructor(head: Head, observe: Observe, traffic: Traffic) {
    this.head = head;
    this.#traffic = traffic;
    traffic.requestsInFlight++;
    try {
      this.#exchange = observe(head);
    } catch (error) {
      traffic.observerFailed(error);
    }
  }

  requestBody(bytes: Buffer): void {
    try {
      this.#exchange?.requestBody(bytes);
    } catch (error) {
      this.#traffic.observerFailed(error);
    }
  }

  requestEnd(): void {
    try {
      this.#exchange?.requestEnd();
    } catch (error) {
      this.#traffic.observerFailed(error);
    }
  }

  reply(head: Pick<Head, "status" | "contentType" | "contentEncoding">): void {
    this.answered = true;
    try {
      this.#exchange?.reply(head.status, head.contentType, head.contentEncoding);
    } catch (error) {
      this.#traffic.observerFailed(error);
    }
  }

  replyBody(bytes: Buffer): void {
    try {
      this.#exchange?.replyBody(bytes);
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
  }
}
