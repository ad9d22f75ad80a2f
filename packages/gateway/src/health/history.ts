// An entry is filed under its cluster and colour, and indexed again with its node, its plugin, and both. Whatever a
// page filters by, it reads only ranges in which every key matches, so its cost does not grow with the history.
import { type HealthEntry, INDICATORS, type Indicator, wildcard } from "@outturn/model";
import { keyFor, parseJson, readJson } from "../store/checkpoint.ts";
import type { Change, Store } from "../store/store.ts";
import { matcher, packed, unpacked } from "./entry.ts";
import type { HistoryQuestion, StoredEntry } from "./reader.ts";

const ENTRIES = "health";
const INDEX = "health-index";
const CLUSTERS = "health-clusters";
const NOTHING = new Uint8Array();
const DELETED_AT_A_TIME = 250;

export const CURSOR = /^[0-9a-z]{9}[0-9a-f]{12}$/;

function timeKey(time: number): string {
  return Math.min(Math.max(0, Math.floor(time)), 36 ** 9 - 1)
    .toString(36)
    .padStart(9, "0");
}

function prefixOf(cluster: string, indicator: Indicator, node?: string, plugin?: string): string {
  return keyFor(JSON.stringify([cluster, indicator, node, plugin])).slice(0, 12);
}

function keyOf({ cursor, entry }: StoredEntry): string {
  return prefixOf(entry.cluster, entry.indicator) + cursor;
}

function indexKeysOf({ cursor, entry: { cluster, indicator, nodeId, pluginId } }: StoredEntry): string[] {
  return [
    prefixOf(cluster, indicator, nodeId) + cursor,
    prefixOf(cluster, indicator, undefined, pluginId) + cursor,
    prefixOf(cluster, indicator, nodeId, pluginId) + cursor,
  ];
}

/** The cursor depends only on the result and its id, so a result that is sent again is stored once. */
export function placed(entry: HealthEntry, id: string): StoredEntry {
  const key = keyFor(JSON.stringify([entry.cluster, entry.nodeId, entry.pluginId, id])).slice(0, 12);
  return { cursor: timeKey(Date.parse(entry.timestamp)) + key, entry };
}

/** Every result, by time. It reads the store, and gives the changes for its caller to commit. */
export class HealthHistory {
  readonly #store: Store;
  /** Each cluster that has entries, with the time of its newest. */
  readonly #clusters = new Map<string, number>();

  constructor(store: Store) {
    this.#store = store;
    for (const { value } of store.range(CLUSTERS)) this.#clusters.set(...parseJson<[string, number]>(value));
  }

  has(stored: StoredEntry): boolean {
    return this.#store.get(ENTRIES, keyOf(stored)) !== undefined;
  }

  add(entries: readonly StoredEntry[]): Change[] {
    const changes: Change[] = [];
    for (const stored of entries) {
      const { cluster, timestamp } = stored.entry;
      this.#clusters.set(cluster, Math.max(this.#clusters.get(cluster) ?? 0, Date.parse(timestamp)));
      changes.push({ table: ENTRIES, key: keyOf(stored), value: Buffer.from(JSON.stringify(packed(stored.entry))) });
      for (const key of indexKeysOf(stored)) changes.push({ table: INDEX, key, value: NOTHING });
    }
    for (const cluster of new Set(entries.map(({ entry }) => entry.cluster))) {
      const value = Buffer.from(JSON.stringify([cluster, this.#clusters.get(cluster)]));
      changes.push({ table: CLUSTERS, key: keyFor(cluster), value });
    }
    return changes;
  }

  page(question: HistoryQuestion): StoredEntry[] {
    const { cluster = "*", node, plugin, indicators = INDICATORS, from = 0, to = Infinity, after, limit } = question;
    const table = node === undefined && plugin === undefined ? ENTRIES : INDEX;
    const end = after !== undefined && after < timeKey(to + 1) ? after : timeKey(to + 1);
    const ranges = [...this.#clusters.keys()].filter(wildcard(cluster)).flatMap((name) =>
      [...new Set(indicators)].map((indicator) => {
        const prefix = prefixOf(name, indicator, node, plugin);
        const keys = { start: prefix + timeKey(from), end: prefix + end, reverse: true };
        const iterator = (keys.start < keys.end ? this.#store.range(table, keys) : [])[Symbol.iterator]();
        const next = (): string => iterator.next().value?.key.slice(prefix.length) ?? "";
        return { home: prefixOf(name, indicator), next, cursor: next() };
      }),
    );
    const open = ranges.filter(({ cursor }) => cursor !== "");
    const fits = matcher(question);
    const found: StoredEntry[] = [];
    while (found.length < limit && open.some(({ cursor }) => cursor !== "")) {
      const newest = open.reduce((best, range) => (range.cursor > best.cursor ? range : best));
      const values = readJson<unknown[]>(this.#store, ENTRIES, newest.home + newest.cursor);
      const entry = values && unpacked(values);
      // Prefixes are hashes and may collide, so check the entry itself.
      if (entry && fits(entry)) found.push({ cursor: newest.cursor, entry });
      newest.cursor = newest.next();
    }
    return found;
  }

  /** Deletes some of the entries from before a time. Gives no changes once none is left. */
  expire(before: number): Change[] {
    const changes: Change[] = [];
    let left = DELETED_AT_A_TIME;
    for (const [cluster, newest] of this.#clusters) {
      for (const prefix of INDICATORS.map((indicator) => prefixOf(cluster, indicator))) {
        for (const { key, value } of this.#store.range(ENTRIES, { start: prefix, end: prefix + timeKey(before) })) {
          if (left-- === 0) return changes;
          const stored = { cursor: key.slice(prefix.length), entry: unpacked(parseJson(value)) };
          changes.push({ table: ENTRIES, key, value: null });
          for (const indexKey of indexKeysOf(stored)) changes.push({ table: INDEX, key: indexKey, value: null });
        }
      }
      if (newest >= before || changes.length > 0) continue;
      this.#clusters.delete(cluster);
      return [{ table: CLUSTERS, key: keyFor(cluster), value: null }];
    }
    return changes;
  }
}
