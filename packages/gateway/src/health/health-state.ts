import { HEALTH_EVENT, type HealthEntry, type HealthRecord, INDICATORS, METRICS } from "@outturn/model";
import type { GaugeReading } from "../ledger/ledger.ts";
import { keyFor, parseJson } from "../store/checkpoint.ts";
import type { Change, Store } from "../store/store.ts";
import { isLate, NANOS_PER_MS } from "../time/units.ts";
import type { HealthReport } from "./decode-logs.ts";

const LATEST = "health-latest";
const MOST_PLUGINS = 200_000;

export const GAUGE = { unit: "", description: "A plugin's health on a node: 0 GREEN, 1 YELLOW, 2 RED." };

/** The health of one plugin on one node. Its keys are part of the store format. */
export interface PluginHealth {
  entry: HealthEntry;
  startup?: HealthEntry | undefined;
  since: string;
  /** The time of the node's own last result, by the node's clock. */
  reportedAt: number;
  /** When that result arrived. */
  heard: number;
  interval: number;
  /** The gateway made `entry`, because no result came. */
  presumed: boolean;
  /** The node's `lastSeen` when it fell silent, so that one silence turns the plugin RED only once. */
  silence?: number | undefined;
}

export interface NodeHealth {
  readonly cluster: string;
  readonly node: string;
  /** The gateway itself, which is checked anew at each start and is in no node list. */
  readonly own: boolean;
  readonly plugins: Map<string, PluginHealth>;
  /** The gauges' values as the ledger has them. */
  readonly shown: Map<string, number>;
}

export function nodeKey(cluster: string, node: string): string {
  return JSON.stringify([cluster, node]);
}

function storeKey({ cluster, nodeId, pluginId }: HealthEntry): string {
  return keyFor(JSON.stringify([cluster, nodeId, pluginId]));
}

/** The latest result of each plugin on each node, and the changes of colour since the last checkpoint. */
export class HealthState {
  readonly nodes = new Map<string, NodeHealth>();
  #records: Omit<HealthRecord, "v" | "id">[] = [];
  #ended: GaugeReading[] = [];
  readonly #unsaved = new Map<string, PluginHealth | null>();
  #size = 0;

  constructor(store: Store) {
    for (const { value } of store.range(LATEST)) this.#enter(parseJson<PluginHealth>(value), false);
  }

  find({ cluster, nodeId, pluginId }: HealthEntry): PluginHealth | undefined {
    return this.nodes.get(nodeKey(cluster, nodeId))?.plugins.get(pluginId);
  }

  hasRoomFor(entry: HealthEntry): boolean {
    const plugins = this.nodes.get(nodeKey(entry.cluster, entry.nodeId))?.plugins.size ?? 0;
    return this.find(entry) !== undefined || (this.#size < MOST_PLUGINS && plugins < HEALTH_EVENT.maxPlugins);
  }

  /** Takes a node's own result, unless a newer one has overtaken it. */
  report({ entry, interval }: HealthReport, arrival: number): void {
    const reportedAt = Date.parse(entry.timestamp);
    const held = this.find(entry);
    if (held ? isLate(reportedAt * NANOS_PER_MS, held.reportedAt * NANOS_PER_MS) : !this.hasRoomFor(entry)) return;
    Object.assign(this.set(entry, false), { reportedAt, heard: arrival, interval, presumed: false });
  }

  /** Takes an entry that the gateway made because no result came. */
  presume(entry: HealthEntry): PluginHealth {
    return Object.assign(this.set(entry, false), { presumed: true });
  }

  set(entry: HealthEntry, own: boolean): PluginHealth {
    const { cluster, nodeId: node, pluginId: plugin, indicator, timestamp } = entry;
    const held = this.find(entry);
    const previous = held?.entry.indicator;
    // A result that was queued during a silence is older than the RED that it ends. Keep the changes in order.
    const time = held?.presumed && Date.parse(held.since) > Date.parse(timestamp) ? held.since : timestamp;
    const pluginHealth =
      held ?? this.#enter({ entry, since: time, reportedAt: 0, heard: 0, interval: 0, presumed: false }, own);
    pluginHealth.entry = entry;
    if (entry.healthCheckType === "Startup") pluginHealth.startup = entry;
    if (!own) this.#unsaved.set(storeKey(entry), pluginHealth);
    if (indicator === previous) return pluginHealth;
    pluginHealth.since = time;
    // Sinks get no record for the gateway's own first GREEN.
    if (own && !previous && indicator === "GREEN") return pluginHealth;
    this.#records.push({
      type: "health",
      metric: METRICS.healthStatus,
      cluster,
      node,
      attributes: { plugin },
      time: new Date(time).toISOString(),
      indicator,
      ...(previous && { previous }),
      message: entry.responseMessage,
      description: entry.responseDescription,
    });
    return pluginHealth;
  }

  forget(nodeHealth: NodeHealth, { entry }: PluginHealth): void {
    nodeHealth.plugins.delete(entry.pluginId);
    this.#size--;
    this.#unsaved.set(storeKey(entry), null);
    this.#ended.push(readingOf(nodeHealth, entry.pluginId, Number.NaN));
    nodeHealth.shown.delete(entry.pluginId);
    if (nodeHealth.plugins.size === 0) this.nodes.delete(nodeKey(nodeHealth.cluster, nodeHealth.node));
  }

  /** What goes into a checkpoint. The ledger takes gauges only for the nodes that are `listed`. */
  prepareCheckpoint(listed: (key: string) => boolean): {
    records: Omit<HealthRecord, "v" | "id">[];
    readings: GaugeReading[];
    changes: Change[];
  } {
    const records = this.#records;
    const readings = this.#ended;
    this.#records = [];
    this.#ended = [];
    for (const [key, nodeHealth] of this.nodes) {
      if (!listed(key)) nodeHealth.shown.clear();
      else {
        for (const [plugin, { entry }] of nodeHealth.plugins) {
          const value = INDICATORS.indexOf(entry.indicator);
          if (nodeHealth.shown.get(plugin) !== value) readings.push(readingOf(nodeHealth, plugin, value));
          nodeHealth.shown.set(plugin, value);
        }
      }
    }
    const changes = Array.from(this.#unsaved, ([key, pluginHealth]) => ({
      table: LATEST,
      key,
      value: pluginHealth && Buffer.from(JSON.stringify(pluginHealth)),
    }));
    this.#unsaved.clear();
    return { records, readings, changes };
  }

  #enter(pluginHealth: PluginHealth, own: boolean): PluginHealth {
    const { cluster, nodeId: node, pluginId } = pluginHealth.entry;
    const nodeHealth = this.nodes.get(nodeKey(cluster, node)) ?? {
      cluster,
      node,
      own,
      plugins: new Map(),
      shown: new Map(),
    };
    this.nodes.set(nodeKey(cluster, node), nodeHealth);
    nodeHealth.plugins.set(pluginId, pluginHealth);
    this.#size++;
    return pluginHealth;
  }
}

function readingOf({ cluster, node }: NodeHealth, plugin: string, value: number): GaugeReading {
  return { ...GAUGE, metric: METRICS.healthStatus, cluster, node, attributes: { plugin }, value };
}
