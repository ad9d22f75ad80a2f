import { type Lists, type OfRow, regrouped, type SeriesList } from "../columns/series-list.ts";
import type { Endpoint, EndpointResponse } from "../endpoint.ts";
import { halves } from "../series.ts";
import { type Refusal, refusalOf } from "./refusal.ts";
import { RequestSize } from "./request-size.ts";

/** What differs between the protocols that post lists of series. */
export interface Protocol {
  readonly requestsAtOnce: number;
  /** The size of a request, as the sum of `weigh` over its series, until the receiver is found to take less. */
  readonly mostInRequest: number;
  readonly weigh: OfRow<number>;
  isRetried(status: number): boolean;
  /** The message in an answer's body. */
  textOf(answer: EndpointResponse): string;
  /** Posts a request with no data. */
  probe(signal: AbortSignal): Promise<EndpointResponse>;
}

/** Series to post, and what to do with the answers that are the sink's own business. */
export interface Upload {
  /** The same series in the same order at every attempt. No request holds series of two runs. */
  readonly runs: readonly Lists[];
  readonly signal: AbortSignal;
  post(list: SeriesList): Promise<EndpointResponse>;
  /** True for an answer that is final although its status is one to retry. */
  isFinal?(list: SeriesList, answer: EndpointResponse): Promise<boolean>;
  /** Gets each success and each final refusal. Returns the parts of the list to post in its place, if any. */
  answered(list: SeriesList, answer: EndpointResponse): readonly SeriesList[];
}

/** How far an upload has got. It outlives an attempt, so no request that was answered is made again. */
export class Remainder {
  /** How many series have been put into lists. */
  listed = 0;
  readonly unanswered = new Set<SeriesList>();
}

/** Uploads series to an HTTP receiver, and remembers how much it takes and whether it has shut the sender out. */
export class Receiver {
  readonly #endpoint: Endpoint;
  readonly #protocol: Protocol;
  readonly #retryStatuses: readonly number[];
  readonly #size: RequestSize;
  #isShutOut = false;

  constructor(endpoint: Endpoint, retryStatuses: readonly number[], protocol: Protocol) {
    this.#endpoint = endpoint;
    this.#protocol = protocol;
    this.#retryStatuses = retryStatuses;
    this.#size = new RequestSize(protocol.mostInRequest);
  }

  /** After a refusal of the sender, asks with an empty request whether it still holds, and rejects if so. */
  async admit(signal: AbortSignal): Promise<void> {
    if (!this.#isShutOut) return;
    const answer = await this.#protocol.probe(signal);
    // A receiver that objects to an empty request has let the sender in.
    if (!answer.ok && this.#refusalOf(answer).kind !== "data") throw this.#errorOf(answer);
    this.#isShutOut = false;
  }

  /** Resolves once every series has a final answer. Rejects if the rest is to be tried again. */
  async upload(upload: Upload, remainder: Remainder): Promise<void> {
    const running = new Set<Promise<void>>();
    const failures: unknown[] = [];
    let progressed = false;
    const settle = async (list: SeriesList): Promise<void> => {
      const isOversize = list.length > 1 && this.#weightOf(list) > this.#size.most;
      const parts = isOversize ? halves(list) : await this.#post(list, upload);
      progressed ||= parts.length === 0;
      remainder.unanswered.delete(list);
      for (const part of parts) remainder.unanswered.add(part);
      for (const part of parts) if (failures.length === 0) await settle(part);
    };
    try {
      for await (const list of this.#listsOf(upload, remainder)) {
        if (failures.length > 0) break;
        const request: Promise<void> = settle(list)
          .catch((error: unknown) => void failures.push(error))
          .finally(() => running.delete(request));
        if (running.add(request).size >= this.#protocol.requestsAtOnce) await Promise.race(running);
      }
    } finally {
      // Wait for every request, so that none arrives after the retry and out of order.
      await Promise.all(running);
    }
    if (failures.length === 0) return upload.signal.throwIfAborted();
    throw failures[0] instanceof Error ? Object.assign(failures[0], { progressed }) : failures[0];
  }

  describe(answer: EndpointResponse): string {
    return this.#endpoint.describe(answer, this.#protocol.textOf(answer));
  }

  async *#listsOf({ runs, signal }: Upload, remainder: Remainder): Lists {
    yield* [...remainder.unanswered];
    let skipped = remainder.listed;
    async function* rest(lists: Lists): Lists {
      for await (const list of lists) {
        const own = skipped > 0 ? list.slice(skipped) : list;
        skipped -= list.length - own.length;
        yield own;
      }
    }
    for (const lists of runs) {
      for await (const list of regrouped(rest(lists), this.#size.most, this.#protocol.weigh)) {
        // The next attempt may have begun, and the remainder is then its own.
        signal.throwIfAborted();
        remainder.listed += list.length;
        remainder.unanswered.add(list);
        yield list;
      }
    }
  }

  async #post(list: SeriesList, upload: Upload): Promise<readonly SeriesList[]> {
    const answer = await upload.post(list);
    const refusal = answer.ok ? undefined : this.#refusalOf(answer);
    const isAsked = this.#retryStatuses.includes(answer.status);
    if (!refusal || refusal.kind === "data" || (!isAsked && (await upload.isFinal?.(list, answer)))) {
      this.#size.taken();
      return upload.answered(list, answer);
    }
    const weight = this.#weightOf(list);
    if (refusal.kind === "too-large") {
      if (list.length === 1) {
        this.#size.forget();
        return upload.answered(list, answer);
      }
      this.#size.limitTo(Math.ceil(weight / 2));
      return halves(list);
    }
    if (refusal.kind === "throttled") {
      if (refusal.burst === undefined) this.#size.throttled(weight);
      else if (list.length === 1 && weight > refusal.burst) return upload.answered(list, answer);
      // Half of it, because metadata counts towards the burst, and each series may bring some.
      else this.#size.limitTo(Math.floor(refusal.burst / 2));
      if (refusal.burst !== undefined && list.length > 1 && weight > this.#size.most) return halves(list);
    }
    this.#isShutOut ||= refusal.kind === "sender";
    throw this.#errorOf(answer);
  }

  #weightOf(list: SeriesList): number {
    return list.sum(this.#protocol.weigh);
  }

  #refusalOf(answer: EndpointResponse): Refusal {
    return refusalOf(answer.status, this.#protocol.textOf(answer), this.#protocol.isRetried, this.#retryStatuses);
  }

  #errorOf(answer: EndpointResponse): Error {
    return this.#endpoint.retryableError(answer, this.#protocol.textOf(answer));
  }
}
