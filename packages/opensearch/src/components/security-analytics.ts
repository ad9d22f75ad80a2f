import type { Component, Counter } from "@outturn/instrumentation";
import { type Action, type Log, LogOnce, messageOf, type Verdict } from "@outturn/model";
import type { EngineSnapshot } from "../health/engine-snapshot.ts";
import { type JsonClient, membersOf, textOf } from "../health/json-client.ts";
import {
  customLogTypesOf,
  customRulesOf,
  type Detector,
  detectorsOf,
  hasOpenError,
} from "./security-analytics-search.ts";

const PLUGIN = "opensearch-security-analytics";
const CREATES = {
  detectors: "security_analytics_detectors_post_action",
  rules: "security_analytics_rules_post_action",
};

/** The results of the last refresh. A field whose search failed is undefined, and its stats are left out. */
interface Gathered {
  readonly detectors?: readonly Detector[] | undefined;
  readonly failing?: readonly Detector[] | undefined;
  readonly rules?: readonly string[] | undefined;
  readonly logTypes?: number | undefined;
}

function tally(keys: readonly string[]): Map<string, number> {
  const counts = new Map<string, number>();
  for (const key of keys) counts.set(key, (counts.get(key) ?? 0) + 1);
  return counts;
}

/** The stats of the Security Analytics plugin, which has no stats API: from its searches and from the traffic. */
export class SecurityAnalytics {
  static readonly ID = "_security_analytics";
  readonly #component: Component;
  readonly #ask: JsonClient;
  readonly #logOnce: LogOnce;
  readonly #intervalMs: number;
  readonly #created = new Map<string, { readonly success: Counter; readonly failure: Counter }>();
  #gathered: Gathered = {};
  #gatheredAt = Number.NEGATIVE_INFINITY;
  #clusterUuid: string | undefined;
  #busy = false;

  /** `intervalMs` is the shortest time between two refreshes. */
  constructor(component: Component, ask: JsonClient, intervalMs: number, log: Log) {
    this.#component = component;
    this.#ask = ask;
    this.#intervalMs = intervalMs;
    this.#logOnce = new LogOnce(log);
  }

  note({ name }: Action, { status, outcome }: Verdict): void {
    // If the client disconnected or the reply was unreadable, it is unknown whether anything was created.
    if (status === 499 || outcome === "unknown") return;
    const counters = this.#created.get(name);
    if (counters === undefined) return;
    if (status < 300) counters.success.add();
    else counters.failure.add();
  }

  /** Runs the searches again, unless a refresh is in progress or began within the interval. It never rejects. */
  async refresh({ plugins, roles }: EngineSnapshot): Promise<void> {
    if (this.#busy || performance.now() - this.#gatheredAt < this.#intervalMs) return;
    const enabled = plugins?.has(PLUGIN);
    if (!enabled) this.#gathered = {};
    if (enabled === undefined) return;
    if (enabled) {
      if (this.#created.size === 0) this.#declare();
      this.#busy = true;
      this.#gatheredAt = performance.now();
      await this.#gather();
      this.#busy = false;
    }
    this.#component.describe({ plugin: PLUGIN, enabled, roles, clusterUuid: this.#clusterUuid });
  }

  #declare(): void {
    const component = this.#component;
    const cluster = { scope: "cluster" } as const;
    const kinds: Record<string, () => readonly Detector[] | undefined> = {
      total: () => this.#gathered.detectors,
      enabled: () => this.#gathered.detectors?.filter(({ enabled }) => enabled),
      error: () => this.#gathered.failing,
    };
    for (const [kind, read] of Object.entries(kinds))
      component.gauge(`detectors.${kind}`, () => read()?.length, cluster);
    for (const [kind, read] of Object.entries(kinds)) {
      const byType = (): Map<string, number> | undefined => {
        const detectors = read();
        return detectors && tally(detectors.map(({ logType }) => logType));
      };
      component.gauge(`detectors_per_log_type.*.${kind}`, byType, cluster);
    }
    component.gauge("custom_rules", () => this.#gathered.rules?.length, cluster);
    component.gauge("custom_rules_per_log_type.*", () => this.#gathered.rules && tally(this.#gathered.rules), cluster);
    component.gauge("custom_log_types", () => this.#gathered.logTypes, cluster);
    for (const [what, action] of Object.entries(CREATES)) {
      const counter = (ending: string): Counter => component.counter(`create_${what}.${ending}`, { advanced: true });
      this.#created.set(action, { success: counter("success"), failure: counter("failure") });
    }
  }

  /** One request at a time, since every sidecar of the cluster does the same. */
  async #gather(): Promise<void> {
    const ask = this.#ask;
    const causes: string[] = [];
    const failed = (error: unknown): undefined => void causes.push(messageOf(error));
    const findFailing = async (detectors: readonly Detector[]): Promise<Detector[]> => {
      const failing: Detector[] = [];
      for (const detector of detectors) if (await hasOpenError(ask, detector)) failing.push(detector);
      return failing;
    };
    this.#clusterUuid ??= await ask("/").then(({ json }) => {
      const uuid = textOf(membersOf(json).cluster_uuid);
      return uuid === "_na_" ? undefined : uuid;
    }, failed);
    const detectors = await detectorsOf(ask).catch(failed);
    this.#gathered = {
      detectors,
      failing: detectors && (await findFailing(detectors).catch(failed)),
      rules: await customRulesOf(ask).catch(failed),
      logTypes: await customLogTypesOf(ask).catch(failed),
    };
    if (causes.length === 0) this.#logOnce.ended("stats", "the Security Analytics stats are whole again");
    else this.#logOnce.began("stats", "some Security Analytics stats are left out", { fields: { causes } });
  }
}
