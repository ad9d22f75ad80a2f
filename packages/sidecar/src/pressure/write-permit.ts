import { type IndexingPressure, PressureError, type Release } from "@outturn/instrumentation";
import { type Layouts, RefusedBulk, type Route, type Steps, WritePlan } from "@outturn/opensearch";
import type { Head } from "../http/head.ts";
import { engineError, type LocalReply } from "../http/local-reply.ts";
import type { AdmissionPermit, Disposition } from "../relay/admission-permit.ts";
import type { Pausable, PauseQueue } from "./pause-queue.ts";

/** How much of a bulk is read before the admission decision, and how long the sidecar waits for that much. */
export const FIRST_PART_BYTES = 64 * 1024;
const FIRST_PART_MS = 1000;
const RETRY_AFTER_SECONDS = 1;

export interface AdmissionState {
  readonly pressure: IndexingPressure;
  readonly pauses: PauseQueue;
  readonly layouts: Layouts;
  readonly inflatedLimit: number;
}

/** The admission state of one write, from its head to its reply. In shadow mode it is accounted but never held back. */
export class WritePermit implements AdmissionPermit, Pausable {
  readonly refusable: boolean;
  readonly #admission: AdmissionState;
  readonly #declaredBytes: number | undefined;
  readonly #wake: () => void;
  readonly #plan: WritePlan;
  #state: "paused" | "undecided" | "admitted" | "refused" | "over" = "undecided";
  #body: "arriving" | "whole" | "broken" = "arriving";
  #receivedBytes = 0;
  #accountedBytes = 0;
  /** The bulk's action lines, kept only while a refusal may need to list them. */
  #refusedBulk: RefusedBulk | undefined;
  #refusal: PressureError | LocalReply | undefined;
  #unreserve: (() => void) | undefined;
  #release: Release | undefined;
  #firstPartTimer: NodeJS.Timeout | undefined;
  #uploadTimer: NodeJS.Timeout | undefined;

