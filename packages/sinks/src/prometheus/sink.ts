import type { Log } from "@outturn/model";
import { type PagedBatch, PagedSink } from "../columns/paged-batch.ts";
import { histogramAt, type Lists, type OfRow, type SeriesList } from "../columns/series-list.ts";
import type { EndpointResponse } from "../endpoint.ts";
import { Receiver, Remainder } from "../http/receiver.ts";
import { Progress, storeOf } from "../progress.ts";
import { halves } from "../series.ts";
import type { PrometheusSettings } from "../settings.ts";
import { PermanentError } from "../sink.ts";
import { StoreCaches } from "../store-caches.ts";
import type { Descriptions } from "./families.ts";
import { fewestSeriesWith, lossOf } from "./loss.ts";
import { RemoteWrite } from "./remote-write.ts";
import { type Carried, everySeriesOf, type Step, stepsOf, unsentZerosOf } from "./steps.ts";
import { describeTargetInfo } from "./target-info.ts";
import { fitsNative, type SampleWriter, sampleCountOf, Translator } from "./translator.ts";
import type { WriteRequest } from "./write-request.ts";

const REQUESTS_AT_ONCE = 4;

/** How often the requests of one step may be halved after a refusal, to deliver the series that are not at fault. */
const MOST_SPLITS = 64;

interface StepProgress {
  readonly remainder: Remainder;
  splitsLeft: number;
}

/** What has become of one batch, over all attempts. */
interface BatchProgress {
  readonly steps: Map<Step["name"], StepProgress>;
  /** How many requests got a final answer, and how many of those were refused for their time. */
  answered: number;
  tooOld: number;
  refused: number;
  reason: string;
}

/** One attempt at one batch. */
interface Attempt {
  readonly translator: Translator;
  readonly carried: Carried;
  readonly metrics: Descriptions;
  readonly progress: BatchProgress;
  readonly signal: AbortSignal;
}

function textOf({ status, body }: EndpointResponse): string {
  return status === 404 ? `${body.toString().trim()} (Prometheus needs --web.enable-remote-write-receiver)` : `${body}`;
}

function staleWriterOf(request: WriteRequest): SampleWriter {
  const stale = request.stale.bind(request);
  return { float: stale, native: stale };
}

