import { randomBytes } from "node:crypto";
import {
  accessSync,
  constants,
  existsSync,
  mkdirSync,
  readFileSync,
  renameSync,
  statSync,
  writeFileSync,
} from "node:fs";
import { join } from "node:path";
import { messageOf, OutturnError } from "@outturn/model";
import { systemClock } from "@outturn/runtime";
import { open, type RootDatabase, type Transaction } from "lmdb";
import { TimeSlicer } from "../time/time-slicer.ts";
import { jsonChange } from "./checkpoint.ts";
import { checked, withChecksum } from "./checksum.ts";
import { checkForDamage, damaged } from "./damage.ts";
import { discard } from "./discard.ts";
import { GroupCommit } from "./group-commit.ts";
import { lockFolder } from "./lock.ts";
import type { Change, CopyableStore, Entry, KeyRange, Store } from "./store.ts";

export const FORMAT = 1;
export const DATA_FILE = "store.mdb";
export const FORMAT_FILE = "FORMAT";
/** In the order in which they come into being. The other files in a data folder are locks. */
export const STORE_FILES = [DATA_FILE, FORMAT_FILE];
const MAX_KEY_BYTES = 1978;
/** A range is read this many keys at a time, because a long read transaction stops LMDB from reusing pages. */
const KEYS_AT_A_TIME = 128;

function keyOf(table: string, key: string): Buffer {
  return Buffer.from(`${table}\0${key}`);
}

function closedError(): OutturnError {
  return new OutturnError("OUTTURN_UNAVAILABLE", "The store is closed.");
}

export function newIdentity(
  now: number = Date.now(),
  bytes: (length: number) => Buffer = randomBytes,
): Pick<Store, "id" | "createdAt"> {
  return { id: bytes(6).readUIntBE(0, 6).toString(36), createdAt: now };
}

function openDatabase(path: string): RootDatabase<Buffer, Buffer> {
  return open({
    path,
    encoding: "binary",
    keyEncoding: "binary",
    // With overlapping sync, a commit would be visible and reported before it is on disk.
    overlappingSync: false,
    eventTurnBatching: false,
    // Each time that the map grows, the old one stays mapped and counts as resident. A large one costs only
    // address space, except on Windows, where the file takes its size.
    mapSize: process.platform === "win32" ? 2 ** 24 : 2 ** 34,
  });
}

class LmdbStore implements CopyableStore {
  id = "";
  createdAt = 0;
  readonly #path: string;
  readonly #unlock: () => Promise<void>;
  readonly #commits = new GroupCommit<readonly Change[]>((commits) => this.#writeGroup(commits));
  /** The read transactions of the copies in progress. */
  readonly #copies = new Set<Transaction>();
  #database: RootDatabase<Buffer, Buffer>;
  #closing: Promise<void> | undefined;

  constructor(path: string, unlock: () => Promise<void>) {
    this.#path = path;
    this.#unlock = unlock;
    this.#database = openDatabase(path);
  }

  get(table: string, key: string): Uint8Array | undefined {
    const sealed = this.#database.getBinary(keyOf(table, key));
    return sealed && checked(table, sealed);
  }

  *range(
    table: string,
    { start = "", end, reverse = false }: KeyRange = {},
  ): Iterable<{ key: string; value: Uint8Array }> {
    const low = keyOf(table, start);
    const high = end === undefined ? Buffer.from(`${table}\x01`) : keyOf(table, end);
    const prefix = Buffer.byteLength(table) + 1;
    let from = reverse ? high : low;
    for (let exclusiveStart = reverse; ; exclusiveStart = true) {
      const bounds = { start: from, end: reverse ? low : high, exclusiveStart, inclusiveEnd: reverse, reverse };
      const keys = Array.from(this.#database.getKeys({ ...bounds, limit: KEYS_AT_A_TIME }), (key) =>
        key.toString("utf8", prefix),
      );
      for (const key of keys) {
        const value = this.get(table, key);
        if (value) yield { key, value };
      }
      if (keys.length < KEYS_AT_A_TIME) return;
      from = keyOf(table, keys.at(-1) ?? "");
    }
  }

