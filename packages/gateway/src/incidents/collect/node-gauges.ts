import { type Attributes, INDICATORS, METRICS } from "@outturn/model";
import type { EngineSignals } from "../observation.ts";

const RED = INDICATORS.indexOf("RED");
const DOWN = "outturn.engine.down";
const HUNG = "outturn.engine.hung";
const STATUS = "outturn.cluster.status";
const HAS_MANAGER = "outturn.cluster.has_manager";
const RED_INDEX = "outturn.cluster.red_index";
const WAITING = "outturn.sidecar.waiting_requests";
const LONGEST_WAIT = "outturn.sidecar.longest_wait";

/** The gauges that the rules read, each with the attribute that tells its series apart. */
const LABELS: ReadonlyMap<string, string> = new Map([
  [DOWN, ""],
  [HUNG, ""],
  [STATUS, ""],
  [HAS_MANAGER, ""],
  [RED_INDEX, "index"],
  [WAITING, "category"],
  [LONGEST_WAIT, "category"],
  [METRICS.healthStatus, "plugin"],
]);

export function isSignal(metric: string): boolean {
  return LABELS.has(metric);
}

/** The present values of one node's signals. */
export class NodeGauges {
  readonly #values = new Map<string, Map<string, number>>();
  #signals: EngineSignals | undefined;

  /** Only a sidecar that sends causes has this gauge. */
  get hasEngineSignals(): boolean {
    return this.#read(DOWN) !== undefined;
  }

  get isSidecar(): boolean {
    return this.hasEngineSignals || this.#read(METRICS.healthStatus, "opensearch") !== undefined;
  }

  /** NaN ends the gauge. */
  set(metric: string, attributes: Attributes, value: number): void {
    const series = this.#values.get(metric) ?? new Map<string, number>();
    const label = String(attributes[LABELS.get(metric) ?? ""] ?? "");
    if (Number.isNaN(value)) series.delete(label);
    else series.set(label, value);
    this.#values.set(metric, series);
    this.#signals = undefined;
  }

  signals(): EngineSignals {
    this.#signals ??= this.#summarise();
    return this.#signals;
  }

  #summarise(): EngineSignals {
    const signals: EngineSignals = {};
    if (this.#read(DOWN) === 1) signals.down = true;
    if (this.#read(HUNG) === 1) signals.hung = true;
    const manager = this.#read(HAS_MANAGER) ?? -1;
    if (manager >= 0) signals.hasManager = manager === 1;
    if (this.#read(STATUS) === RED) Object.assign(signals, { red: true, redIndices: this.#labelsAt(RED_INDEX, 1) });
    const redPlugins = this.#labelsAt(METRICS.healthStatus, RED);
    if (redPlugins.length > 0) signals.redPlugins = redPlugins;
    // Other requests, such as a force merge, wait by design.
    const ofTraffic = (metric: string): number[] =>
      ["indexing", "searching"].map((kind) => this.#read(metric, kind) ?? 0);
    const waiting = ofTraffic(WAITING).reduce((sum, requests) => sum + requests);
    if (waiting > 0) Object.assign(signals, { waiting, longestWaitSeconds: Math.max(...ofTraffic(LONGEST_WAIT)) });
    return signals;
  }

  #read(metric: string, label = ""): number | undefined {
    return this.#values.get(metric)?.get(label);
  }

  #labelsAt(metric: string, wanted: number): string[] {
    return [...(this.#values.get(metric) ?? [])].flatMap(([label, value]) => (value === wanted ? label : []));
  }
}
