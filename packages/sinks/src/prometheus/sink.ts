import type { Batch, Log, MetricDescription, SeriesValue } from "@outturn/model";
import type { EndpointResponse } from "../endpoint.ts";
import { Progress, storeOf } from "../progress.ts";
import { halves, type Pages, pagesOf, regrouped } from "../series.ts";
import type { PrometheusSettings } from "../settings.ts";
import { PermanentError, type Sink } from "../sink.ts";
import { RemoteWrite } from "./remote-write.ts";
import { type Step, stepsOf, type Targets } from "./steps.ts";
import { describeTargetInfo } from "./target-info.ts";
import { fitsNative, type SampleWriter, sampleCountOf, Translator } from "./translator.ts";
import type { WriteRequest } from "./write-request.ts";

const REQUESTS_AT_ONCE = 4;

/** How often a refused request of the newest batch may be halved, to deliver the series that are not at fault. */
const MOST_SPLITS = 64;

/** One attempt at one batch. */
interface Attempt {
  readonly translator: Translator;
  readonly metrics: Readonly<Record<string, MetricDescription>>;
  readonly signal: AbortSignal;
  splitsLeft: number;
  refused: number;
  reason: string;
}

export class PrometheusSink implements Sink {
  readonly everySeries = true;
  readonly maxAge: number;
  readonly #settings: PrometheusSettings;
  readonly #remote: RemoteWrite;
  readonly #stores = new Map<string, { translator: Translator; targets: Targets }>();
  /** How many requests of each step have been answered. */
  readonly #progress = new Progress(() => new Map<string, number>());

  constructor(settings: PrometheusSettings, log: Log) {
    this.maxAge = settings.maxAge;
    this.#settings = settings;
    this.#remote = new RemoteWrite(settings, log);
  }

  async send(batch: Batch, signal: AbortSignal): Promise<void> {
    const store = this.#stores.get(storeOf(batch)) ?? {
      translator: new Translator(this.#settings.externalLabels, batch.partition),
      targets: { sent: [] },
    };
    this.#stores.set(storeOf(batch), store);
    const attempt: Attempt = {
      translator: store.translator,
      metrics: describeTargetInfo({ ...batch.metrics, ...batch.current?.metrics }),
      signal,
      // Do not split an older batch: the totals of later ones include its counts.
      splitsLeft: batch.current ? MOST_SPLITS : 0,
      refused: 0,
      reason: "",
    };
    const answered = this.#progress.of(batch);
    for (const step of stepsOf(batch, store.targets)) await this.#sendStep(step, attempt, answered);
    this.#progress.finish(batch);
    if (attempt.refused > 0) throw new PermanentError(attempt.reason, { dropped: attempt.refused });
  }

  async check(signal: AbortSignal): Promise<void> {
    const answer = await this.#remote.post(Date.now(), () => {}, signal);
    if (!answer.ok) throw new Error(this.#remote.endpoint.describe(answer));
  }

  close(): Promise<void> {
    return this.#remote.endpoint.close();
  }

  async #sendStep(step: Step, attempt: Attempt, answered: Map<string, number>): Promise<void> {
    const inFlight: Promise<void>[] = [];
    const skipped = answered.get(step.name) ?? 0;
    let position = 0;
    const awaitOldest = async (): Promise<void> => {
      await inFlight.shift();
      answered.set(step.name, position - inFlight.length);
    };
    try {
      for await (const series of this.#requestsOf(step)) {
        if (++position <= skipped) continue;
        const request = this.#post(series, step, attempt);
        // `awaitOldest` reports its failure. This only prevents an unhandled rejection until then.
        request.catch(() => {});
        if (inFlight.push(request) === REQUESTS_AT_ONCE) await awaitOldest();
      }
      while (inFlight.length > 0) await awaitOldest();
    } finally {
      // Wait for every request, so that none arrives after the retry and out of order.
      await Promise.allSettled(inFlight);
    }
  }

  /** Native histograms travel apart, so that a receiver that cannot take them still takes the rest. */
  async *#requestsOf({ pages }: Step): Pages {
    const natives: SeriesValue[] = [];
    const keptBack = (series: SeriesValue): boolean => this.#isNative(series) && natives.push(series) > 0;
    async function* floats(): Pages {
      for await (const page of pages) yield page.filter((series) => !keptBack(series));
    }
    yield* regrouped(floats(), this.#settings.maxSamples, sampleCountOf);
    yield* regrouped(
      pagesOf(natives, (series) => series),
      this.#settings.maxSamples,
      sampleCountOf,
    );
  }

  #isNative(series: SeriesValue): boolean {
    return this.#settings.nativeHistograms && fitsNative(series);
  }

  async #post(list: readonly SeriesValue[], step: Step, attempt: Attempt): Promise<void> {
    const fill = (request: WriteRequest): void => {
      const writer = this.#writerOf(request, step);
      for (const series of list) attempt.translator.write(series, attempt.metrics, writer);
    };
    const answer = await this.#remote.post(step.time, fill, attempt.signal);
    if (answer.ok) return;

    const isAboutSamples = answer.status === 400 || answer.status === 413;
    // Prometheus always answers 500 when its native histograms are off, so retrying would block the sink.
    const isAboutNatives = answer.status === 500 && list.some((series) => this.#isNative(series));
    if (!isAboutSamples && !isAboutNatives) throw this.#errorOf(answer);
    if (isAboutSamples && list.length > 1 && attempt.splitsLeft-- > 0) {
      for (const half of halves(list)) await this.#post(half, step, attempt);
    } else if (step.name !== "zeros" && step.name !== "stale") {
      // Refused zeros and stale markers are no loss. Receivers refuse them whenever a delivered batch is sent again.
      attempt.refused += list.length;
      attempt.reason = this.#remote.endpoint.describe(answer);
    }
  }

  #writerOf(request: WriteRequest, step: Step): SampleWriter {
    const stale = step.name === "stale" ? request.stale.bind(request) : undefined;
    const native = this.#settings.nativeHistograms ? (stale ?? request.native.bind(request)) : undefined;
    return { float: stale ?? request.float.bind(request), native };
  }

  #errorOf(answer: EndpointResponse): Error {
    const { endpoint } = this.#remote;
    if (answer.status < 400 || answer.status >= 500 || answer.status === 429) return endpoint.retryableError(answer);
    const advice = answer.status === 404 ? " (Prometheus needs --web.enable-remote-write-receiver)" : "";
    return new PermanentError(endpoint.describe(answer) + advice);
  }
}
