import {
  HEALTH_DEFAULTS,
  HEALTH_EVENT,
  type HealthResult,
  type HealthTiming,
  type HealthTrigger,
  PLUGIN_ID,
} from "@outturn/model";
import { unknownKeys } from "../unknown-keys.ts";
import { Backlog } from "./backlog.ts";
import { isWaiting } from "./check.ts";
import { type CheckOptions, type ManualRun, Plugin, type PluginHost } from "./plugin.ts";

const DAY_SECONDS = 86_400;

/** The timing with its defaults. An invalid value is logged and ignored. */
export function timingOf(given: Partial<HealthTiming> | undefined, complain: (fault: string) => void): HealthTiming {
  const timing = { ...HEALTH_DEFAULTS };
  for (const fault of unknownKeys(given, timing, "health.")) complain(fault);
  for (const key of Object.keys(timing) as (keyof HealthTiming)[]) {
    const value = given?.[key];
    const least = key === "initialDelaySeconds" || key === "deepIntervalSeconds" ? 0 : 0.01;
    if (typeof value === "number" && value >= least && value <= DAY_SECONDS) timing[key] = value;
    else if (value !== undefined)
      complain(`health.${key}: "${value}" is not a number from ${least} to ${DAY_SECONDS}.`);
  }
  return timing;
}

/** Runs one node's health checks concurrently. It works before any push exists, and never holds the process open. */
export class HealthMonitor {
  readonly timing: HealthTiming;
  readonly backlog = new Backlog();
  /** Called after each result. */
  onResult: (() => void) | undefined;
  readonly #plugins = new Map<string, Plugin>();
  readonly #host: PluginHost;
  #timer: NodeJS.Timeout | undefined;
  #phase: "delayed" | "running" | "stopped" = "delayed";

  constructor(timing: HealthTiming) {
    this.timing = timing;
    this.#host = {
      timing,
      stateOf: (id) => this.#stateOf(id),
      report: (result, previous, run) => this.#report(result, previous, run),
    };
  }

  has(id: string): boolean {
    return this.#plugins.has(id);
  }

  /** Registers a plugin, whose startup check follows soon. Throws if it cannot be registered. */
  add(id: string, options: CheckOptions = {}): void {
    if (typeof id !== "string" || !PLUGIN_ID.test(id))
      throw new Error(`"${id}" is no component id. Use up to 128 letters, digits and the signs _ . : -`);
    if (this.has(id)) throw new Error(`There is a component "${id}" already.`);
    if (this.#plugins.size >= HEALTH_EVENT.maxPlugins)
      throw new Error(`"${id}" is one more than the ${HEALTH_EVENT.maxPlugins} components that a node may have.`);
    const dependsOn = [options.dependsOn ?? []].flat().map(String);
    const version = options.version === undefined ? undefined : String(options.version).slice(0, 200);
    const plugin = new Plugin(id, { ...options, dependsOn, version }, this.#host);
    this.#plugins.set(id, plugin);
    if (this.#phase === "running") queueMicrotask(() => void plugin.check("Startup", "Startup"));
    if (this.#phase !== "delayed") return;
    this.#timer ??= setTimeout(() => this.#start(), this.timing.initialDelaySeconds * 1000).unref();
  }

  /** A plugin's last result, with no new check. */
  latest(id: string, kind: "startup" | "liveness"): HealthResult | undefined {
    const plugin = this.#plugins.get(id);
    return (kind === "startup" && plugin?.latestStartup) || plugin?.latest;
  }

  /** The last startup result if it succeeded, or else that of a new startup check. Undefined for an unknown plugin. */
  async startup(id: string): Promise<HealthResult | undefined> {
    const plugin = this.#plugins.get(id);
    const known = plugin?.latestStartup;
    const started = known && known.responseMessage !== "Error" && !isWaiting(known.responseMessage);
    return started ? known : plugin?.check("Startup", "Manual");
  }

  async liveness(id: string): Promise<HealthResult | undefined> {
    return this.#plugins.get(id)?.check("Liveness", "Manual");
  }

  /** Checks every plugin now, for a gateway that asked. */
  answer({ run: id, timeout }: HealthTrigger): void {
    const run = { id, size: this.#plugins.size };
    for (const plugin of [...this.#plugins.values()]) void plugin.check("Liveness", "Manual", run, timeout);
  }

  stop(): void {
    this.#phase = "stopped";
    clearTimeout(this.#timer);
    for (const plugin of this.#plugins.values()) plugin.stop();
  }

  #start(): void {
    this.#phase = "running";
    this.#timer = setInterval(() => {
      for (const plugin of [...this.#plugins.values()]) if (!plugin.busy) void plugin.check("Liveness", "Time-Based");
    }, this.timing.triggerIntervalSeconds * 1000).unref();
    for (const plugin of [...this.#plugins.values()]) void plugin.check("Startup", "Startup");
  }

  #stateOf(id: string): string {
    const plugin = this.#plugins.get(id);
    if (!plugin?.latest) return plugin ? "loaded" : "not loaded";
    return plugin.latest.indicator === "RED" ? "not available" : "available";
  }

  /**
   * A plugin's check never waits for a dependency, which may hang. Its last result is evaluated again when the
   * dependency's state changes.
   */
  #report(result: HealthResult, previous: HealthResult | undefined, run: ManualRun | undefined): void {
    this.backlog.add(result, result.indicator !== previous?.indicator, run);
    const { pluginId } = result;
    const state = this.#stateOf(pluginId);
    for (const plugin of this.#plugins.values()) {
      if (!plugin.options.dependsOn?.includes(pluginId) || !plugin.latest) continue;
      const assumed = plugin.assumed.get(pluginId);
      if (assumed !== state && !(assumed === "loaded" && state === "available"))
        plugin.reconsider(result.triggerType, run);
    }
    this.onResult?.();
  }
}
