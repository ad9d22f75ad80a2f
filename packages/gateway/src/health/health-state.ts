import { HEALTH_EVENT, type HealthEntry, type HealthRecord, INDICATORS, METRICS } from "@outturn/model";
import type { GaugeReading } from "../ledger/ledger.ts";
import { keyFor, parseJson } from "../store/checkpoint.ts";
import type { Change, Store } from "../store/store.ts";
import { isLate, NANOS } from "../time/units.ts";
import type { Report } from "./decode-logs.ts";

const LATEST = "health-latest";
const MOST_PLUGINS = 200_000;

export const GAUGE = { unit: "", description: "A plugin's health on a node: 0 GREEN, 1 YELLOW, 2 RED." };

/** How one plugin on one node stands. */
export interface Standing {
  entry: HealthEntry;
  startup?: HealthEntry | undefined;
  since: string;
  /** The time of the node's own last result, by the node's clock. */
  reportedAt: number;
  /** When that result arrived. */
  heard: number;
  interval: number;
  /** The gateway made `entry`, for want of a result. */
  presumed: boolean;
  /** When its node was last seen, before the silence that last turned it RED. */
  silence?: number | undefined;
}

export interface NodeBoard {
  readonly cluster: string;
  readonly node: string;
  /** The gateway itself, which is checked anew at each start and is in no node list. */
  readonly own: boolean;
  readonly plugins: Map<string, Standing>;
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
export class Board {
  readonly nodes = new Map<string, NodeBoard>();
  #records: Omit<HealthRecord, "v" | "id">[] = [];
  #ended: GaugeReading[] = [];
  readonly #unsaved = new Map<string, Standing | null>();
  #size = 0;

  constructor(store: Store) {
    for (const { value } of store.range(LATEST)) this.#enter(parseJson<Standing>(value), false);
  }

  find({ cluster, nodeId, pluginId }: HealthEntry): Standing | undefined {
    return this.nodes.get(nodeKey(cluster, nodeId))?.plugins.get(pluginId);
  }

  hasRoomFor(entry: HealthEntry): boolean {
    const plugins = this.nodes.get(nodeKey(entry.cluster, entry.nodeId))?.plugins.size ?? 0;
    return this.find(entry) !== undefined || (this.#size < MOST_PLUGINS && plugins < HEALTH_EVENT.maxPlugins);
  }

  /** Takes a node's own result, unless a newer one has overtaken it. */
  report({ entry, interval }: Report, arrival: number): void {
    const reportedAt = Date.parse(entry.timestamp);
    const held = this.find(entry);
    if (held ? isLate(reportedAt * NANOS, held.reportedAt * NANOS) : !this.hasRoomFor(entry)) return;
    Object.assign(this.set(entry, false), { reportedAt, heard: arrival, interval, presumed: false });
  }

  /** Takes an entry that the gateway made for want of a result. */
  presume(entry: HealthEntry): Standing {
    return Object.assign(this.set(entry, false), { presumed: true });
  }

  set(entry: HealthEntry, own: boolean): Standing {
    const { cluster, nodeId: node, pluginId: plugin, indicator, timestamp } = entry;
    const held = this.find(entry);
    const previous = held?.entry.indicator;
    // A result that waited out its node's silence is older than the RED which it ends.
    const time = held?.presumed && Date.parse(held.since) > Date.parse(timestamp) ? held.since : timestamp;
    const standing =
      held ?? this.#enter({ entry, since: time, reportedAt: 0, heard: 0, interval: 0, presumed: false }, own);
    standing.entry = entry;
    if (entry.healthCheckType === "Startup") standing.startup = entry;
    if (!own) this.#unsaved.set(storeKey(entry), standing);
    if (indicator === previous) return standing;
    standing.since = time;
    // That the gateway started well is no news.
    if (own && !previous && indicator === "GREEN") return standing;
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
    return standing;
  }

  forget(board: NodeBoard, { entry }: Standing): void {
    board.plugins.delete(entry.pluginId);
    this.#size--;
    this.#unsaved.set(storeKey(entry), null);
    this.#ended.push(readingOf(board, entry.pluginId, Number.NaN));
    board.shown.delete(entry.pluginId);
    if (board.plugins.size === 0) this.nodes.delete(nodeKey(board.cluster, board.node));
  }

  /** What goes into a checkpoint. The ledger takes gauges only for the nodes that are `listed`. */
  cut(listed: (key: string) => boolean): {
    records: Omit<HealthRecord, "v" | "id">[];
    readings: GaugeReading[];
    changes: Change[];
  } {
    const [records, readings] = [this.#records, this.#ended];
    [this.#records, this.#ended] = [[], []];
    for (const [key, board] of this.nodes) {
      if (!listed(key)) board.shown.clear();
      else {
        for (const [plugin, { entry }] of board.plugins) {
          const value = INDICATORS.indexOf(entry.indicator);
          if (board.shown.get(plugin) !== value) readings.push(readingOf(board, plugin, value));
          board.shown.set(plugin, value);
        }
      }
    }
    const changes = Array.from(this.#unsaved, ([key, standing]) => ({
      table: LATEST,
      key,
      value: standing && Buffer.from(JSON.stringify(standing)),
    }));
    this.#unsaved.clear();
    return { records, readings, changes };
  }

  #enter(standing: Standing, own: boolean): Standing {
    const { cluster, nodeId: node, pluginId } = standing.entry;
    const board = this.nodes.get(nodeKey(cluster, node)) ?? {
      cluster,
      node,
      own,
      plugins: new Map(),
      shown: new Map(),
    };
    this.nodes.set(nodeKey(cluster, node), board);
    board.plugins.set(pluginId, standing);
    this.#size++;
    return standing;
  }
}

function readingOf({ cluster, node }: NodeBoard, plugin: string, value: number): GaugeReading {
  return { ...GAUGE, metric: METRICS.healthStatus, cluster, node, attributes: { plugin }, value };
}
