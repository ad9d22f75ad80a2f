import { type Attributes, METRICS, type SeriesValue } from "@outturn/model";
import { type Checkpoint, keyFor, parseJson, Rounds, readJson } from "../../store/checkpoint.ts";
import type { Store } from "../../store/store.ts";
import type { TimeSlicer } from "../../time/time-slicer.ts";
import { LISTED_FOR, MINUTE, REMEMBERED_FOR } from "../../time/units.ts";
import type { NodeStatus } from "../reader.ts";
import type { Catalog } from "./catalog.ts";
import { isLive, type Sender, stateOf } from "./liveness.ts";
import { type Changes, SeriesTable, seriesAt } from "./series.ts";

const LISTED = "nodes";
const UNLISTED = "departed-nodes";
const MAX_SENDERS = 16;
const GAUGE_LIFE = 5 * MINUTE;
const NO_ATTRIBUTES: Attributes = {};

interface Header {
  /** Names the node in the windows. */
  readonly id: number;
  readonly cluster: string;
  readonly node: string;
  readonly firstSeen: number;
  lastSeen: number;
  resource: Attributes;
  /** The last one heard comes last. */
  senders: Sender[];
  /** It sends `outturn.requests`, so none are derived for it. */
  countsRequests: boolean;
  overflowSeries: number;
  pages: number;
}

export interface Node {
  readonly key: string;
  readonly header: Header;
  readonly series: SeriesTable;
  changed: boolean;
  /** Pages may be on disk under its key that are not its present ones. */
  returned: boolean;
  gaugesCheckedAt: number;
}

export function silenceOf({ cluster, node }: Pick<Header, "cluster" | "node">, silent: boolean): SeriesValue {
  return { metric: METRICS.nodeSilent, type: "gauge", cluster, node, attributes: NO_ATTRIBUTES, value: silent ? 1 : 0 };
}

export function statusOf({ header }: Node, now: number): NodeStatus {
  const { cluster, node, firstSeen, lastSeen, resource, senders } = header;
  return { cluster, node, state: stateOf(senders, now), firstSeen, lastSeen, resource };
}

/** The node list. A node that leaves it hands its counts to `departed`, and takes them back if it returns. */
export class Nodes {
  readonly listed = new Map<string, Node>();
  readonly departed = new SeriesTable("departed");
  /** How many series the listed nodes have. */
  series = 0;
  lastId: number;
  readonly #store: Store;
  readonly #catalog: Catalog;
  readonly #rounds: Rounds;

  constructor(store: Store, catalog: Catalog, lastId: number, departedPages: number) {
    this.#store = store;
    this.#catalog = catalog;
    this.#rounds = new Rounds(store, UNLISTED);
    this.lastId = lastId;
    this.departed.load(store, catalog, departedPages, true);
    for (const { key, value } of store.range(LISTED)) {
      const header = parseJson<Header>(value);
      this.#list(key, header, new SeriesTable(key).load(store, catalog, header.pages, true), false);
    }
  }

  find(cluster: string, node: string): Node | undefined {
    return this.listed.get(JSON.stringify([cluster, node]));
  }

  hear(cluster: string, name: string, resource: Attributes, sender: Sender): Node {
    const node = this.find(cluster, name) ?? this.#admit(cluster, name, sender.heard);
    const { header } = node;
    const others = header.senders.filter((other) => other.source !== sender.source && isLive(other, sender.heard));
    header.senders = [...others.slice(1 - MAX_SENDERS), sender];
    header.lastSeen = Math.max(header.lastSeen, sender.heard);
    header.resource = resource;
    node.changed = true;
    return node;
  }

  /** While the gateway was away it could hear nobody. A node that was live when it stopped gets its time anew. */
  resume(stoppedAt: number, now: number): void {
    for (const { header } of this.listed.values()) {
      for (const sender of header.senders) if (isLive(sender, stoppedAt)) sender.heard = now;
    }
  }

