import {
  createOutturn,
  environmentNames,
  type HealthMonitor,
  type Instrument,
  type Outturn,
  Recorder,
  type RotatingCredentials,
  savedCountsSenders,
} from "@outturn/instrumentation";
import type { Log } from "@outturn/model";
import { pause, systemClock } from "@outturn/runtime";
import { CounterSpan } from "./counter-span.ts";
import { fallbackNames, followNames, type NodeNames } from "./names.ts";
import type { Probe } from "./probe.ts";
import type { SidecarSettings } from "./settings.ts";
import { Keeper } from "./state/keeper.ts";

export interface ReportingOptions {
  readonly settings: SidecarSettings;
  readonly credentials: RotatingCredentials;
  readonly log: Log;
  readonly probe: Probe;
  readonly closing: AbortSignal;
  /** Aborts when a shutdown may wait no longer for a gateway. */
  readonly overdue: AbortSignal;
  readonly instruments: readonly Instrument[];
  /** Those of the instruments that are also pushed under interim names. */
  readonly interimGauges: readonly Instrument[];
  readonly monitor?: HealthMonitor | undefined;
  /** Whether clients are refused because the upstream is down. No count then shows the outage. */
  readonly refusing: () => boolean;
}

/** The series limit grows with `sidecar.indices.limit`, or it would bite first. */
const LEAST_SERIES = 10_000;
const LEAST_INDEX_SERIES = 3000;
const SERIES_PER_INDEX = 5;
const INTERIM_CHECK_MS = 250;
const RETIRE_RETRY_MS = 5000;

/**
 * Exports the counts under the node's cluster and node names. A gateway treats a new name as a new source, so a count
 * exported under two names would be counted twice. Each name therefore has a push and a recorder of its own.
 */
export class Reporting {
  /** Where the observer counts. */
  readonly recorder: Pick<Recorder, "request" | "item" | "summary"> = {
    request: (action, verdict, seconds) => this.#recorder.request(action, verdict, seconds),
    item: (action, operation, index, verdict, count) => this.#recorder.item(action, operation, index, verdict, count),
    summary: (summary) => this.#recorder.summary(summary),
  };
  readonly #options: ReportingOptions;
  readonly #keeper: Keeper;
  readonly #gateways: readonly string[] | undefined;
  readonly #given: { readonly cluster: string | undefined; readonly node: string | undefined };
  readonly #following: Promise<void>;
  /** The pushes under earlier names, until the gateways have their last counts. */
  readonly #retiring = new Map<Outturn, Promise<void>>();
  /** The metrics added after start-up, each with the functions that remove it from the exports. */
  readonly #added = new Map<Instrument, (() => void)[]>();
  #recorder: Recorder;
  /** Without a gateway, a scrape is what delivers the counts. */
  #scrapes: { taken: number } | undefined;
  #span: CounterSpan;
  #push: Outturn | undefined;
  /** Pushes under fallback names, so that an upstream that is down from the start still shows as failures. */
  #interim: Outturn | undefined;
  /** Pushes nowhere, and serves /metrics until there are names. */
  #localOnly: Outturn | undefined;

