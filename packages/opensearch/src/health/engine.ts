import type { CheckReply, HealthMonitor } from "@outturn/instrumentation";
import { type CheckType, wildcard } from "@outturn/model";
import { askEndpoint, endpointVerdict, healthIn } from "./endpoint.ts";
import { type EngineSnapshot, readEngineSnapshot } from "./engine-snapshot.ts";
import { type JsonClient, membersOf, noReply, singleFlight, textOf, unexpectedReply } from "./json-client.ts";
import { traitsOf } from "./known-plugins.ts";
import type { PluginTraffic } from "./plugin-traffic.ts";

const ENGINE = "opensearch";
const SECURITY = { plugin: "opensearch-security", path: "/_plugins/_security/health" };
const BASES = ["/_plugins/_health", "/api/health"];
const MOST_PLUGINS = 200;
/** A few failures in light traffic prove little, so each colour needs a minimum count as well as a share. */
const FAILING = { YELLOW: { share: 0.05, least: 3 }, RED: { share: 0.5, least: 10 } };

export interface EngineWatch {
  readonly ask: JsonClient;
  readonly traffic: PluginTraffic;
  /** Called with each new snapshot of the engine. */
  onLook(snapshot: EngineSnapshot): void;
  complain(fault: unknown): void;
}

/** Checks the engine, and each plugin that it has ever listed. Checks that run together share one snapshot. */
export class EngineChecks {
  readonly #monitor: HealthMonitor;
  readonly #watch: EngineWatch;
  readonly #snapshot = singleFlight(() => this.#takeSnapshot());
  /** The base of each plugin's health endpoints: null if it has none, undefined until that is known. */
  readonly #bases = new Map<string, string | null | undefined>();

  constructor(monitor: HealthMonitor, watch: EngineWatch) {
    this.#monitor = monitor;
    this.#watch = watch;
    monitor.add(ENGINE, { check: async () => (await this.#snapshot()).verdict });
  }

  async #takeSnapshot(): Promise<EngineSnapshot> {
    const snapshot = await readEngineSnapshot(this.#watch.ask);
    // A restarted engine may have other versions of its plugins, so look for their health endpoints again.
    if (!snapshot.plugins) for (const [name, base] of this.#bases) if (base === null) this.#bases.set(name, undefined);
    for (const name of snapshot.plugins?.keys() ?? []) {
      if (this.#bases.has(name) || this.#bases.size >= MOST_PLUGINS) continue;
      this.#bases.set(name, undefined);
      try {
        // A configured health target with the same id takes precedence.
        if (!this.#monitor.has(name)) this.#monitor.add(name, { check: ({ type }) => this.#check(name, type) });
      } catch (error) {
        this.#watch.complain(error);
      }
    }
    this.#watch.onLook(snapshot);
    return snapshot;
  }

  async #check(name: string, type: CheckType): Promise<CheckReply> {
    const snapshot = await this.#snapshot();
    const { verdict, plugins } = snapshot;
    if (!plugins) {
      if (verdict.message !== "Error") return { trouble: "The engine did not list its plugins." };
      return { ...verdict, version: undefined, description: `The engine is not available. ${verdict.description}` };
    }
    if (!plugins.has(name)) return { message: "Error", statusCode: 404, description: "It is no longer loaded." };
    const version = plugins.get(name);
    const own = await this.#askPlugin(name, type).catch(noReply);
    if (!own) return { ...this.#infer(name, snapshot), version };
    return { ...own, version, customMessage: { ...own.customMessage, evidence: ["endpoint"] } };
  }

  /**
   * Asks the plugin's own health endpoint. Discovery uses only GET, so that nothing is posted to a path that may mean
   * something else.
   */
  async #askPlugin(name: string, type: CheckType): Promise<CheckReply | undefined> {
    const { ask } = this.#watch;
    if (name === SECURITY.plugin) return this.#askSecurity();
    const base = this.#bases.get(name);
    if (base !== undefined)
      return base === null ? undefined : endpointVerdict(await askEndpoint(ask, base, name, type));
    for (const candidate of BASES) {
      const reply = await askEndpoint(ask, candidate, name, "Startup");
      if (reply.status >= 400 && reply.status < 500 && reply.status !== 429) continue;
      if (!healthIn(reply)) return endpointVerdict(reply);
      this.#bases.set(name, candidate);
      return endpointVerdict(type === "Startup" ? reply : await askEndpoint(ask, candidate, name, type));
    }
    this.#bases.set(name, null);
    return undefined;
  }

  async #askSecurity(): Promise<CheckReply | undefined> {
    const reply = await this.#watch.ask(SECURITY.path);
    const { status, message } = membersOf(reply.json);
    if (status === "UP") return { description: `${SECURITY.path} says UP.` };
    if (status === "DOWN") return { message: "Error", statusCode: 503, description: textOf(message) ?? "It is DOWN." };
    return reply.status >= 400 && reply.status < 500 ? undefined : unexpectedReply(SECURITY.path, reply);
  }

  #infer(name: string, snapshot: EngineSnapshot): CheckReply {
    const traits = traitsOf(name);
    const patterns = traits.indices.map(wildcard);
    const indices = (snapshot.indices ?? []).filter(([index]) => patterns.some((fits) => fits(index)));
    const everyPath = [...this.#bases.keys()].flatMap((plugin) => traitsOf(plugin).paths);
    const { replies, failures } = this.#watch.traffic.recent(traits.paths, everyPath);
    const reaches = ({ share, least }: typeof FAILING.RED): boolean => failures >= Math.max(least, share * replies);
    const failing = `${failures} of its ${replies} replies in the last five minutes were 5xx.`;
    const evidence = ["loaded", ...(indices.length > 0 ? ["indices"] : []), ...(replies > 0 ? ["traffic"] : [])];
    return {
      message: reaches(FAILING.RED) ? "Error" : undefined,
      trouble: reaches(FAILING.YELLOW) ? failing : undefined,
      description: `It has no health endpoint. Evidence: ${evidence.join(", ")}.`,
      indices: Object.fromEntries(indices),
      customMessage: { evidence, ...(replies > 0 && { replies, failures }) },
    };
  }
}