  *copy(): Iterable<Entry> {
    if (this.#closing) throw closedError();
    const transaction = this.#database.useReadTransaction();
    this.#copies.add(transaction);
    try {
      // No cursor stays open while the reader waits, so the store can close at any time.
      for (let start = Buffer.from([0]), more = true; more; ) {
        const bounds = { start, exclusiveStart: true, limit: KEYS_AT_A_TIME, transaction };
        const keys = Array.from(this.#database.getKeys(bounds), (key) => Buffer.from(key));
        for (const key of keys) {
          const split = key.indexOf(0);
          const table = key.toString("utf8", 0, split);
          const sealed = this.#database.get(key, { transaction }) as Buffer;
          yield { table, key: key.toString("utf8", split + 1), value: checked(table, sealed) };
          if (!this.#copies.has(transaction)) throw closedError();
          start = key;
        }
        more = keys.length === KEYS_AT_A_TIME;
      }
    } finally {
      if (this.#copies.delete(transaction)) transaction.done();
    }
  }

  commit(changes: readonly Change[]): Promise<void> {
    if (this.#closing) return Promise.reject(closedError());
    // Checked here because a write that throws half way would leave its first half in the transaction.
    const long = changes.find(({ table, key }) => Buffer.byteLength(key) + table.length >= MAX_KEY_BYTES);
    if (long) return Promise.reject(new RangeError(`A key in the table "${long.table}" is too long.`));
    return this.#commits.add(changes);
  }

  close(): Promise<void> {
    this.#closing ??= (async () => {
      this.#endCopies();
      await this.#commits.idle();
      await this.#database.close();
      await this.#unlock();
    })();
    return this.#closing;
  }

  #endCopies(): void {
    for (const transaction of this.#copies) transaction.done();
    this.#copies.clear();
  }

  /**
   * When the last write of a commit fails, the one to its meta page, LMDB refuses every read and never answers another
   * write until it is opened again. A full copy-on-write file system does that, and so does a disk that fails briefly.
   */
  async #reopenIfUnusable(): Promise<void> {
    try {
      // An empty transaction writes nothing. A read would not tell, since it may share a copy's snapshot.
      this.#database.transactionSync(() => {});
    } catch {
      this.#endCopies();
      await this.#database.close();
      this.#database = openDatabase(this.#path);
    }
  }

  async #writeGroup(commits: readonly (readonly Change[])[]): Promise<void> {
    try {
      await this.#write(commits.flat());
    } catch (error) {
      // LMDB hands over the true reason as a second promise.
      const reason = (error as { commitError?: Promise<never> }).commitError;
      const cause = (await reason?.catch((inner: unknown) => inner)) ?? error;
      // If it cannot be opened now, the next commit fails too, and tries again.
      await this.#reopenIfUnusable().catch(() => {});
      const message = `The store cannot be written: ${messageOf(cause)}. Check that its disk has room.`;
      throw new OutturnError("OUTTURN_UNAVAILABLE", message, { cause });
    }
  }

  async #write(changes: readonly Change[]): Promise<void> {
    const slicer = new TimeSlicer(systemClock);
    const writes: [key: Buffer, value: Buffer | null][] = [];
    for (const { table, key, value } of changes) {
      writes.push([keyOf(table, key), value && withChecksum(value)]);
      if (slicer.due) await slicer.yield();
    }
    await this.#database.batch(() => {
      for (const [key, value] of writes) {
        if (value) this.#database.put(key, value);
        else this.#database.remove(key);
      }
    });
    discard(writes.flatMap(([, value]) => value ?? []));
  }
}

/** Whether the folder holds a finished store. The format is in a plain file, which every release can read. */
export function checkFormat(file: string): boolean {
  if (!existsSync(file)) return false;
  const format = /^outturn store (\d+)\n/.exec(readFileSync(file, "latin1"))?.[1];
  if (format === undefined) throw damaged(`${file} does not name a format`);
  if (Number(format) > FORMAT) {
    throw new OutturnError(
      "OUTTURN_STORE_TOO_NEW",
      `${file} names format ${format}, and this release reads up to ${FORMAT}. The store was left as it is. Run the newer release, or give this one another folder with --data.`,
    );
  }
  return true;
}

/** Opens the store in a folder, or makes one there. It never wipes or repairs what it cannot read. */
export async function openStore(folder: string): Promise<CopyableStore> {
  try {
    mkdirSync(folder, { recursive: true });
    accessSync(folder, constants.R_OK | constants.W_OK);
  } catch (cause) {
    const message = `The data folder ${folder} cannot be used: ${messageOf(cause)}. Give a writable one with --data.`;
    throw new OutturnError("OUTTURN_CONFIG_INVALID", message, { cause });
  }
  const formatFile = join(folder, FORMAT_FILE);
  const path = join(folder, DATA_FILE);
  const finished = checkFormat(formatFile);
  const unlock = await lockFolder(folder);
  let store: LmdbStore | undefined;
  try {
    if (statSync(path, { throwIfNoEntry: false })?.size) await checkForDamage(path);
    else if (finished) throw damaged(`${path} is missing or empty`);
    store = new LmdbStore(path, unlock);
    const identity = store.get("store", "identity");
    if (identity) Object.assign(store, JSON.parse(Buffer.from(identity).toString()));
    else if (finished) throw damaged(`${path} has lost its identity`);
    else {
      const fresh = newIdentity();
      Object.assign(store, fresh);
      await store.commit([jsonChange("store", "identity", fresh)]);
    }
    if (!finished) {
      writeFileSync(`${formatFile}.new`, `outturn store ${FORMAT}\n`, { flush: true });
      renameSync(`${formatFile}.new`, formatFile);
    }
    return store;
  } catch (error) {
    await (store ? store.close() : unlock());
    throw error;
  }
}
