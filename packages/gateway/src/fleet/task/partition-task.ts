import { BrokerClient, PartitionReader, TransactionalProducer } from "@outturn/kafka";
import { messageOf, OutturnError } from "@outturn/model";
import { scoped } from "@outturn/runtime";
import { HealthResults } from "../../health/results.ts";
import { OffsetPartition } from "../../partition/offset-partition.ts";
import type { PartitionOptions } from "../../partition/partition.ts";
import { ChangelogStore } from "../../store/changelog-store.ts";
import { newIdentity } from "../../store/lmdb-store.ts";
import type { FleetContext } from "../context.ts";
import { LagTimer } from "../lag-timer.ts";
import { type ConsumerPosition, pollLoop } from "../poll-loop.ts";
import { retryUntilAborted } from "../retry.ts";
import type { TopicWatcher } from "../topic-watcher.ts";
import { topicNamesOf } from "../topics.ts";
import { MessageProcessor } from "./message-processor.ts";
import { TaskIncidents, type TaskIncidentsOptions } from "./task-incidents.ts";

export interface PartitionTaskOptions {
  readonly topics: TopicWatcher;
  readonly partitionOptions: PartitionOptions;
  readonly healthRetentionMs: number;
  readonly incidents: TaskIncidentsOptions;
  /** Rejects unless the group's coordinator says, just now, that this gateway's assignment stands. */
  confirmAssignment(): Promise<void>;
  /** A cache could not be opened or written. */
  onDiskFailed(error: unknown): void;
}

/** What a task has restored. */
export interface TaskState {
  readonly partition: OffsetPartition;
  readonly health: HealthResults;
  readonly incidents: TaskIncidents;
}

export interface Outage {
  readonly partition: number;
  readonly ms: number;
  /** Of the last attempt that failed, if one has. */
  readonly cause: string | undefined;
}

interface LocalCache {
  readonly folder: string;
  /** Settles when the task before this one has finished with the folder. */
  readonly released: Promise<void>;
}

function isUnusableCache(error: unknown): boolean {
  return error instanceof OutturnError && ["OUTTURN_STORE_DAMAGED", "OUTTURN_STORE_TOO_NEW"].includes(error.code);
}

/**
 * Counts one partition of the repartition topic. It fences the earlier owner, restores the state from the changelog,
 * catches up and then serves queries. After any failure it starts again from the fencing.
 */
export class PartitionTask {
  readonly position: ConsumerPosition;
  readonly lagTimer: LagTimer;
  readonly #context: FleetContext;
  readonly #options: PartitionTaskOptions;
  readonly #cacheFolder: string;
  readonly #stopReading = new AbortController();
  /** Stops every commit, and every send to a sink. */
  readonly #stopWriting = new AbortController();
  readonly #running: Promise<void>;
  #served: TaskState | undefined;
  #unservedSince: number;
  #lastFailure: string | undefined;

