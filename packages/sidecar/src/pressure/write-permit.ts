import { type IndexingPressure, PressureError, type Release } from "@outturn/instrumentation";
import { type Layouts, RefusedBulk, type Route, WritePlan } from "@outturn/opensearch";
import type { Head } from "../http/head.ts";
import { engineError, type OwnReply } from "../http/local-reply.ts";
import type { Fate, Ticket } from "../relay/admission-permit.ts";
import type { Pausable, Pauses } from "./pause-queue.ts";

/** How much of a bulk is read before it is judged, and how long that may take. */
export const FIRST_PART_BYTES = 64 * 1024;
const FIRST_PART_MS = 1000;
const RETRY_AFTER_SECONDS = 1;

export interface Accounts {
  readonly pressure: IndexingPressure;
  readonly pauses: Pauses;
  readonly layouts: Layouts;
  readonly inflatedLimit: number;
}

/** One write, from its head until its reply. In shadow mode it goes through the same steps but is never held. */
export class WriteTicket implements Ticket, Pausable {
  readonly refusable: boolean;
  readonly #accounts: Accounts;
  readonly #length: number | undefined;
  readonly #wake: () => void;
  readonly #plan: WritePlan;
  #state: "paused" | "undecided" | "admitted" | "refused" | "over" = "undecided";
  #body: "arriving" | "whole" | "broken" = "arriving";
  #received = 0;
  #accounted = 0;
  /** Kept only while it may be refused. */
  #lines: RefusedBulk | undefined;
  #refusal: PressureError | OwnReply | undefined;
  #unreserve: (() => void) | undefined;
  #release: Release | undefined;
  #deadline: NodeJS.Timeout | undefined;
  #watchingUpload: NodeJS.Timeout | undefined;

  constructor(head: Head, route: Route, accounts: Accounts, wake: () => void) {
    const { pressure, pauses, layouts, inflatedLimit } = accounts;
    this.refusable = pressure.settings.mode === "enforce";
    this.#accounts = accounts;
    this.#length = head.chunked ? undefined : (head.contentLength ?? 0);
    this.#wake = wake;
    this.#plan = new WritePlan(route, head, { layouts, inflatedLimit, onLine: (line) => this.#lines?.add(line) });
    if (this.refusable && this.#plan.isBulk) this.#lines = new RefusedBulk();

    if (this.#refusedAsTooLarge()) return;
    if (this.refusable && this.#length !== 0 && pauses.needed()) this.#pause();
    else this.#begin();
  }

  /** A write with no body, such as a delete, still takes a place: its shard's stall must show. */
  get bytes(): number {
    return (this.#length ?? this.#received) || 1;
  }

  get fate(): Fate {
    if (!this.refusable || this.#state === "admitted") return "forward";
    return this.#state === "paused" ? "wait" : this.#state === "undecided" ? "hold" : "drop";
  }

  get reply(): OwnReply | undefined {
    const refusal = this.#refusal;
    if (!(refusal instanceof PressureError)) return refusal;
    const lines = this.#lines;
    if (lines !== undefined && this.#body === "arriving") return undefined;
    // Clients retry the items of a bulk that got 429, but give up on a bulk that got 429 as a whole.
    const itemized = lines?.complete && this.#body === "whole" && this.#plan.readable;
    if (itemized) return { status: 200, body: () => lines.body(refusal.type, refusal.message) };
    return { ...engineError(429, refusal.type, refusal.message), retryAfterSeconds: RETRY_AFTER_SECONDS };
  }

  proceed(): void {
    this.#state = "undecided";
    this.#begin();
    this.#wake();
  }

  body(bytes: Buffer): void {
    this.#received += bytes.length;
    if (this.#release === undefined && this.#lines === undefined && this.#state !== "undecided") return;
    this.#plan.write(bytes);
    if (this.#received >= FIRST_PART_BYTES) this.decide();
    if (this.#received >= this.#accounted + FIRST_PART_BYTES) this.#correct();
  }

  end(whole: boolean): void {
    this.#body = whole ? "whole" : "broken";
    clearInterval(this.#watchingUpload);
    this.#plan.end();
    if (this.#state === "admitted") {
      if (this.#plan.isBulk || this.#accounted !== this.#length) this.#correct();
    } else if (whole) {
      this.decide();
    } else if (this.#state === "paused" || this.#state === "undecided") {
      // The engine carries out no part of an incomplete request, and has its own answer to it.
      this.#stopWaiting("admitted");
    }
  }

  decide(): void {
    if (this.#state !== "undecided" || this.#refusedAsTooLarge()) return;
    const { pressure } = this.#accounts;
    this.#stopWaiting("admitted");
    // A write that began in shadow mode is already on its way, whatever the mode is now.
    const force = !this.refusable && pressure.settings.mode === "enforce";
    this.#refusing(() => {
      this.#accounted = this.bytes;
      this.#release = pressure.startAll(this.#plan.shares(this.#accounted), { force });
      this.#lines = undefined;
      if (this.#body === "arriving" && this.bytes > this.#received + FIRST_PART_BYTES) this.#watchUpload();
    });
  }

  close(succeeded: boolean): void {
    this.#stopWaiting(this.#state === "admitted" ? "admitted" : "over");
    clearInterval(this.#watchingUpload);
    this.#release?.(succeeded ? "succeeded" : "failed");
    this.#release = undefined;
    this.#lines = undefined;
    this.#accounts.pauses.letThrough();
  }

  #begin(): void {
    if (!this.#plan.isBulk && this.#length !== undefined) {
      this.decide();
      return;
    }
    this.#deadline = setTimeout(() => {
      this.decide();
      this.#wake();
    }, FIRST_PART_MS);
  }

  #pause(): void {
    this.#state = "paused";
    this.#refusing(() => {
      this.#unreserve = this.#accounts.pressure.reserve(this.bytes);
      this.#accounts.pauses.add(this);
    });
  }

  #refusing(step: () => void): void {
    try {
      step();
    } catch (error) {
      // A fault of our own refuses nothing.
      this.#state = error instanceof PressureError ? "refused" : "admitted";
      if (error instanceof PressureError) this.#refusal = error;
    }
  }

  #refusedAsTooLarge(): boolean {
    const { limit, mode } = this.#accounts.pressure.settings;
    if (!this.refusable || mode !== "enforce" || this.bytes <= limit) return false;
    const reason = `A write of ${this.bytes} bytes can never fit the indexing pressure limit of ${limit}. Send smaller ones.`;
    this.#refusal = engineError(413, "content_too_long_exception", reason);
    this.#lines = undefined;
    this.#stopWaiting("refused");
    return true;
  }

  #stopWaiting(next: "admitted" | "refused" | "over"): void {
    this.#accounts.pauses.remove(this);
    this.#state = next;
    clearTimeout(this.#deadline);
    this.#unreserve?.();
    this.#unreserve = undefined;
  }

  /** An upload that stalls or trickles counts only by what has come, until it moves again. */
  #watchUpload(): void {
    let before = this.#received;
    this.#watchingUpload = setInterval(() => {
      if (this.#received - before < FIRST_PART_BYTES) this.#correct(this.#received || 1);
      before = this.#received;
    }, this.#accounts.pressure.settings.successTimeout);
  }

  /** Replaces the estimate from the first part with what has been read since. */
  #correct(bytes: number = this.bytes): void {
    this.#accounted = bytes;
    this.#release?.resize(this.#plan.shares(this.#accounted));
  }
}