  constructor(options: ReportingOptions) {
    const { settings, log, closing, overdue } = options;
    const environment = environmentNames();
    this.#options = options;
    this.#given = { cluster: settings.cluster ?? environment.cluster, node: settings.node ?? environment.node };
    this.#gateways = settings.gateway.length === 0 && environment.gateway ? undefined : settings.gateway;
    if (this.#gateways?.length === 0) log.warn({}, "no --gateway is given: the counts are only on the admin /metrics");
    const senders = savedCountsSenders({ gateway: this.#gateways, credentials: options.credentials });
    this.#keeper = new Keeper({
      folder: settings.state,
      temporary: settings.stateIsTemporary,
      senders,
      log,
      closing,
      overdue,
    });
    this.#recorder = this.#newRecorder();
    this.#span = new CounterSpan(options.instruments);
    this.#following = this.#followNames();
  }

  collect(): ReturnType<Outturn["collect"]> {
    if (this.#scrapes !== undefined) this.#scrapes.taken = this.#recorder.retention.sweep();
    if (this.#push !== undefined) return this.#push.collect();
    this.#localOnly ??= this.#withInstruments(this.#create(undefined, []));
    return this.#localOnly.collect();
  }

  /** Adds a metric to every export. Returns a function that takes it out again. */
  observe(instrument: Instrument): () => void {
    const stops = [this.#push, this.#localOnly].flatMap((outturn) => outturn?.observe(instrument) ?? []);
    this.#added.set(instrument, stops);
    return () => {
      this.#added.delete(instrument);
      for (const stop of stops) stop();
    };
  }

  /** Exports now, as for a new failure: besides the periodic exports, and at most once a second. */
  hasten(): void {
    for (const hasten of this.#recorder.failures.onNews) hasten();
  }

  /** Exports once more. `closing` must have been signalled. */
  async close(): Promise<void> {
    await this.#following;
    await Promise.all(this.#retiring.values());
    if (this.#push === undefined) this.#startInterim();
    await Promise.all([this.#push, this.#interim, ...this.#retiring.keys()].map((outturn) => outturn?.shutdown()));
    await this.#keeper.close();
  }

  #newRecorder(): Recorder {
    const { settings, log } = this.#options;
    const { groups, limit, idleAfter } = settings.indices;
    const recorder = new Recorder(
      {
        indices: limit,
        series: Math.max(LEAST_SERIES, limit * SERIES_PER_INDEX),
        indexSeries: Math.max(LEAST_INDEX_SERIES, limit * SERIES_PER_INDEX),
      },
      { groups, idleMs: idleAfter, log, limitNames: { indices: "sidecar.indices.limit" } },
    );
    if (this.#gateways?.length === 0) this.#scrapes = recorder.retention.hold();
    return recorder;
  }

  async #followNames(): Promise<void> {
    const { settings, probe, log, closing } = this.#options;
    if (!settings.engine || (this.#given.cluster && this.#given.node)) return this.#reportAs(undefined);
    // What is counted before the names are known must be saved too.
    if (settings.state !== undefined) this.#localOnly = this.#withInstruments(this.#create(undefined, []));
    const deadline = performance.now() + settings.namesTimeout;
    const timer = setInterval(() => {
      if (performance.now() >= deadline) this.#startInterim();
    }, INTERIM_CHECK_MS);
    const onNames = (names: NodeNames | undefined): void => {
      clearInterval(timer);
      this.#reportAs(names);
    };
    await followNames({ probe, given: this.#given, log, clock: systemClock, closing, onNames });
    clearInterval(timer);
  }

  /** Starts the push under these names, or under the fallback ones. What was counted so far stays with the old push. */
  #reportAs(learned: NodeNames | undefined): void {
    if (learned && learned.cluster === this.#push?.cluster && learned.node === this.#push.node) return;
    const previous = this.#push ?? this.#interim;
    if (previous !== undefined) this.#recorder = this.#newRecorder();
    if (this.#push !== undefined) this.#span = this.#span.next();
    for (const stops of this.#added.values()) for (const stop of stops.splice(0)) stop();
    this.#interim = undefined;
    this.#push = this.#withInstruments(this.#create(learned, this.#gateways));
    this.#options.log.info({ cluster: this.#push.cluster, node: this.#push.node }, "reporting");
    if (previous !== undefined) this.#retiring.set(previous, this.#retire(previous));
  }

  /**
   * Starts only once something has been counted or clients are refused, so that a node that is merely slow to start does not appear under two
   * names.
   */
  #startInterim(): void {
    if (this.#interim !== undefined || (this.#recorder.total() === 0 && !this.#options.refusing())) return;
    this.#interim = this.#create(undefined, this.#gateways);
    this.#interim.observe(...this.#options.interimGauges);
    const { cluster, node } = this.#interim;
    this.#options.log.warn({ cluster, node }, "reporting under interim names until the upstream tells its own");
  }

  async #retire(outturn: Outturn): Promise<void> {
    const { closing } = this.#options;
    while (!closing.aborted) {
      if (await outturn.flush()) {
        await outturn.shutdown();
        this.#retiring.delete(outturn);
        return;
      }
      await pause(systemClock, RETIRE_RETRY_MS, closing);
    }
  }

  #create(learned: NodeNames | undefined, gateway: readonly string[] | undefined): Outturn {
    const { settings, credentials, log } = this.#options;
    const names = learned ?? fallbackNames(settings.upstream);
    const { cluster = names.cluster, node = names.node } = this.#given;
    const { interval } = settings;
    this.#recorder.failures.upstreamNode = node;
    const monitor = gateway?.length === 0 ? undefined : this.#options.monitor;
    const shared = { recorder: this.#recorder, keeper: this.#keeper };
    return createOutturn({ cluster, node, gateway, interval, credentials, log, monitor, ...shared });
  }

  #withInstruments(outturn: Outturn): Outturn {
    for (const instrument of this.#span.instruments) outturn.observe(instrument);
    for (const [instrument, stops] of this.#added) stops.push(outturn.observe(instrument));
    return outturn;
  }
}