  constructor(context: FleetContext, options: PartitionTaskOptions, partition: number, cache: LocalCache) {
    const topic = topicNamesOf(context.settings).repartition;
    this.position = { topic, partition, offset: undefined, lag: undefined };
    this.lagTimer = new LagTimer(context.clock);
    this.#context = context;
    this.#options = options;
    this.#cacheFolder = cache.folder;
    this.#unservedSince = context.clock.elapsed();
    const message = "a partition is not served; trying again";
    const retry = { message, fields: { partition }, signal: this.#stopReading.signal };
    this.#running = cache.released.then(() =>
      retryUntilAborted(context, retry, (recovered) => this.#attempt(recovered)),
    );
  }

  /** The state, while the task has caught up and may answer queries. */
  get served(): TaskState | undefined {
    return this.#served;
  }

  /** For how long the partition has not been served, unless it is. */
  get outage(): Outage | undefined {
    if (this.#served) return undefined;
    const ms = this.#context.clock.elapsed() - this.#unservedSince;
    return { partition: this.position.partition, ms, cause: this.#lastFailure };
  }

  /** Stops reading, commits once more and delivers what it can. `abandon` cuts that short. */
  handOver(): Promise<void> {
    if (!this.#served) return this.abandon();
    this.#stopReading.abort();
    return this.#running;
  }

  /** Stops at once. The next owner goes on from the last commit. */
  abandon(): Promise<void> {
    this.#served = undefined;
    this.#stopWriting.abort();
    this.#stopReading.abort();
    return this.#running;
  }

  async #attempt(recovered: () => void): Promise<void> {
    try {
      await scoped(this.#stopWriting.signal, (scope) => this.#run(scope, recovered));
    } catch (error) {
      this.#lastFailure = messageOf(error);
      if (!isUnusableCache(error)) throw error;
      await this.#context.disk.remove(this.#cacheFolder);
      throw new Error("Its cache cannot be used, and is made anew from Kafka.");
    }
  }

  /** `scope` aborts when the task is abandoned or a commit fails. */
  async #run(scope: AbortController, recovered: () => void): Promise<void> {
    const { clock, random, metrics, log } = this.#context;
    const { partitionOptions, healthRetentionMs } = this.#options;
    const number = this.position.partition;
    const began = clock.elapsed();

    const store = await this.#fenceAndRestore(scope);
    const partition = await OffsetPartition.open(store, number, partitionOptions);
    const abandonPartition = (): Promise<void> => {
      if (this.#served) this.#unservedSince = clock.elapsed();
      this.#served = undefined;
      return partition.abandon();
    };
    scope.signal.addEventListener("abort", () => abandonPartition().catch(() => {}));
    let health: HealthResults | undefined;
    let incidents: TaskIncidents | undefined;
    try {
      health = new HealthResults(partition, { retentionMs: healthRetentionMs, clock, random, log });
      incidents = new TaskIncidents(this.#context, this.#options.incidents, partition, number);
      const state = { partition, health, incidents };
      const reading = AbortSignal.any([scope.signal, this.#stopReading.signal]);
      await this.#consume(state, reading, () => {
        this.#served = state;
        void state.incidents.run(reading);
        metrics.tookOver(1);
        recovered();
        log.info({ partition: number, seconds: Math.round(clock.elapsed() - began) / 1000 }, "serving a partition");
      });
    } catch (error) {
      if (scope.signal.aborted) throw scope.signal.reason;
      if (!this.#stopReading.signal.aborted) throw error;
      // Only the reading has stopped, so this is a hand-over. Closing the partition commits and delivers.
      incidents?.close();
      if (health) await health.close();
      await partition.close();
    } finally {
      scope.abort();
      incidents?.close();
      if (health) await health.close();
      await abandonPartition();
    }
  }

  async #fenceAndRestore(scope: AbortController): Promise<ChangelogStore> {
    const { settings, clock, disk, randomBytes, changelogBatchBytes, log } = this.#context;
    const { topics, confirmAssignment, onDiskFailed } = this.#options;
    const { group, changelog: topic } = topicNamesOf(settings);
    const { partition } = this.position;
    const client = new BrokerClient(this.#context, [topic], scope.signal);
    const target = { transactionalId: `${group}-${partition}`, topic, partition };
    const producer = await TransactionalProducer.fence(client, target, confirmAssignment);
    const cache = await disk.openStore(this.#cacheFolder).catch((error: unknown) => {
      if (!isUnusableCache(error)) onDiskFailed(error);
      throw error;
    });
    return ChangelogStore.open(cache, {
      producer,
      reader: new PartitionReader(client, topic, partition, { compacted: true }),
      clock,
      batchBytes: changelogBatchBytes,
      maxCacheAgeMs: topics.layout.maxCacheAgeMs,
      newIdentity: () => newIdentity(clock.now(), randomBytes),
      onCommitFailed: (error) => scope.abort(error),
      onCacheFailed: onDiskFailed,
      onTornCommit: (changes) => log.warn({ partition, changes }, "the last commit is torn, and is being undone"),
    });
  }

  async #consume(state: TaskState, signal: AbortSignal, serve: () => void): Promise<never> {
    const { position, lagTimer } = this;
    state.partition.contribute(() => ({ committed: lagTimer.checkpointBegan() }));
    const client = new BrokerClient(this.#context, [position.topic], signal);
    const reader = new PartitionReader(client, position.topic, position.partition);
    const processor = new MessageProcessor(state.partition, state.health, this.#context.metrics);
    return pollLoop(this.#context, {
      reader,
      from: await processor.resumeOffset(reader),
      position,
      lagTimer,
      signal,
      async process(messages) {
        await processor.process(messages);
        lagTimer.awaitsCheckpoint();
      },
      async onCaughtUp() {
        // Queries see only committed state, so the backlog must be committed before the first is answered.
        await state.partition.checkpoint();
        signal.throwIfAborted();
        serve();
      },
    });
  }
}
