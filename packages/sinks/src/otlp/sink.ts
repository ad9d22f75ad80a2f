import { promisify } from "node:util";
import { gzip } from "node:zlib";
import type { Log } from "@outturn/model";
import { itself, listsOf, type PagedBatch, PagedSink } from "../columns/paged-batch.ts";
import type { Lists, SeriesList } from "../columns/series-list.ts";
import { Endpoint, type EndpointResponse } from "../endpoint.ts";
import { Receiver, Remainder } from "../http/receiver.ts";
import { refusedPartOf } from "../http/refusal.ts";
import { Progress } from "../progress.ts";
import { seriesOf } from "../series.ts";
import type { OtlpSettings } from "../settings.ts";
import { PermanentError } from "../sink.ts";
import { StoreCaches } from "../store-caches.ts";
import { OTLP_TYPES, OtlpEncoder } from "./encode.ts";
import { PointAttributes } from "./point-attributes.ts";

const POINTS_IN_A_REQUEST = 2000;

/** OTLP retries these alone. Remote write has other rules. */
const RETRYABLE_STATUSES = new Set([429, 502, 503, 504]);

interface ExportProgress {
  /** Kept apart for the snapshot and the records, because a retry may have no snapshot. */
  readonly remainders: { readonly current: Remainder; readonly changed: Remainder };
  refused: number;
  reason: string;
}

/** A body that cannot be read says nothing more than its status. */
function read(type: string, { headers, body }: EndpointResponse): Record<string, unknown> | undefined {
  if (!String(headers["content-type"]).includes("protobuf")) return undefined;
  try {
    return OTLP_TYPES.lookupType(type).decode(body).toJSON();
  } catch {
    return undefined;
  }
}

function textOf(answer: EndpointResponse): string {
  return (read("Status", answer)?.message as string | undefined) ?? answer.body.toString();
}

export class OtlpSink extends PagedSink {
  readonly everySeries: boolean;
  readonly backfill = true;
  readonly #settings: OtlpSettings;
  readonly #endpoint: Endpoint;
  readonly #receiver: Receiver;
  readonly #attributes = new StoreCaches<PointAttributes>();
  readonly #progress = new Progress<ExportProgress>(() => ({
    remainders: { current: new Remainder(), changed: new Remainder() },
    refused: 0,
    reason: "",
  }));

  constructor(settings: OtlpSettings, log: Log) {
    super();
    this.everySeries = settings.temporality === "cumulative";
    this.#settings = settings;
    this.#endpoint = new Endpoint(settings, "/v1/metrics", log);
    this.#receiver = new Receiver(this.#endpoint, settings.retryStatuses, {
      requestsAtOnce: 1,
      mostInRequest: POINTS_IN_A_REQUEST,
      weigh: () => 1,
      isRetried: (status) => RETRYABLE_STATUSES.has(status),
      textOf,
      probe: (signal) => this.#post(new Uint8Array(0), signal),
    });
  }

  async sendPaged(batch: PagedBatch, signal: AbortSignal): Promise<void> {
    await this.#receiver.admit(signal);
    const attributes = this.#attributes.of(batch, (kept) => kept?.forNextBatch() ?? new PointAttributes());
    const encoder = new OtlpEncoder(batch, this.#settings.temporality, attributes);
    const progress = this.#progress.of(batch);
    const source = this.everySeries && batch.current ? "current" : "changed";
    await this.#receiver.upload(
      {
        runs: [this.#listsOf(batch, encoder)],
        signal,
        post: (list) => this.#post(encoder.encode(list), signal),
        answered: (list, answer) => {
          this.#countRefused(list, answer, progress);
          return [];
        },
      },
      progress.remainders[source],
    );
    this.#progress.finish(batch);
    if (progress.refused > 0) throw new PermanentError(progress.reason, { dropped: progress.refused });
  }

  override skipsPaged({ counts, current }: PagedBatch): boolean {
    const hasTotals = this.everySeries && (current?.nodes.length ?? 0) + counts.ended > 0;
    return !hasTotals && counts.records === counts.health;
  }

  async check(signal: AbortSignal): Promise<void> {
    const answer = await this.#post(new Uint8Array(0), signal);
    if (!answer.ok) throw new Error(this.#receiver.describe(answer));
  }

  close(): Promise<void> {
    return this.#endpoint.close();
  }

  async *#listsOf(batch: PagedBatch, encoder: OtlpEncoder): Lists {
    if (!batch.current || !this.everySeries) {
      yield* listsOf(batch.records(0), (record) => seriesOf(record, this.everySeries ? "total" : "increase"));
      return;
    }
    for await (const list of batch.current.lists()) yield encoder.ofNodes(list);
    // A series may rise and end in one interval, and then the snapshot lacks its last value.
    for await (const list of listsOf(batch.ended(), itself)) yield encoder.ofNodes(list);
  }

  #countRefused(list: SeriesList, answer: EndpointResponse, progress: ExportProgress): void {
    if (!answer.ok) {
      const samples = refusedPartOf(textOf(answer));
      progress.refused += Math.min(list.length, samples ?? list.length);
      progress.reason = this.#receiver.describe(answer);
      return;
    }
    const partial = read("ExportMetricsServiceResponse", answer)?.partialSuccess as
      | { rejectedDataPoints?: string; errorMessage?: string }
      | undefined;
    const rejected = Number(partial?.rejectedDataPoints ?? 0);
    if (rejected <= 0) return;
    progress.refused += rejected;
    progress.reason = this.#endpoint.describe(answer, `rejected ${rejected} points. ${partial?.errorMessage ?? ""}`);
  }

  async #post(request: Uint8Array, signal: AbortSignal): Promise<EndpointResponse> {
    const headers = { "content-type": "application/x-protobuf" };
    if (this.#settings.compression === "none") return this.#endpoint.post(request, headers, signal);
    const body = await promisify(gzip)(request, { level: 1 });
    return this.#endpoint.post(body, { ...headers, "content-encoding": "gzip" }, signal);
  }
}
