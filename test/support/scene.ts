// A cluster that a test acts out, interval by interval, before the real collector and rules. No time really passes.
import { Collector } from "../../packages/gateway/src/incidents/collect/collector.ts";
import { Evaluator } from "../../packages/gateway/src/incidents/evaluator.ts";
import { gravestFirst } from "../../packages/gateway/src/incidents/rules/show.ts";
import { healthSettings, incidentsSettings } from "../../packages/gateway/src/settings/index.ts";
import { OwnMetrics } from "../../packages/gateway/src/telemetry/own-metrics.ts";
import { memoryStore } from "./partition.ts";

const INTERVAL_MS = 5000;
/** A Monday, at midnight. */
const START = Date.parse("2026-12-14T00:00:00Z");

export class Scene {
  now = START;
  nodes = new Map();
  sinks = [];
  missing = [];
  /** What a sink would be told, without the repeats. */
  notices = [];
  repeats = [];
  #settings;
  #store = memoryStore(new Map(), START);
  #collector = new Collector();
  #evaluator;

  /** With `released`, the sidecars send neither causes nor signals. */
  constructor({ nodes = ["n1", "n2", "n3"], released = false, ...settings } = {}) {
    this.released = released;
    this.#settings = incidentsSettings.parse(settings);
    for (const node of nodes) this.join(node);
    this.restart(0);
  }

  get seconds() {
    return (this.now - START) / 1000;
  }

  /** A new gateway on the same store, after the old one was killed. */
  restart(downSeconds) {
    this.now += downSeconds * 1000;
    this.ownMetrics = new OwnMetrics("gateway");
    const timeline = { now: () => this.now, dateOf: (time) => time };
    const options = { settings: this.#settings, health: healthSettings.parse({}), interval: INTERVAL_MS };
    this.#evaluator = new Evaluator({ store: this.#store, timeline }, { ...options, ownMetrics: this.ownMetrics });
  }

  join(node, { isService = false } = {}) {
    this.nodes.set(node, { cluster: "prod", node, state: "live", firstSeen: this.now, lastSeen: this.now });
    if (isService) return;
    this.says(node, { "sidecar.connections": 1 });
    this.plugin(node, "opensearch", 0);
    if (!this.released) this.says(node, { "engine.down": 0, "engine.hung": 0, "cluster.has_manager": 1 });
  }

  /** Sets gauges, which are named without `outturn.`. */
  says(node, gauges, attributes = {}) {
    for (const [name, value] of Object.entries(gauges)) {
      this.#collector.read("prod", node, `outturn.${name}`, attributes, value);
    }
  }

  plugin(node, plugin, value) {
    this.says(node, { "health.status": value }, { plugin });
  }

  red(node, index, isRed = true) {
    this.says(node, { "cluster.status": isRed ? 2 : 0 });
    this.says(node, { "cluster.red_index": Number(isRed) }, { index });
  }

  count(node, name, attributes, amount) {
    if (amount === 0) return;
    for (const owner of [node, undefined]) this.#collector.count("prod", owner, `outturn.${name}`, attributes, amount);
  }

  /** `bulks` bulks with `items` documents in all. With a `cause` or a `reason`, they all fail. */
  write(via, index, items, { bulks = 1, seconds = 0.02, status = 400, reason = undefined, ...failure } = {}) {
    const action = "bulk_action";
    const outcome = failure.outcome ?? (failure.cause || reason ? "client_error" : "success");
    this.count(via, "items", { action, operation: "index", index, outcome, status, reason }, items);
    const ofBulk = outcome === "success" ? { outcome } : { outcome: "partial", reason: "item_failures" };
    this.count(via, "requests", { action, category: "indexing", ...ofBulk }, bulks);
    this.#withCauses(via, { index, category: "indexing", outcome }, bulks, seconds);
    if (failure.cause) this.count(via, "failures", { level: "item", action, index, outcome, ...failure }, items);
  }

  search(via, index, searches, { seconds = 0.005, status = 400, reason = undefined, ...failure } = {}) {
    const action = "search_action";
    const outcome = failure.outcome ?? (failure.cause || reason ? "client_error" : "success");
    this.count(via, "requests", { action, category: "searching", outcome, status, reason }, searches);
    this.#withCauses(via, { index, category: "searching", outcome }, searches, seconds);
    if (failure.cause) this.count(via, "failures", { level: "request", action, index, outcome, ...failure }, searches);
  }

  /** Lets time pass. `act` is called once for each interval, before its evaluation. */
  async run(seconds, act = () => {}) {
    for (const end = this.now + seconds * 1000; this.now < end; ) {
      this.now += INTERVAL_MS;
      act(this);
      const nodes = [...this.nodes.values()];
      for (const node of nodes) if (node.state === "live") node.lastSeen = this.now;
      const observation = this.#collector.finish(nodes, () => false, this.now);
      this.#evaluator.evaluate({ ...observation, sinks: this.sinks, missing: this.missing });
      const { incidents, changes, committed } = this.#evaluator.save();
      await this.#store.commit(changes);
      committed();
      for (const record of incidents) (record.notice === "ongoing" ? this.repeats : this.notices).push(record);
    }
  }

  async answer(state = "open") {
    const { incidents, usual } = await this.#evaluator.incidents({ state });
    return { incidents: incidents.toSorted(gravestFirst), usual };
  }

  async open() {
    return (await this.answer()).incidents;
  }

  /** Each notice so far, such as `opened queue_full n3`. */
  told() {
    return this.notices.map(({ notice, incident }) => `${notice} ${incident.cause} ${incident.at_node ?? ""}`.trim());
  }

  #withCauses(via, attributes, requests, seconds) {
    if (this.released) return;
    this.count(via, "index.requests", attributes, requests);
    this.count(via, "index.time", attributes, requests * seconds);
  }
}
