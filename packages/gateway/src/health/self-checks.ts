import { type HealthEntry, INDICATORS, METRICS, messageOf, type SinkStatus, type TriggerType } from "@outturn/model";
import type { Clock } from "@outturn/runtime";
import type { Partition } from "../partition/partition.ts";
import type { HealthSettings } from "../settings/health.ts";
import { OWN_CLUSTER, type OwnMetrics } from "../telemetry/own-metrics.ts";
import { repeat } from "../time/repeat.ts";
import { type CheckVerdict, syntheticEntry } from "./entry.ts";
import { GAUGE } from "./health-state.ts";

/** A sink that lags this much is unhealthy, even if no send has failed yet. */
const FAR_BEHIND_SECONDS = 60;

const WATCH_EVERY_MS = 1000;

export interface SelfCheckOptions {
  readonly node: string;
  readonly settings: HealthSettings;
  readonly ownMetrics: OwnMetrics;
  readonly clock: Clock;
  readonly target: Pick<Partition, "store" | "trouble" | "sinks">;
  record(entries: readonly HealthEntry[]): Promise<void>;
}

function verdictOfSink({ type, state, lag, last_error, first_attempt }: SinkStatus): CheckVerdict {
  const behind = lag.seconds >= FAR_BEHIND_SECONDS;
  const indicator =
    state === "retrying" && behind ? "RED" : state !== "ok" || behind || first_attempt ? "YELLOW" : "GREEN";
  const lagging = behind ? `It is ${Math.round(lag.seconds)} s behind.` : "It takes its batches.";
  const doing = {
    ok: first_attempt ? `It has not answered the first send, which began at ${first_attempt}.` : lagging,
    retrying: `Sends fail and are retried: ${last_error?.message}`,
    dropping: `It refuses records: ${last_error?.message}`,
  };
  const statusCode = indicator === "RED" ? 503 : 200;
  return { indicator, statusCode, responseDescription: doing[state], customMessage: { type, lag } };
}

/** The gateway's checks of its store and of each sink. */
export class SelfChecks {
  readonly #options: SelfCheckOptions;
  readonly #latest = new Map<string, HealthEntry>();
  #cancelTimer = (): void => {};
  readonly #removeGauge: () => void;

  constructor(options: SelfCheckOptions) {
    this.#options = options;
    this.#removeGauge = options.ownMetrics.gauge(METRICS.healthStatus, GAUGE.description, GAUGE.unit, () =>
      Array.from(this.#latest, ([plugin, { indicator }]) => [{ plugin }, INDICATORS.indexOf(indicator)] as const),
    );
  }

  /** Starts the time-based checks. */
  start(): void {
    const { clock, settings } = this.#options;
    const run = (): void => void this.run("Time-Based");
    const timers = [
      repeat(clock, settings.triggerIntervalSeconds * 1000, run),
      repeat(clock, WATCH_EVERY_MS, () => this.#isWronglyGreen() && run()),
    ];
    this.#cancelTimer = () => {
      for (const cancel of timers) cancel();
    };
  }

  async run(triggerType: TriggerType): Promise<HealthEntry[]> {
    const { node, target, record, clock } = this.#options;
    const requestTimestamp = new Date(clock.now()).toISOString();
    const verdicts = new Map([["store", await this.#checkStore()]]);
    // In a fleet a sink has a status for each partition, and the worst stands.
    const ofSinks = target.sinks().map((sink) => [`sink:${sink.name}`, verdictOfSink(sink)] as const);
    ofSinks.sort(([, a], [, b]) => INDICATORS.indexOf(a.indicator) - INDICATORS.indexOf(b.indicator));
    for (const [pluginId, verdict] of ofSinks) verdicts.set(pluginId, verdict);
    const entries = Array.from(verdicts, ([pluginId, verdict]) => {
      const last = this.#latest.get(pluginId) ?? { cluster: OWN_CLUSTER, nodeId: node, pluginId };
      const startup = triggerType === "Startup" && {
        healthCheckType: "Startup" as const,
        ...(verdict.indicator !== "RED" && { responseMessage: "Initialized" as const, startupTime: requestTimestamp }),
      };
      return syntheticEntry(last, clock.now(), { triggerType, requestTimestamp, ...startup, ...verdict });
    });
    for (const entry of entries) this.#latest.set(entry.pluginId, entry);
    // Wait for the write only if the store works, or a hung store would block the report of its own failure.
    const recorded = record(entries);
    if (verdicts.get("store")?.indicator === "GREEN") await recorded;
    return entries;
  }

  stop(): void {
    this.#cancelTimer();
    this.#removeGauge();
  }

  /** Every sink is GREEN at startup, before it is tried. One whose first send fails or hangs must not stay so. */
  #isWronglyGreen(): boolean {
    const { target, clock, settings } = this.#options;
    const overdue = clock.now() - settings.requestTimeOutSeconds * 1000;
    return target.sinks().some(({ name, state, first_attempt }) => {
      if (!first_attempt || this.#latest.get(`sink:${name}`)?.indicator !== "GREEN") return false;
      return state !== "ok" || Date.parse(first_attempt) <= overdue;
    });
  }

  async #checkStore(): Promise<CheckVerdict> {
    const { target, settings, clock } = this.#options;
    const timeoutMs = settings.requestTimeOutSeconds * 1000;
    const began = clock.elapsed();
    const write = target.store.commit([{ table: "health-probe", key: "store", value: Buffer.from(String(began)) }]);
    const fault = await new Promise<string | undefined>((resolve) => {
      const cancelTimer = clock.after(timeoutMs, () => resolve(`A write did not finish in ${timeoutMs} ms.`));
      void write
        .then(() => target.trouble(), messageOf)
        .then(resolve)
        .finally(cancelTimer);
    });
    const responseTime = Math.round((clock.elapsed() - began) * 1000) / 1e6;
    if (fault) return { indicator: "RED", statusCode: 503, responseTime, responseDescription: fault };
    return { indicator: "GREEN", statusCode: 200, responseTime, responseDescription: "A write reached the disk." };
  }
}
