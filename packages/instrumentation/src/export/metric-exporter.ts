import { setTimeout as sleep } from "node:timers/promises";
import type { ResourceMetrics } from "@opentelemetry/sdk-metrics";
import { type BackoffPolicy, backoffMs, messageOf, retryAfterOf } from "@outturn/model";
import type { Hold } from "../record/retention.ts";
import type { Troubles } from "../troubles.ts";
import type { Encoding } from "./encoding.ts";
import type { GatewayClient, GatewayReply, Payload } from "./gateway-client.ts";

const RETRYABLE = new Set([429, 502, 503, 504]);
const LONGEST_RETRY_AFTER_MS = 60_000;
const FLUSH_RETRIES = 2;
const FLUSH_BACKOFF: BackoffPolicy = { firstMs: 200, longestMs: 400 };

type Result = "taken" | "failed" | "refused";

/** An encoded export, with the number of the sweep that came just before it. */
export interface SweptPayload extends Payload {
  readonly sweep: number;
  /** What it was encoded from, if a keeper may ask what a gateway lacks. */
  readonly metrics: ResourceMetrics | undefined;
}

/** Exports metrics to one gateway. Values are cumulative, so the next export replaces a failed one. */
export class MetricExporter {
  readonly #client: GatewayClient;
  readonly #encoding: Encoding;
  readonly #troubles: Troubles;
  readonly #hold: Hold;
  #inFlight: AbortController | undefined;
  #notBeforeMs = 0;
  /** When the last export ran out of time, or undefined if it did not. */
  timedOutAt: number | undefined;
  lastTaken: ResourceMetrics | undefined;

  constructor(client: GatewayClient, encoding: Encoding, troubles: Troubles, hold: Hold) {
    this.#hold = hold;
    this.#client = client;
    this.#encoding = encoding;
    this.#troubles = troubles;
  }

  get busy(): boolean {
    return this.#inFlight !== undefined;
  }

  get ready(): boolean {
    return !this.busy && performance.now() >= this.#notBeforeMs;
  }

  /** Sends a periodic export, with no retry. */
  async send(payload: SweptPayload, timeoutMs: number): Promise<void> {
    const controller = new AbortController();
    this.#inFlight = controller;
    const timer = setTimeout(() => controller.abort(new Error(`no answer in ${timeoutMs} ms`)), timeoutMs).unref();
    await this.#try(payload, controller.signal);
    clearTimeout(timer);
    this.timedOutAt = controller.signal.aborted ? performance.now() : undefined;
    this.#inFlight = undefined;
  }

  /** Sends a flush, with retries because no later export may follow. Resolves to whether the gateway accepted it. */
  async sendWithRetries(payload: SweptPayload, signal: AbortSignal): Promise<boolean> {
    let result = await this.#try(payload, signal);
    for (let failures = 1; failures <= FLUSH_RETRIES && result === "failed"; failures++) {
      const waitMs = Math.max(backoffMs(FLUSH_BACKOFF, failures), this.#notBeforeMs - performance.now());
      await sleep(waitMs, undefined, { signal }).catch(() => {});
      if (!signal.aborted) result = await this.#try(payload, signal);
    }
    return result === "taken";
  }

  /**
   * Aborts the periodic export in flight. If it arrived after the final export, the node would appear to be running
   * again.
   */
  abandon(): void {
    this.#inFlight?.abort("abandoned");
  }

  async #try(payload: SweptPayload, signal: AbortSignal): Promise<Result> {
    let reply: GatewayReply;
    try {
      reply = await this.#client.post("/v1/metrics", payload, signal);
    } catch (error) {
      if (signal.reason !== "abandoned") this.#failed(messageOf(signal.aborted ? signal.reason : error));
      return "failed";
    }
    const { name } = this.#client;
    if (reply.status < 200 || reply.status > 299) {
      const advice = reply.status === 401 || reply.status === 403 ? ". Check the ingest token" : "";
      this.#failed(`it answered ${reply.status}${advice}`);
      if (!RETRYABLE.has(reply.status)) return "refused";
      const askedMs = retryAfterOf(reply.retryAfter, Date.now()) ?? 0;
      this.#notBeforeMs = performance.now() + Math.min(askedMs, LONGEST_RETRY_AFTER_MS);
      return "failed";
    }
    this.#troubles.ended(name, `The gateway at ${name} takes exports again.`);
    const warning = this.#encoding.partialSuccessIn(reply.body);
    if (warning) this.#troubles.began(`${name} partly`, `The gateway at ${name} says of an export: ${warning}`);
    else this.#troubles.ended(`${name} partly`, `The gateway at ${name} takes whole exports again.`);
    if (!warning) this.#hold.taken = Math.max(this.#hold.taken, payload.sweep);
    this.lastTaken = payload.metrics;
    return "taken";
  }

  #failed(cause: string): void {
    const { name } = this.#client;
    this.#troubles.began(name, `Cannot export to ${name}: ${cause}. The counts go with the next export that succeeds.`);
  }
}