  constructor(head: Head, route: Route, admission: AdmissionState, wake: () => void) {
    const { pressure, pauses, layouts, inflatedLimit } = admission;
    this.refusable = pressure.settings.mode === "enforce";
    this.#admission = admission;
    this.#declaredBytes = head.chunked ? undefined : (head.contentLength ?? 0);
    this.#wake = wake;
    this.#plan = new WritePlan(route, head, { layouts, inflatedLimit, onLine: (line) => this.#refusedBulk?.add(line) });
    if (this.refusable && this.#plan.isBulk) this.#refusedBulk = new RefusedBulk();

    if (this.#refusedAsTooLarge()) return;
    if (this.refusable && this.#declaredBytes !== 0 && pauses.needed()) this.#pause();
    else this.#begin();
  }

  /** At least 1, so that writes with no body, such as deletes, still reveal a stalled shard. */
  get bytes(): number {
    return (this.#declaredBytes ?? this.#receivedBytes) || 1;
  }

  get disposition(): Disposition {
    if (!this.refusable || this.#state === "admitted") return "forward";
    return this.#state === "paused" ? "wait" : this.#state === "undecided" ? "hold" : "drop";
  }

  get reply(): LocalReply | undefined {
    const refusal = this.#refusal;
    if (!(refusal instanceof PressureError)) return refusal;
    const refusedBulk = this.#refusedBulk;
    if (refusedBulk !== undefined && this.#body === "arriving") return undefined;
    // Clients retry the items of a bulk that got 429, but give up on a bulk that got 429 as a whole.
    const itemized = refusedBulk?.complete && this.#body === "whole" && this.#plan.readable;
    if (itemized) return { status: 200, body: () => refusedBulk.body(refusal.type, refusal.message) };
    return { ...engineError(429, refusal.type, refusal.message), retryAfterSeconds: RETRY_AFTER_SECONDS };
  }

  proceed(): void {
    this.#state = "undecided";
    this.#begin();
    this.#wake();
  }

  *body(bytes: Buffer): Steps {
    this.#receivedBytes += bytes.length;
    if (this.#release === undefined && this.#refusedBulk === undefined && this.#state !== "undecided") return;
    yield* this.#plan.writeInSteps(bytes);
    if (this.#receivedBytes >= FIRST_PART_BYTES) this.decide();
    if (this.#receivedBytes >= this.#accountedBytes + FIRST_PART_BYTES) this.#reaccount();
  }

  end(whole: boolean): void {
    this.#body = whole ? "whole" : "broken";
    clearInterval(this.#uploadTimer);
    this.#plan.end();
    if (this.#state === "admitted") {
      if (this.#plan.isBulk || this.#accountedBytes !== this.#declaredBytes) this.#reaccount();
    } else if (whole) {
      this.decide();
    } else if (this.#state === "paused" || this.#state === "undecided") {
      // Forward an incomplete request: the engine executes none of it, and replies with its own error.
      this.#stopWaiting("admitted");
    }
  }

  decide(): void {
    if (this.#state !== "undecided" || this.#refusedAsTooLarge()) return;
    const { pressure } = this.#admission;
    this.#stopWaiting("admitted");
    // A write that began in shadow mode is already being forwarded, so it cannot be refused if the mode has since
    // changed.
    const force = !this.refusable && pressure.settings.mode === "enforce";
    this.#catchRefusal(() => {
      this.#accountedBytes = this.bytes;
      this.#release = pressure.startAll(this.#plan.shares(this.#accountedBytes), { force });
      this.#refusedBulk = undefined;
      if (this.#body === "arriving" && this.bytes > this.#receivedBytes + FIRST_PART_BYTES) this.#watchUpload();
    });
  }

  close(succeeded: boolean): void {
    this.#stopWaiting(this.#state === "admitted" ? "admitted" : "over");
    clearInterval(this.#uploadTimer);
    this.#release?.(succeeded ? "succeeded" : "failed");
    this.#release = undefined;
    this.#refusedBulk = undefined;
    this.#admission.pauses.resumeWaiting();
  }

  #begin(): void {
    if (!this.#plan.isBulk && this.#declaredBytes !== undefined) {
      this.decide();
      return;
    }
    this.#firstPartTimer = setTimeout(() => {
      this.decide();
      this.#wake();
    }, FIRST_PART_MS);
  }

  #pause(): void {
    this.#state = "paused";
    this.#catchRefusal(() => {
      this.#unreserve = this.#admission.pressure.reserve(this.bytes);
      this.#admission.pauses.add(this);
    });
  }

  #catchRefusal(step: () => void): void {
    try {
      step();
    } catch (error) {
      // Fail open: only a PressureError refuses the write, never a bug in the accounting.
      this.#state = error instanceof PressureError ? "refused" : "admitted";
      if (error instanceof PressureError) this.#refusal = error;
    }
  }

  #refusedAsTooLarge(): boolean {
    const { limit, mode } = this.#admission.pressure.settings;
    if (!this.refusable || mode !== "enforce" || this.bytes <= limit) return false;
    const reason = `A write of ${this.bytes} bytes can never fit the indexing pressure limit of ${limit}. Send smaller ones.`;
    this.#refusal = engineError(413, "content_too_long_exception", reason);
    this.#refusedBulk = undefined;
    this.#stopWaiting("refused");
    return true;
  }

  #stopWaiting(next: "admitted" | "refused" | "over"): void {
    this.#admission.pauses.remove(this);
    this.#state = next;
    clearTimeout(this.#firstPartTimer);
    this.#unreserve?.();
    this.#unreserve = undefined;
  }

  /** While an upload stalls or trickles, account only the bytes received and not the declared length. */
  #watchUpload(): void {
    let before = this.#receivedBytes;
    this.#uploadTimer = setInterval(() => {
      if (this.#receivedBytes - before < FIRST_PART_BYTES) this.#reaccount(this.#receivedBytes || 1);
      before = this.#receivedBytes;
    }, this.#admission.pressure.settings.successTimeout);
  }

  /** Replaces the estimate from the first part with what has been read since. */
  #reaccount(bytes: number = this.bytes): void {
    this.#accountedBytes = bytes;
    this.#release?.resize(this.#plan.shares(this.#accountedBytes));
  }
}