  async save(checkpoint: Checkpoint, slicer: TimeSlicer, now: number, changes: Changes): Promise<void> {
    for (const node of this.listed.values()) {
      const { key, header, series } = node;
      if (node.changed || series.changed) {
        if (node.returned) {
          checkpoint.remove(UNLISTED, key);
          SeriesTable.remove(this.#store, checkpoint, key);
        }
        this.#endStaleGauges(node);
        await series.save(checkpoint, slicer, header.node, changes);
        header.pages = series.pages.length;
        checkpoint.putJson(LISTED, key, header);
        node.changed = node.returned = false;
      } else if (header.senders.every(({ heard }) => now - heard > LISTED_FOR)) {
        await this.#unlist(node, checkpoint, slicer, changes);
      } else continue;
      if (slicer.due) await slicer.yield();
    }
    await this.departed.save(checkpoint, slicer);
    for (const [key, { cluster, node, lastSeen }] of this.#rounds.some<Header>()) {
      if (now - lastSeen <= REMEMBERED_FOR || this.find(cluster, node)) continue;
      checkpoint.remove(UNLISTED, key);
      SeriesTable.remove(this.#store, checkpoint, key);
      if (slicer.due) await slicer.yield();
    }
  }

  #list(key: string, header: Header, series: SeriesTable, returned: boolean): Node {
    const node = { key, header, series, changed: false, returned, gaugesCheckedAt: 0 };
    this.listed.set(JSON.stringify([header.cluster, header.node]), node);
    this.series += series.size;
    return node;
  }

  #admit(cluster: string, node: string, now: number): Node {
    const key = keyFor(JSON.stringify([cluster, node]));
    // The checkpoint in which it left the list may not be committed yet.
    const header = readJson<Header>(this.#store, UNLISTED, key) ?? readJson<Header>(this.#store, LISTED, key);
    if (!header || now - header.lastSeen > REMEMBERED_FOR) {
      const blank = { resource: {}, senders: [], countsRequests: false, overflowSeries: 0, pages: 0 };
      const fresh = { id: ++this.lastId, cluster, node, firstSeen: now, lastSeen: now, ...blank };
      return this.#list(key, fresh, new SeriesTable(key), header !== undefined);
    }
    const series = new SeriesTable(key).load(this.#store, this.#catalog, header.pages, false);
    for (const { kinds, values, histograms } of series.pages) {
      for (const [i, kind] of kinds.entries()) {
        this.departed.subtract(this.departed.slotOf(kind), values[i] ?? 0, histograms[i]);
      }
    }
    return this.#list(key, header, series, true);
  }

  /** A gauge ends when its node goes on reporting without it. */
  #endStaleGauges(node: Node): void {
    const { lastSeen, senders } = node.header;
    if (lastSeen - node.gaugesCheckedAt < MINUTE) return;
    node.gaugesCheckedAt = lastSeen;
    node.series.endGaugesOlderThan(lastSeen - Math.max(GAUGE_LIFE, ...senders.map(({ interval }) => 3 * interval)));
  }

  async #unlist(
    { key, header, series }: Node,
    checkpoint: Checkpoint,
    slicer: TimeSlicer,
    changes: Changes,
  ): Promise<void> {
    // In one go, so that no query finds the counts both here and there.
    for (const { kinds, values, histograms, first, last } of series.pages) {
      for (const [i, kind] of kinds.entries()) {
        if (kind.type === "gauge") this.#catalog.release(kind);
        else this.departed.add(this.departed.slotOf(kind), values[i] ?? 0, histograms[i], first[i] ?? 0, last[i] ?? 0);
      }
    }
    this.listed.delete(JSON.stringify([header.cluster, header.node]));
    this.series -= series.size;
    checkpoint.remove(LISTED, key);
    checkpoint.putJson(UNLISTED, key, { ...header, resource: {}, senders: [] });
    changes.end(silenceOf(header, stateOf(header.senders, Infinity) === "silent"));
    for (const page of series.pages) {
      for (const [i, value] of page.values.entries())
        if (!Number.isNaN(value)) changes.end(seriesAt(page, i, header.node));
      if (slicer.due) await slicer.yield();
    }
  }
}
