import { type Attributes, METRICS, type SeriesValue, seriesAt } from "@outturn/model";
import { type Checkpoint, ExpiryScan, keyFor, parseJson, readJson } from "../../store/checkpoint.ts";
import type { Store } from "../../store/store.ts";
import type { TimeSlicer } from "../../time/time-slicer.ts";
import { LISTED_FOR_MS, MINUTE } from "../../time/units.ts";
import type { NodeStatus } from "../reader.ts";
import type { Catalog } from "./catalog.ts";
import { isLive, type NodeProcess, stateOf, withReport } from "./liveness.ts";
import { type SeriesChanges, SeriesTable } from "./series.ts";
import type { Timeline } from "./timeline.ts";

const LISTED = "nodes";
const UNLISTED = "departed-nodes";
const GAUGE_LIFE_MS = 5 * MINUTE;
/** After a start, a sender has this long to be heard, or three of its intervals, however old its last report seems. */
const LEAST_LISTENING_MS = 5 * MINUTE;
const NO_ATTRIBUTES: Attributes = {};

interface NodeHeader {
  /** Names the node in the windows. */
  readonly id: number;
  readonly cluster: string;
  readonly node: string;
  firstSeen: number;
  /** The date from which sinks are told that its totals count. A sink would take a change of it for a reset. */
  start?: number;
  lastSeen: number;
  resource: Attributes;
  /** The last one heard comes last. */
  senders: NodeProcess[];
  /** It sends `outturn.requests`, so none are derived for it. */
  countsRequests: boolean;
  overflowSeries: number;
  pages: number;
}

export interface Node {
  readonly key: string;
  readonly header: NodeHeader;
  readonly series: SeriesTable;
  changed: boolean;
  /** The node was listed before, so the store may hold old pages under its key. The next checkpoint deletes them. */
  returned: boolean;
  gaugesCheckedAt: number;
}

export function silenceOf({ cluster, node }: Pick<NodeHeader, "cluster" | "node">, silent: boolean): SeriesValue {
  return { metric: METRICS.nodeSilent, type: "gauge", cluster, node, attributes: NO_ATTRIBUTES, value: silent ? 1 : 0 };
}

export function statusOf({ header }: Node, now: number, timeline: Timeline): NodeStatus {
  const { cluster, node, firstSeen, lastSeen, resource, senders } = header;
  const state = stateOf(senders, now);
  return { cluster, node, state, firstSeen: timeline.dateOf(firstSeen), lastSeen: timeline.dateOf(lastSeen), resource };
}

/** The node list. A node that leaves it hands its counts to `departed`, and takes them back if it returns. */
export class Nodes {
  readonly listed = new Map<string, Node>();
  readonly departed: SeriesTable;
  /** How many series the listed nodes have. */
  series = 0;
  lastId: number;
  readonly #store: Store;
  readonly #catalog: Catalog;
  readonly #timeline: Timeline;
  readonly #expiryScan: ExpiryScan;
  #resumedAt = Infinity;

  constructor(store: Store, catalog: Catalog, timeline: Timeline, lastId: number, departedPages: number) {
    this.#store = store;
    this.#catalog = catalog;
    this.#timeline = timeline;
    this.#expiryScan = new ExpiryScan(store, UNLISTED);
    this.lastId = lastId;
    this.departed = new SeriesTable("departed", catalog).load(store, departedPages, true);
    for (const { key, value } of store.range(LISTED)) {
      const header = parseJson<NodeHeader>(value);
      this.#list(key, header, new SeriesTable(key, catalog).load(store, header.pages, true), false);
    }
  }

  find(cluster: string, node: string): Node | undefined {
    return this.listed.get(JSON.stringify([cluster, node]));
  }

  recordReport(cluster: string, name: string, resource: Attributes, sender: NodeProcess): Node {
    const node = this.find(cluster, name) ?? this.#admit(cluster, name, sender.heard);
    const { header } = node;
    header.senders = withReport(header.senders, sender);
    header.lastSeen = sender.heard;
    header.resource = resource;
    node.changed = true;
    return node;
  }

  /** Restarts the silence time-out of each process that was live at the stop, since a stopped gateway hears nothing. */
  resume(stoppedAt: number, now: number): void {
    this.#resumedAt = now;
    this.departed.recallFuture(now);
    for (const node of this.listed.values()) {
      const { header } = node;
      for (const sender of header.senders) {
        if (!isLive(sender, stoppedAt) && sender.heard <= now) continue;
        sender.heard = now;
        node.changed = true;
      }
      header.start ??= header.firstSeen;
      header.firstSeen = Math.min(header.firstSeen, now);
      header.lastSeen = Math.min(header.lastSeen, now);
      node.series.recallFuture(now);
    }
  }

