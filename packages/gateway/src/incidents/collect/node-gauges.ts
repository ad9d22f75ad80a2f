import { type Attributes, INDICATORS, METRICS } from "@outturn/model";
import { ENGINE_PLUGIN, type EngineSignals } from "../observation.ts";

const RED = INDICATORS.indexOf("RED");
/** Every release of the sidecar has this gauge, whatever is behind it. */
const CONNECTIONS = "outturn.sidecar.connections";

/** The gauges that the rules read, each with the attribute that tells its series apart. */
const LABELS: ReadonlyMap<string, string> = new Map([
  [CONNECTIONS, ""],
  [METRICS.engineDown, ""],
  [METRICS.engineHung, ""],
  [METRICS.clusterStatus, ""],
  [METRICS.hasManager, ""],
  [METRICS.redIndex, "index"],
  [METRICS.waitingRequests, "category"],
  [METRICS.longestWait, "category"],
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
    return this.#read(METRICS.engineDown) !== undefined;
  }

  get isSidecar(): boolean {
    return this.hasEngineSignals || this.#read(METRICS.healthStatus, ENGINE_PLUGIN) !== undefined;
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
    const relays = this.#read(CONNECTIONS) !== undefined;
    if (!relays && !this.isSidecar) signals.isService = true;
    if (relays && !this.hasEngineSignals) signals.lacksLiveness = true;
    if (this.#read(METRICS.engineDown) === 1) signals.down = true;
    if (this.#read(METRICS.engineHung) === 1) signals.hung = true;
    const manager = this.#read(METRICS.hasManager) ?? -1;
    if (manager >= 0) signals.hasManager = manager === 1;
    if (this.#read(METRICS.clusterStatus) === RED)
      Object.assign(signals, { red: true, redIndices: this.#labelsAt(METRICS.redIndex, 1) });
    const redPlugins = this.#labelsAt(METRICS.healthStatus, RED);
    if (redPlugins.length > 0) signals.redPlugins = redPlugins;
    // Other requests, such as a force merge, wait by design.
    const ofTraffic = (metric: string): number[] =>
      ["indexing", "searching"].map((kind) => this.#read(metric, kind) ?? 0);
    const waiting = ofTraffic(METRICS.waitingRequests).reduce((sum, requests) => sum + requests);
    if (waiting > 0)
      Object.assign(signals, { waiting, longestWaitSeconds: Math.max(...ofTraffic(METRICS.longestWait)) });
    return signals;
  }

  #read(metric: string, label = ""): number | undefined {
    return this.#values.get(metric)?.get(label);
  }

  #labelsAt(metric: string, wanted: number): string[] {
    return [...(this.#values.get(metric) ?? [])].flatMap(([label, value]) => (value === wanted ? label : []));
  }
}
