import type { PartitionReader, TransactionalProducer } from "@outturn/kafka";
import { messageOf, OutturnError } from "@outturn/model";
import type { Clock } from "@outturn/runtime";
import { CommitDecoder, encodeCommit, endsMidCommit, type OpeningMark } from "./changelog-format.ts";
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
  readonly batchBytes: number;
  /** An older cache may have missed tombstones that compaction has since removed. */
  readonly maxCacheAgeMs: number;
  /** For a partition whose changelog is empty. */
  newIdentity(): StoreIdentity;
  /** The store can take no more commits. Only a restore from the changelog shows whether the last one happened. */
  onCommitFailed(error: unknown): void;
  /** The cache's disk did not take a write. */
  onCacheFailed(error: unknown): void;
  /** The changelog ended with a torn commit of this many changes, which is being undone. */
  onTornCommit(changes: number): void;
}

async function writeCache(
  cache: Store,
  changelog: Changelog,
  changes: readonly Change[],
  position: CachePosition,
): Promise<void> {
  try {
    await cache.commit([...changes, jsonChange("cache", "position", position)]);
  } catch (error) {
    changelog.onCacheFailed(error);
    throw error;
  }
}

async function writeCommit(
  cache: Store,
  changelog: Changelog,
  changes: readonly Change[],
  opening: OpeningMark,
): Promise<void> {
  const time = changelog.clock.now();
  const offset = await changelog.producer.commit(encodeCommit(changes, changelog.batchBytes, opening));
  await writeCache(cache, changelog, changes, { offset, time });
}

/** Brings the cache up to the end of the changelog. Rejects with OUTTURN_STORE_DAMAGED if the cache is of no use. */
async function restore(cache: Store, changelog: Changelog): Promise<void> {
  const { reader, clock, maxCacheAgeMs } = changelog;
  const began = clock.now();
  const end = await reader.end();
  const position = readJson<CachePosition>(cache, "cache", "position") ?? { offset: 0, time: began };
  if (Math.abs(began - position.time) > maxCacheAgeMs) throw damaged("the cache is too old");
  if (position.offset > end) throw damaged("the cache is ahead of the state topic");
  if (endsMidCommit(cache)) throw damaged("the cache ends in the middle of a commit");
  const decoder = new CommitDecoder();
  for (let { offset } = position; offset < end; ) {
    const result = await reader.read(offset, RESTORE_FETCH_WAIT_MS);
    if (!result) throw new Error("The state topic has lost its first messages, so the partition cannot be restored.");
    offset = result.next;
    const changes = decoder.decode(result);
    const time = offset < end ? position.time : began;
    await writeCache(cache, changelog, changes, { offset: decoder.heldFrom ?? offset, time });
  }
  if (decoder.heldFrom === undefined) return;
  // Skipping is not enough: compaction would keep the torn values, and an older release would apply them.
  const before = decoder.held().map(({ table, key }) => ({ table, key, value: cache.get(table, key) ?? null }));
  changelog.onTornCommit(before.length);
  await writeCommit(cache, changelog, before, "undo");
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
    try {
      await writeCommit(this.#cache, this.#changelog, changes, "begin");
    } catch (cause) {
      this.#refusal = new OutturnError("OUTTURN_UNAVAILABLE", `A commit failed: ${messageOf(cause)}`, { cause });
      this.#changelog.onCommitFailed(this.#refusal);
      throw this.#refusal;
    }
  }
}
