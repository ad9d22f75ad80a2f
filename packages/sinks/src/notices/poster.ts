import type { Batch } from "@outturn/model";
import type { Endpoint, EndpointResponse } from "../endpoint.ts";
import { refusalOf } from "../http/refusal.ts";
import { Progress } from "../progress.ts";
import { PermanentError } from "../sink.ts";

/** Posts a batch's notices as JSON, in order. A retry begins with the first request that was not answered. */
export class NoticePoster {
  readonly #endpoint: Endpoint;
  readonly #retryStatuses: readonly number[];
  readonly #progress: Progress<{ sent: number; most: number; dropped: number; reason: string }>;

  constructor(endpoint: Endpoint, retryStatuses: readonly number[], mostInRequest: number) {
    this.#endpoint = endpoint;
    this.#retryStatuses = retryStatuses;
    this.#progress = new Progress(() => ({ sent: 0, most: mostInRequest, dropped: 0, reason: "" }));
  }

  async send(
    batch: Batch,
    bodyOf: (notices: NonNullable<Batch["incidents"]>) => unknown,
    signal: AbortSignal,
  ): Promise<void> {
    const { incidents = [] } = batch;
    const progress = this.#progress.of(batch);
    const before = progress.sent;
    while (progress.sent < incidents.length) {
      const notices = incidents.slice(progress.sent, progress.sent + progress.most);
      const key = `${notices[0]?.id}+${notices.length}`;
      const answer = await this.post(bodyOf(notices), signal, { "idempotency-key": key });
      signal.throwIfAborted();
      if (!answer.ok && !this.isAboutBody(answer)) {
        throw Object.assign(this.#endpoint.retryableError(answer), { progressed: progress.sent > before });
      }
      if (!answer.ok && notices.length > 1) {
        // A notice that is refused must take no others with it.
        progress.most = Math.ceil(notices.length / 2);
        continue;
      }
      if (!answer.ok) {
        progress.dropped++;
        progress.reason = this.#endpoint.describe(answer);
      }
      progress.sent += notices.length;
    }
    this.#progress.finish(batch);
    if (progress.dropped > 0) throw new PermanentError(progress.reason, { dropped: progress.dropped });
  }

  post(body: unknown, signal: AbortSignal, headers: Record<string, string> = {}): Promise<EndpointResponse> {
    const all = { ...headers, "content-type": "application/json" };
    return this.#endpoint.post(Buffer.from(JSON.stringify(body)), all, signal);
  }

  /** Whether a refusal is of what was posted, and not of the sender or for the time being. */
  isAboutBody({ status }: EndpointResponse): boolean {
    const { kind } = refusalOf(status, "", (own) => own >= 500, this.#retryStatuses);
    return kind === "data" || kind === "too-large";
  }
}
