import { promisify } from "node:util";
import { gzip } from "node:zlib";
import type { Batch, Log, SeriesValue } from "@outturn/model";
import { Endpoint, type EndpointResponse } from "../endpoint.ts";
import { Progress } from "../progress.ts";
import { halves, type Pages, pagesOf, regrouped, seriesOf } from "../series.ts";
import type { OtlpSettings } from "../settings.ts";
import { PermanentError, type Sink } from "../sink.ts";
import { OTLP_TYPES, OtlpEncoder } from "./encode.ts";

const POINTS_IN_A_REQUEST = 2000;

/** OTLP retries these alone. Remote write has other rules. */
const RETRYABLE_STATUSES = new Set([429, 502, 503, 504]);

interface ExportProgress {
  /** How many requests were answered, counted apart for the snapshot and the records: a retry may have no snapshot. */
  readonly answered: { current: number; changed: number };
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

function errorMessageOf(answer: EndpointResponse): string | undefined {
  return read("Status", answer)?.message as string | undefined;
}

export class OtlpSink implements Sink {
  readonly everySeries: boolean;
  readonly #settings: OtlpSettings;
  readonly #endpoint: Endpoint;
  readonly #progress = new Progress<ExportProgress>(() => ({
    answered: { current: 0, changed: 0 },
    refused: 0,
    reason: "",
  }));

  constructor(settings: OtlpSettings, log: Log) {
    this.everySeries = settings.temporality === "cumulative";
    this.#settings = settings;
    this.#endpoint = new Endpoint(settings, "/v1/metrics", log);
  }

  async send(batch: Batch, signal: AbortSignal): Promise<void> {
    const encoder = new OtlpEncoder(batch, this.#settings.temporality);
    const progress = this.#progress.of(batch);
    const source = this.everySeries && batch.current ? "current" : "changed";
    let position = 0;
    for await (const list of regrouped(this.#pagesOf(batch, encoder), POINTS_IN_A_REQUEST, () => 1)) {
      if (++position <= progress.answered[source]) continue;
      await this.#export(list, encoder, progress, signal);
      progress.answered[source] = position;
    }
    this.#progress.finish(batch);
    if (progress.refused > 0) throw new PermanentError(progress.reason, { dropped: progress.refused });
  }

  async check(signal: AbortSignal): Promise<void> {
    const answer = await this.#post(new Uint8Array(0), signal);
    if (!answer.ok) throw new Error(this.#endpoint.describe(answer, errorMessageOf(answer)));
  }

  close(): Promise<void> {
    return this.#endpoint.close();
  }

  async *#pagesOf({ current, records, ended }: Batch, encoder: OtlpEncoder): Pages {
    if (!current || !this.everySeries) {
      yield* pagesOf(records, (record) => seriesOf(record, this.everySeries ? "total" : "increase"));
      return;
    }
    for await (const page of current.series()) yield page.filter((series) => encoder.isOfNode(series));
    // A series may rise and end in one interval, and then the snapshot lacks its last value.
    yield* pagesOf(ended, (series) => (encoder.isOfNode(series) ? series : undefined));
  }

  async #export(
    list: readonly SeriesValue[],
    encoder: OtlpEncoder,
    progress: ExportProgress,
    signal: AbortSignal,
  ): Promise<void> {
    const answer = await this.#post(encoder.encode(list), signal);
    if (answer.ok) {
      const partial = read("ExportMetricsServiceResponse", answer)?.partialSuccess as
        | { rejectedDataPoints?: string; errorMessage?: string }
        | undefined;
      const rejected = Number(partial?.rejectedDataPoints ?? 0);
      if (rejected <= 0) return;
      progress.refused += rejected;
      progress.reason = this.#endpoint.describe(answer, `rejected ${rejected} points. ${partial?.errorMessage ?? ""}`);
    } else if (RETRYABLE_STATUSES.has(answer.status)) {
      throw this.#endpoint.retryableError(answer, errorMessageOf(answer));
    } else if (answer.status === 413 && list.length > 1) {
      for (const half of halves(list)) await this.#export(half, encoder, progress, signal);
    } else {
      progress.refused += list.length;
      progress.reason = this.#endpoint.describe(answer, errorMessageOf(answer));
    }
  }

  async #post(request: Uint8Array, signal: AbortSignal): Promise<EndpointResponse> {
    const headers = { "content-type": "application/x-protobuf" };
    if (this.#settings.compression === "none") return this.#endpoint.post(request, headers, signal);
    const body = await promisify(gzip)(request, { level: 1 });
    return this.#endpoint.post(body, { ...headers, "content-encoding": "gzip" }, signal);
  }
}
