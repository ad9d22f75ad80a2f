import { rm } from "node:fs/promises";
import { messageOf, OutturnError } from "@outturn/model";
import type { PartitionLog, Transactions, Written } from "@outturn/sinks/kafka-client";
import { jsonChange, readJson } from "./checkpoint.ts";
import { damaged } from "./damage.ts";
import { GroupCommit } from "./group-commit.ts";
import { newIdentity, openStore } from "./lmdb-store.ts";
import type { Change, KeyRange, Store } from "./store.ts";
import { batchesOf } from "../../../kafka/src/batches.ts";

/** Above the longest value that a store is given. */
export const STATE_BATCH_BYTES = 800_000;

/** How far the cache has followed the topic. It is written with what it describes, and never to the topic. */
interface Position {
  readonly offset: number;
  /** When the cache last had all that the topic had. */
  readonly time: number;
}

export interface Replica {
  readonly folder: string;
  readonly log: PartitionLog;
  /** Taken over already, so nothing more is added to the log. */
  readonly transactions: Transactions;
  readonly cacheLife: number;
  /** The store is spent. Only a new one, restored from the topic, knows what became of the last commit. */
  failed(error: unknown): void;
}

export function discardCache(folder: string): Promise<void> {
  return rm(folder, { recursive: true, force: true });
}

/** Brings the cache up to the end of the topic. Rejects with OUTTURN_STORE_DAMAGED if it is of no use. */
async function restore(cache: Store, { log, cacheLife }: Replica): Promise<void> {
  const [began, end] = [Date.now(), await log.end()];
  const position = readJson<Position>(cache, "cache", "position") ?? { offset: 0, time: began };
  if (Math.abs(began - position.time) > cacheLife) throw damaged("the cache is too old");
  if (position.offset > end) throw damaged("the cache is ahead of the state topic");
  for (let { offset } = position; offset < end; ) {
    const page = await log.read(offset, 500);
    if (!page) throw new Error("The state topic has lost its first messages, so the partition cannot be restored.");
    offset = page.next;
    const latest = new Map(page.messages.map(({ key, value }) => [String(key), value]));
    const changes = Array.from(latest, ([name, value]) => {
      const split = name.indexOf("\0");
      return { table: name.slice(0, split), key: name.slice(split + 1), value };
    });
    const time = offset < end ? position.time : began;
    await cache.commit([...changes, jsonChange("cache", "position", { offset, time })]);
  }
}

/** A partition's store: each commit is a transaction on its compacted topic, and then a write to the local cache. */
export class ReplicatedStore implements Store {
  readonly id: string;
  readonly createdAt: number;
  readonly #cache: Store;
  readonly #replica: Replica;
  readonly #commits = new GroupCommit<readonly Change[]>((commits) => this.#write(commits.flat()));
  #spent: OutturnError | undefined;

  static async open(replica: Replica): Promise<ReplicatedStore> {
    const cache = await openStore(replica.folder);
    try {
      await restore(cache, replica);
      const known = readJson<Pick<Store, "id" | "createdAt">>(cache, "partition", "identity");
      const identity = known ?? newIdentity();
      const store = new ReplicatedStore(cache, replica, identity);
      if (!known) await store.commit([jsonChange("partition", "identity", identity)]);
      return store;
    } catch (error) {
      await cache.close();
      throw error;
    }
  }

  private constructor(cache: Store, replica: Replica, { id, createdAt }: Pick<Store, "id" | "createdAt">) {
    this.id = id;
    this.createdAt = createdAt;
    this.#cache = cache;
    this.#replica = replica;
  }

  get(table: string, key: string): Uint8Array | undefined {
    return this.#cache.get(table, key);
  }

  range(table: string, keys?: KeyRange): ReturnType<Store["range"]> {
    return this.#cache.range(table, keys);
  }

  commit(changes: readonly Change[]): Promise<void> {
    return this.#commits.add(changes);
  }

  async close(): Promise<void> {
    await this.#commits.idle();
    this.#spent ??= new OutturnError("OUTTURN_UNAVAILABLE", "The store is closed.");
    await this.#cache.close();
  }

  async #write(changes: readonly Change[]): Promise<void> {
    if (this.#spent) throw this.#spent;
    if (changes.length === 0) return;
    const messages = changes.map(
      ({ table, key, value }): Written => ({
        key: Buffer.from(`${table}\0${key}`),
        value: value && Buffer.from(value.buffer, value.byteOffset, value.length),
      }),
    );
    try {
      const time = Date.now();
      const offset = await this.#replica.transactions.commit(batchesOf(messages, STATE_BATCH_BYTES));
      await this.#cache.commit([...changes, jsonChange("cache", "position", { offset, time })]);
    } catch (cause) {
      this.#spent = new OutturnError("OUTTURN_UNAVAILABLE", `A commit failed: ${messageOf(cause)}`, { cause });
      this.#replica.failed(this.#spent);
      throw this.#spent;
    }
  }
}
