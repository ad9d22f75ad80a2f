import { join } from "node:path";
import { messageOf } from "@outturn/model";
import { withTimeout } from "@outturn/runtime";
import type { FleetContext } from "../context.ts";
import { InputTask, type InputTaskOptions } from "../ingest/input-task.ts";
import type { ConsumerPosition } from "../poll-loop.ts";
import { type Outage, PartitionTask, type PartitionTaskOptions, type TaskState } from "./partition-task.ts";

const HAND_OVER_TIMEOUT_MS = 15_000;

interface TaskManagerOptions extends PartitionTaskOptions, InputTaskOptions {
  /** Holds a folder for each fleet that this gateway has been in, and in that one for each partition's cache. */
  readonly stateFolder: string;
  /** Whether no other gateway can have been given this one's partitions by now. */
  holdsLease(): boolean;
}

/** Starts and stops a task for each assigned partition, of the repartition topic and of the input topic. */
export class TaskManager {
  readonly #context: FleetContext;
  readonly #options: TaskManagerOptions;
  readonly #partitionTasks = new Map<number, PartitionTask>();
  readonly #inputTasks = new Map<number, InputTask>();
  /** For each partition, settles when its earlier tasks and any removal have finished with its cache. */
  readonly #cacheReleased = new Map<number, Promise<void>>();
  #closing = false;

  constructor(context: FleetContext, options: TaskManagerOptions) {
    this.#context = context;
    this.#options = options;
  }

  /** Set from the start of `handOver`. */
  get closing(): boolean {
    return this.#closing;
  }

  ownedPartitions(): number[] {
    return [...this.#partitionTasks.keys()];
  }

  ownedInputPartitions(): number[] {
    return [...this.#inputTasks.keys()];
  }

  cachedPartitions(): number[] {
    const names = this.#context.disk.list(this.#cachesFolder());
    return names.filter((name) => /^\d+$/.test(name)).map(Number);
  }

  positions(): ConsumerPosition[] {
    return [...this.#partitionTasks.values(), ...this.#inputTasks.values()].map(({ position }) => position);
  }

  outages(): Outage[] {
    return [...this.#partitionTasks.values()].flatMap(({ outage }) => outage ?? []);
  }

  /** How long the oldest message has waited that this gateway reads and its answers do not show yet. */
  lagMs(): number {
    const served = [...this.#partitionTasks.values()].filter((task) => task.served);
    return Math.max(0, ...[...served, ...this.#inputTasks.values()].map(({ lagTimer }) => lagTimer.lagMs()));
  }

  /** A partition's state, if its task has caught up and no other gateway can own it by now. */
  servedState(partition: number): TaskState | undefined {
    return this.#options.holdsLease() ? this.#partitionTasks.get(partition)?.served : undefined;
  }

  servedStates(): TaskState[] {
    return this.ownedPartitions().flatMap((partition) => this.servedState(partition) ?? []);
  }

  /** Starts the tasks that are new. Abandons those that are no longer assigned, and removes their caches. */
  assign(partitions: readonly number[], inputPartitions: readonly number[]): void {
    this.#abandonAllBut(partitions, inputPartitions);
    for (const partition of this.cachedPartitions()) {
      if (partitions.includes(partition)) continue;
      this.#afterCacheReleased(partition, () => this.#context.disk.remove(this.#cacheFolder(partition)));
    }
    for (const partition of partitions) {
      if (this.#partitionTasks.has(partition)) continue;
      const cache = { folder: this.#cacheFolder(partition), released: this.#released(partition) };
      this.#partitionTasks.set(partition, new PartitionTask(this.#context, this.#options, partition, cache));
    }
    for (const partition of inputPartitions) {
      if (this.#inputTasks.has(partition)) continue;
      this.#inputTasks.set(partition, new InputTask(this.#context, this.#options, partition));
    }
  }

  /** Stops every task at once. The caches stay, in case the partitions come back. */
  async abandonAll(): Promise<void> {
    this.#abandonAllBut([], []);
    await Promise.all(this.#cacheReleased.values());
  }

  /** Lets each task commit once more and deliver what it can, for a limited time. */
  async handOver(): Promise<void> {
    this.#closing = true;
    await withTimeout(this.#context.clock, HAND_OVER_TIMEOUT_MS, async () => {
      await Promise.all(Array.from(this.#inputTasks.values(), (task) => task.stop()));
      await Promise.all(Array.from(this.#partitionTasks.values(), (task) => task.handOver()));
    }).catch(() => {});
  }

  #abandonAllBut(partitions: readonly number[], inputPartitions: readonly number[]): void {
    for (const [partition, task] of this.#partitionTasks) {
      if (partitions.includes(partition)) continue;
      this.#partitionTasks.delete(partition);
      const stopped = task.abandon();
      this.#afterCacheReleased(partition, () => stopped);
    }
    for (const [partition, task] of this.#inputTasks) {
      if (inputPartitions.includes(partition)) continue;
      this.#inputTasks.delete(partition);
      void task.stop();
    }
  }

  #cachesFolder(): string {
    return join(this.#options.stateFolder, this.#options.topics.layout.id);
  }

  #cacheFolder(partition: number): string {
    return join(this.#cachesFolder(), String(partition));
  }

  #released(partition: number): Promise<void> {
    return this.#cacheReleased.get(partition) ?? Promise.resolve();
  }

  #afterCacheReleased(partition: number, work: () => Promise<void>): void {
    const warn = (error: unknown): void =>
      this.#context.log.warn({ partition, cause: messageOf(error) }, "a cache could not be removed");
    this.#cacheReleased.set(partition, this.#released(partition).then(work).catch(warn));
  }
}
