// The pressure that the engine measures itself. A proxy cannot see the primary and replica sides of a write.
import type { Instrument, Report } from "@outturn/instrumentation";
import { type Attributes, PRESSURE_METRICS, PRESSURE_REASONS, PRESSURE_ROLES } from "@outturn/model";
import { dig, type JsonGetter } from "./read-layout.ts";

const MOST_SHARDS = 1000;
const STATS = "/_nodes/_local/stats/indexing_pressure";

const NODE_METRICS = [
  { name: "outturn.pressure.engine.memory", kind: "gauge", unit: "By", description: "The engine's bytes in flight" },
  { name: "outturn.pressure.engine.limit", kind: "gauge", unit: "By", description: "The engine's limit" },
  { name: "outturn.pressure.engine.rejections", kind: "counter", unit: "{operation}", description: "Its refusals" },
] as const;
const [MEMORY, LIMIT, REJECTIONS] = NODE_METRICS;

interface EngineSample {
  readonly metric: string;
  readonly attributes: Attributes;
  readonly value: number;
  readonly counter?: boolean;
}

function* nodeSamples(memory: unknown): Iterable<EngineSample> {
  const at = (...keys: string[]): number => Number(dig(memory, ...keys));
  yield { metric: LIMIT.name, attributes: {}, value: at("limit_in_bytes") };
  for (const role of PRESSURE_ROLES) {
    yield { metric: MEMORY.name, attributes: { role }, value: at("current", `${role}_in_bytes`) };
    yield { metric: REJECTIONS.name, attributes: { role }, value: at("total", `${role}_rejections`), counter: true };
  }
}

function* shardSamples(shard: string, stats: unknown): Iterable<EngineSample> {
  const names = PRESSURE_METRICS;
  const at = (...keys: string[]): number => Number(dig(stats, ...keys));
  for (const role of ["primary", "replica"]) {
    const attributes = { shard, role };
    const success = at("last_successful_timestamp", `${role}_last_successful_request_timestamp_in_millis`);
    yield { metric: names.shardMemory, attributes, value: at("memory", "current", `${role}_in_bytes`) };
    yield { metric: names.shardLastSuccess, attributes, value: success / 1000 };
    yield { metric: names.shardReleased, attributes, value: at("memory", "total", `${role}_in_bytes`), counter: true };
    yield { metric: names.shardOperations, attributes, value: at("indexing", `${role}_count`), counter: true };
    yield {
      metric: names.shardTime,
      attributes,
      value: at("indexing", `${role}_time_in_millis`) / 1000,
      counter: true,
    };
    for (const reason of PRESSURE_REASONS) {
      for (const [mode, key] of [
        ["enforce", "breakup"],
        ["shadow", "breakup_shadow_mode"],
      ] as const) {
        const value = at("rejection", role, key, reason);
        yield { metric: names.shardRejections, attributes: { ...attributes, reason, mode }, value, counter: true };
      }
    }
  }
  const attributes = { shard, pool: "replica" };
  const limit = at("memory_allocation", "limit", "current_replica_limits_in_bytes");
  yield {
    metric: names.shardAllocation,
    attributes,
    value: at("memory_allocation", "current", "current_replica_bytes"),
  };
  yield { metric: names.shardLimit, attributes, value: limit };
}

interface EngineSeries extends EngineSample {
  /** For a counter: its increase since this process began to poll it. */
  readonly risen: number;
  readonly since: number;
}

/**
 * The engine's own pressure stats. Its counters predate this process, so only their increase is reported: otherwise a
 * restart of the sidecar would repeat counts.
 */
export class EnginePressure {
  readonly #ask: JsonGetter;
  #series = new Map<string, EngineSeries>();
  #hasBaseline = false;
  #current = false;
  #target = `${STATS},shard_indexing_pressure?include_all=true`;

  readonly instruments: readonly Instrument[] = NODE_METRICS.map((metric) => ({
    ...metric,
    read: (report) => this.read(metric.name, report),
  }));

  constructor(ask: JsonGetter) {
    this.#ask = ask;
  }

  /** Polls the engine. Rejects if it returns no stats, and its gauges are then left out until a poll succeeds. */
  async refresh(): Promise<void> {
    try {
      this.#take(await this.#stats());
      this.#current = true;
    } catch (error) {
      this.#current = false;
      throw error;
    }
  }

  /** Stops reporting gauges, until the next refresh. */
  expire(): void {
    this.#current = false;
  }

  read(metric: string, report: Report): void {
    for (const series of this.#series.values()) {
      if (series.metric !== metric) continue;
      if (!series.counter && this.#current) report(series.value, series.attributes);
      if (series.counter && series.risen > 0) report(series.risen, series.attributes, series.since);
    }
  }

  async #stats(): Promise<unknown> {
    const { status, json } = await this.#ask(this.#target);
    // Elasticsearch has only the node's figures.
    if (status === 400 && this.#target !== STATS) {
      this.#target = STATS;
      return this.#stats();
    }
    const [node] = Object.values(Object(dig(json, "nodes")));
    if (status !== 200 || node === undefined) throw new Error(`GET ${STATS} answered ${status} with no node`);
    return node;
  }

  #take(node: unknown): void {
    const shards = Object.entries(Object(dig(node, "shard_indexing_pressure", "stats"))).slice(0, MOST_SHARDS);
    const samples = [
      ...nodeSamples(dig(node, "indexing_pressure", "memory")),
      ...shards.flatMap(([shard, stats]) => [...shardSamples(shard, stats)]),
    ];
    const next = new Map<string, EngineSeries>();
    for (const sample of samples.filter(({ value }) => value >= 0)) {
      // The engine keeps one count for both modes, and only names it after the current one.
      const { mode: _, ...identity } = sample.attributes;
      const key = JSON.stringify([sample.metric, identity]);
      const last = this.#series.get(key);
      const before = last?.value ?? (this.#hasBaseline ? 0 : sample.value);
      const rise = sample.value >= before ? sample.value - before : sample.value;
      const goesOn = last !== undefined && last.attributes.mode === sample.attributes.mode;
      next.set(key, { ...sample, risen: (goesOn ? last.risen : 0) + rise, since: goesOn ? last.since : Date.now() });
    }
    this.#series = next;
    this.#hasBaseline = true;
  }
}