export class PrometheusSink extends PagedSink {
  readonly everySeries = true;
  readonly backfill = true;
  readonly maxAge: number;
  readonly #settings: PrometheusSettings;
  readonly #remote: RemoteWrite;
  readonly #receiver: Receiver;
  readonly #translators = new StoreCaches<Translator>();
  readonly #carried = new Map<string, Carried>();
  readonly #progress = new Progress<BatchProgress>(() => ({
    steps: new Map(),
    answered: 0,
    tooOld: 0,
    refused: 0,
    reason: "",
  }));

  readonly #isNative: OfRow<boolean> = (columns, row) =>
    this.#settings.nativeHistograms && fitsNative(histogramAt(columns, row));

  constructor(settings: PrometheusSettings, log: Log) {
    super();
    this.maxAge = settings.maxAge;
    this.#settings = settings;
    this.#remote = new RemoteWrite(settings, log);
    this.#receiver = new Receiver(this.#remote.endpoint, settings.retryStatuses, {
      requestsAtOnce: REQUESTS_AT_ONCE,
      mostInRequest: settings.maxSamples,
      weigh: sampleCountOf,
      isRetried: (status) => status >= 500,
      textOf,
      probe: (signal) => this.#probe(signal),
    });
  }

  async sendPaged(batch: PagedBatch, signal: AbortSignal): Promise<void> {
    await this.#receiver.admit(signal);
    const progress = this.#progress.of(batch);
    const metrics = describeTargetInfo({ ...batch.metrics, ...batch.current?.metrics });
    const isFirstAttempt = progress.steps.size === 0;
    const translator = await this.#translatorOf(batch, metrics, isFirstAttempt);
    const carried = this.#carried.get(storeOf(batch)) ?? { targets: [], zeros: [] };
    this.#carried.set(storeOf(batch), carried);
    const attempt: Attempt = { translator, carried, metrics, progress, signal };
    for (const step of stepsOf(batch, carried)) {
      // A batch without a snapshot is for a sink that must catch up, and later totals include its counts.
      const own = progress.steps.get(step.name) ?? {
        remainder: new Remainder(),
        splitsLeft: batch.current ? MOST_SPLITS : 0,
      };
      progress.steps.set(step.name, own);
      await this.#sendStep(step, own, attempt);
    }
    this.#progress.finish(batch);

    if (progress.tooOld > 0 && progress.tooOld === progress.answered) {
      carried.zeros = await unsentZerosOf(batch, carried);
      throw new PermanentError(progress.reason, { dropped: batch.counts.records });
    }
    carried.zeros = [];
    if (progress.refused > 0) throw new PermanentError(progress.reason, { dropped: progress.refused });
  }

  async check(signal: AbortSignal): Promise<void> {
    const answer = await this.#probe(signal);
    if (!answer.ok) throw new Error(this.#receiver.describe(answer));
  }

  close(): Promise<void> {
    return this.#remote.endpoint.close();
  }

  #probe(signal: AbortSignal): Promise<EndpointResponse> {
    return this.#remote.post(Date.now(), () => {}, signal);
  }

  /** A translator that has scanned the batch. */
  async #translatorOf(batch: PagedBatch, metrics: Descriptions, isFirstAttempt: boolean): Promise<Translator> {
    let mustScan = isFirstAttempt;
    const translator = this.#translators.of(batch, (kept) => {
      if (kept && !(isFirstAttempt && kept.isOvergrown)) return kept;
      mustScan = true;
      return new Translator({ ...this.#settings, partition: batch.partition });
    });
    if (mustScan) await translator.scan(() => everySeriesOf(batch), metrics, batch.current !== undefined);
    return translator;
  }

  #sendStep(step: Step, own: StepProgress, attempt: Attempt): Promise<void> {
    const { translator, metrics, signal } = attempt;
    const fill = (list: SeriesList) => (request: WriteRequest) =>
      translator.write(list, metrics, step.name === "stale" ? staleWriterOf(request) : request);
    return this.#receiver.upload(
      {
        runs: this.#runsOf(step),
        signal,
        post: (list) => this.#remote.post(step.time, fill(list), signal),
        // Prometheus always answers 500 when its native histograms are off, so retrying would block the sink.
        isFinal: async (list, { status }) =>
          status === 500 && list.map(this.#isNative).includes(true) && (await this.#probe(signal)).status < 500,
        answered: (list, answer) => this.#answered(list, answer, step, own, attempt.progress),
      },
      own.remainder,
    );
  }

  /** Native histograms travel apart, so that a receiver that cannot take them still takes the rest. */
  #runsOf({ lists }: Step): Lists[] {
    if (!this.#settings.nativeHistograms) return [lists];
    const keptBack: SeriesList[] = [];
    const isNative = this.#isNative;
    async function* floats(): Lists {
      for await (const list of lists) {
        const rest = list.filter((columns, row) => !isNative(columns, row));
        if (rest !== list) keptBack.push(list.filter(isNative));
        yield rest;
      }
    }
    async function* natives(): Lists {
      yield* keptBack;
    }
    return [floats(), natives()];
  }

  /** Counts what a final answer cost, or returns the halves to try instead. */
  #answered(
    list: SeriesList,
    answer: EndpointResponse,
    step: Step,
    own: StepProgress,
    progress: BatchProgress,
  ): SeriesList[] {
    progress.answered++;
    if (answer.ok) return [];
    const samples = list.sum((columns, row) => (this.#isNative(columns, row) ? 1 : sampleCountOf(columns, row)));
    const loss = lossOf(answer, samples);
    if (loss.kind === "all" && answer.status === 400 && list.length > 1 && own.splitsLeft-- > 0) return halves(list);
    if (loss.kind === "too-old") progress.tooOld++;
    // Refused zeros and stale markers are no loss. Receivers refuse them whenever a delivered batch is sent again.
    const isLoss = step.name !== "leading" && step.name !== "stale";
    if (isLoss || progress.reason === "") progress.reason = this.#receiver.describe(answer);
    if (isLoss) progress.refused += loss.kind === "part" ? fewestSeriesWith(loss.samples, list) : list.length;
    return [];
  }
}
