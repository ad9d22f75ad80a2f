import { batchesOf, type PartitionReader, type ProducerMessage, type TransactionalProducer } from "@outturn/kafka";
import { messageOf, OutturnError } from "@outturn/model";
import type { Clock } from "@outturn/runtime";
import { jsonChange, readJson } from "./checkpoint.ts";
import { damaged } from "./damage.ts";
import { GroupCommit } from "./group-commit.ts";
import type { Change, KeyRange, Store } from "./store.ts";

/** Larger than the longest value that a store is given. */
export const CHANGELOG_BATCH_BYTES = 800_000;
const RESTORE_FETCH_WAIT_MS = 500;

/** How far the cache has followed the changelog. It is committed with the changes, to the cache only. */
interface CachePosition {
  readonly offset: number;
  /** When the cache last had all that the changelog had. */
  readonly time: number;
}

type StoreIdentity = Pick<Store, "id" | "createdAt">;

export interface Changelog {
  readonly reader: PartitionReader;
  /** It has fenced the earlier producers, so nobody else adds to the changelog. */
  readonly producer: TransactionalProducer;
  readonly clock: Clock;
  /** An older cache may have missed tombstones that compaction has since removed. */
  readonly maxCacheAgeMs: number;
  /** For a partition whose changelog is empty. */
  newIdentity(): StoreIdentity;
  /** The store can take no more commits. Only a restore from the changelog shows whether the last one happened. */
  onCommitFailed(error: unknown): void;
}

function messageFor({ table, key, value }: Change): ProducerMessage {
  return {
    key: Buffer.from(`${table}\0${key}`),
    value: value && Buffer.from(value.buffer, value.byteOffset, value.length),
  };
}

/** Brings the cache up to the end of the changelog. Rejects with OUTTURN_STORE_DAMAGED if the cache is of no use. */
async function restore(cache: Store, { reader, clock, maxCacheAgeMs }: Changelog): Promise<void> {
  const began = clock.now();
  const end = await reader.end();
  const position = readJson<CachePosition>(cache, "cache", "position") ?? { offset: 0, time: began };
  if (Math.abs(began - position.time) > maxCacheAgeMs) throw damaged("the cache is too old");
  if (position.offset > end) throw damaged("the cache is ahead of the state topic");
  for (let { offset } = position; offset < end; ) {
    const result = await reader.read(offset, RESTORE_FETCH_WAIT_MS);
    if (!result) throw new Error("The state topic has lost its first messages, so the partition cannot be restored.");
    offset = result.next;
    const latest = new Map(result.messages.map(({ key, value }) => [String(key), value]));
    const changes = Array.from(latest, ([name, value]) => {
      const split = name.indexOf("\0");
      return { table: name.slice(0, split), key: name.slice(split + 1), value };
    });
    const time = offset < end ? position.time : began;
    await cache.commit([...changes, jsonChange("cache", "position", { offset, time })]);
  }
}

/**
 * The store of a fleet's partition. A commit is one transaction on the changelog, a partition of a compacted topic, and
 * then a write to a local store that serves as a cache for reads.
 */
export class ChangelogStore implements Store {
  readonly id: string;
  readonly createdAt: number;
  readonly #cache: Store;
  readonly #changelog: Changelog;
  readonly #commits = new GroupCommit<readonly Change[]>((commits) => this.#write(commits.flat()));
  /** What every commit rejects with, once one has failed or the store is closed. */
  #refusal: OutturnError | undefined;

  /** Takes the cache over: it is closed with the store, or at once if the restore fails. */
  static async open(cache: Store, changelog: Changelog): Promise<ChangelogStore> {
    try {
      await restore(cache, changelog);
      const known = readJson<StoreIdentity>(cache, "partition", "identity");
      const identity = known ?? changelog.newIdentity();
      const store = new ChangelogStore(cache, changelog, identity);
      if (!known) await store.commit([jsonChange("partition", "identity", identity)]);
      return store;
    } catch (error) {
      await cache.close();
      throw error;
    }
  }

  private constructor(cache: Store, changelog: Changelog, { id, createdAt }: StoreIdentity) {
    this.id = id;
    this.createdAt = createdAt;
    this.#cache = cache;
    this.#changelog = changelog;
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
    this.#refusal ??= new OutturnError("OUTTURN_UNAVAILABLE", "The store is closed.");
    await this.#cache.close();
  }

  async #write(changes: readonly Change[]): Promise<void> {
    if (this.#refusal) throw this.#refusal;
    if (changes.length === 0) return;
    const { producer, clock, onCommitFailed } = this.#changelog;
    try {
      const time = clock.now();
      const offset = await producer.commit(batchesOf(changes.map(messageFor), CHANGELOG_BATCH_BYTES));
      await this.#cache.commit([...changes, jsonChange("cache", "position", { offset, time })]);
    } catch (cause) {
      this.#refusal = new OutturnError("OUTTURN_UNAVAILABLE", `A commit failed: ${messageOf(cause)}`, { cause });
      onCommitFailed(this.#refusal);
      throw this.#refusal;
    }
  }
}
