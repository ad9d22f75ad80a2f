import { hash } from "node:crypto";
import { damaged } from "./damage.ts";
import type { Change, Store } from "./store.ts";
import { WriteAhead } from "./write-ahead.ts";

/** A value must fit a Kafka message. A longer one goes on under `key+1`, `key+2` and so forth. */
const PART_BYTES = 480 * 1024;

/** Only for values that always fit one part. */
export function jsonChange(table: string, key: string, value: unknown): Change {
  return { table, key, value: Buffer.from(JSON.stringify(value)) };
}

function partsOf(table: string, key: string, value: Uint8Array): Change[] {
  if (value.length < PART_BYTES) return [{ table, key, value }];
  const parts: Change[] = [];
  // A reader stops at the first part that is not full, so an exact multiple ends with an empty part.
  for (let part = 0; part * PART_BYTES <= value.length; part++) {
    const bytes = value.subarray(part * PART_BYTES, (part + 1) * PART_BYTES);
    parts.push({ table, key: part === 0 ? key : `${key}+${part}`, value: bytes });
  }
  return parts;
}

/** The writes of one checkpoint. */
export class Checkpoint {
  readonly #store: Store;
  readonly #changes: Change[] = [];
  readonly #ahead: WriteAhead;

  constructor(store: Store) {
    this.#store = store;
    this.#ahead = new WriteAhead(store);
  }

  /** What is left to commit, all at once. */
  get changes(): Change[] {
    return this.#ahead.left.concat(this.#changes);
  }

  put(table: string, key: string, value: Uint8Array): void {
    this.#changes.push(...partsOf(table, key, value));
  }

  /**
   * Puts a value that nothing stored refers to until this checkpoint is committed, so it does no harm if it gets there
   * first. The names of a million new series would otherwise all be in memory at once, several times over.
   */
  putAhead(table: string, key: string, value: Uint8Array): Promise<void> {
    return this.#ahead.add(partsOf(table, key, value));
  }

  putJson(table: string, key: string, value: unknown): void {
    this.#changes.push(jsonChange(table, key, value));
  }

  remove(table: string, key: string): void {
    this.#changes.push({ table, key, value: null });
  }

  /** Removes what is stored under `owner/`. */
  removeAll(table: string, owner: string): void {
    for (const { key } of this.#store.range(table, { start: `${owner}/`, end: `${owner}0` })) this.remove(table, key);
  }
}

/** Reads a value that a checkpoint put, and that must be there. */
export function readWhole(store: Store, table: string, key: string): Uint8Array {
  const parts: Uint8Array[] = [];
  for (;;) {
    const part = store.get(table, parts.length === 0 ? key : `${key}+${parts.length}`);
    if (!part) throw damaged(`an entry of the table "${table}" is missing`);
    parts.push(part);
    if (part.length < PART_BYTES) return parts.length === 1 ? part : Buffer.concat(parts);
  }
}

export function parseJson<T>(value: Uint8Array): T {
  return JSON.parse(Buffer.from(value.buffer, value.byteOffset, value.length).toString());
}

export function readJson<T>(store: Store, table: string, key: string): T | undefined {
  const value = store.get(table, key);
  return value && parseJson<T>(value);
}

/** A key of fixed length and plain letters for a name of any kind. */
export function keyFor(name: string): string {
  return hash("sha256", name).slice(0, 32);
}

/** A whole number as a key that sorts as the number does. */
export function sortable(value: number): string {
  return String(Math.max(0, Math.floor(value))).padStart(15, "0");
}

/** Scans a table 100 entries at a time and wraps around, so that expired entries are found without an index. */
export class ExpiryScan {
  readonly #store: Store;
  readonly #table: string;
  #next = "";

  constructor(store: Store, table: string) {
    this.#store = store;
    this.#table = table;
  }

  *nextEntries<T>(): Iterable<[key: string, value: T]> {
    const start = this.#next;
    this.#next = "";
    let left = 100;
    for (const { key, value } of this.#store.range(this.#table, { start })) {
      if (left-- === 0) {
        this.#next = key;
        return;
      }
      yield [key, parseJson<T>(value)];
    }
  }
}