  /** The `surplus` leaves the list, whenever it was last heard. */
  async save(
    checkpoint: Checkpoint,
    slicer: TimeSlicer,
    now: number,
    changes: SeriesChanges,
    surplus: ReadonlySet<Node>,
  ): Promise<void> {
    for (const node of this.listed.values()) {
      const { key, header, series } = node;
      if (node.changed || series.changed) {
        if (node.returned) {
          checkpoint.remove(UNLISTED, key);
          SeriesTable.remove(checkpoint, key);
        }
        this.#endStaleGauges(node);
        await series.save(checkpoint, slicer, header.node, changes);
        header.pages = series.pages.length;
        checkpoint.putJson(LISTED, key, header);
        node.changed = false;
        node.returned = false;
      } else if (surplus.has(node) || header.senders.every((sender) => this.#isGone(sender, now))) {
        await this.#unlist(node, checkpoint, slicer, changes);
      } else continue;
      if (slicer.due) await slicer.yield();
    }
    await this.departed.save(checkpoint, slicer);
    for (const [key, { cluster, node, lastSeen }] of this.#expiryScan.nextEntries<NodeHeader>()) {
      if (!this.#timeline.isExpired(lastSeen, now) || this.find(cluster, node)) continue;
      checkpoint.remove(UNLISTED, key);
      SeriesTable.remove(checkpoint, key);
      if (slicer.due) await slicer.yield();
    }
  }

  #isGone({ heard, interval }: NodeProcess, now: number): boolean {
    const hasListened = now - this.#resumedAt > Math.max(LEAST_LISTENING_MS, 3 * interval);
    return hasListened && this.#timeline.isOlderThan(LISTED_FOR_MS, heard, now);
  }

  #list(key: string, header: NodeHeader, series: SeriesTable, returned: boolean): Node {
    const node = { key, header, series, changed: false, returned, gaugesCheckedAt: 0 };
    this.listed.set(JSON.stringify([header.cluster, header.node]), node);
    this.series += series.size;
    return node;
  }

  #admit(cluster: string, node: string, now: number): Node {
    const key = keyFor(JSON.stringify([cluster, node]));
    // The checkpoint in which it left the list may not be committed yet.
    const header = readJson<NodeHeader>(this.#store, UNLISTED, key) ?? readJson<NodeHeader>(this.#store, LISTED, key);
    if (!header || this.#timeline.isExpired(header.lastSeen, now)) {
      const blank = { resource: {}, senders: [], countsRequests: false, overflowSeries: 0, pages: 0 };
      const fresh = {
        id: ++this.lastId,
        cluster,
        node,
        firstSeen: now,
        lastSeen: now,
        start: this.#timeline.dateOf(now),
        ...blank,
      };
      return this.#list(key, fresh, new SeriesTable(key, this.#catalog), header !== undefined);
    }
    const series = new SeriesTable(key, this.#catalog).load(this.#store, header.pages, false);
    for (const { ids, values, histograms } of series.pages) {
      for (const [i, id] of ids.entries()) {
        this.departed.subtract(this.departed.slotOf(id), values[i] ?? 0, histograms[i]);
      }
    }
    return this.#list(key, header, series, true);
  }

  /** A gauge ends when its node goes on reporting without it. */
  #endStaleGauges(node: Node): void {
    const { lastSeen, senders } = node.header;
    if (lastSeen - node.gaugesCheckedAt < MINUTE) return;
    node.gaugesCheckedAt = lastSeen;
    node.series.endGauges(lastSeen - Math.max(GAUGE_LIFE_MS, ...senders.map(({ interval }) => 3 * interval)));
  }

  async #unlist(
    { key, header, series }: Node,
    checkpoint: Checkpoint,
    slicer: TimeSlicer,
    changes: SeriesChanges,
  ): Promise<void> {
    // Move the counts with no await in between, so that no query sees them both in the node and in `departed`.
    for (const { ids, values, histograms, first, last } of series.pages) {
      for (const [i, id] of ids.entries()) {
        if (this.#catalog.typeOf(id) === "gauge") this.#catalog.release(id);
        else this.departed.add(this.departed.slotOf(id), values[i] ?? 0, histograms[i], first[i] ?? 0, last[i] ?? 0);
      }
    }
    this.listed.delete(JSON.stringify([header.cluster, header.node]));
    this.series -= series.size;
    checkpoint.remove(LISTED, key);
    checkpoint.putJson(UNLISTED, key, { ...header, resource: {}, senders: [] });
    changes.end(silenceOf(header, stateOf(header.senders, Infinity) === "silent"));
    for (const page of series.pages) {
      const columns = { ...page, descriptors: this.#catalog, node: header.node };
      for (const [i, value] of page.values.entries()) if (!Number.isNaN(value)) changes.end(seriesAt(columns, i));
      await changes.spill?.();
      if (slicer.due) await slicer.yield();
    }
    // A query may still be reading these pages when the ids of their gauges are given to other series.
    series.endGauges();
  }
}
