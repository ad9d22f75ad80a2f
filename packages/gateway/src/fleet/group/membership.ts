import { type Assignment, BrokerClient, type GroupListener, GroupMember } from "@outturn/kafka";
import { LogOnce, messageOf } from "@outturn/model";
import { pause, withTimeout } from "@outturn/runtime";
import type { FleetContext } from "../context.ts";
import type { DiskWatcher } from "../disk-watcher.ts";
import type { TaskManager } from "../task/task-manager.ts";
import type { TopicWatcher } from "../topic-watcher.ts";
import { type TopicNames, topicNamesOf } from "../topics.ts";
import { assignPartitions } from "./assignor.ts";
import type { AssignmentData, HostInfo, Peer, SubscriptionData } from "./member-data.ts";

const COMMIT_INTERVAL_MS = 2000;
/** How long a query waits for a rebalance to end, before it is answered without this gateway's partitions. */
const REBALANCE_WAIT_MS = 2000;
const LEAVE_TIMEOUT_MS = 2000;

/** This gateway's membership of the consumer group. It tells the task manager what is assigned, and commits offsets. */
export class Membership {
  readonly member: GroupMember;
  readonly #context: FleetContext;
  readonly #topics: TopicWatcher;
  readonly #disk: DiskWatcher;
  readonly #names: TopicNames;
  readonly #logOnce: LogOnce;
  readonly #stop = new AbortController();
  readonly #disconnect = new AbortController();
  #running: Promise<unknown> | undefined;
  #assigned: AssignmentData = { peers: [], inputPartitions: 0 };
  #failures = 0;
  #trouble: string | undefined;
  /** The offsets of the last commit that succeeded, as JSON. */
  #committed = "";
  /** What the last subscription said of the disk. */
  #joinedDiskless = false;
  /** Set when the leader gave partitions to this gateway although it has no disk, as an older release does. */
  #overruled = false;

  constructor(context: FleetContext, topics: TopicWatcher, disk: DiskWatcher) {
    const names = topicNamesOf(context.settings);
    this.#context = context;
    this.#topics = topics;
    this.#disk = disk;
    this.#names = names;
    this.#logOnce = new LogOnce(context.log);
    this.member = new GroupMember(new BrokerClient(context, [names.changelog], this.#disconnect.signal), {
      groupId: names.group,
      topics: [names.input, names.repartition],
      sessionTimeoutMs: context.settings.sessionTimeout,
    });
  }

  /** The gateways of the last assignment, this one included. */
  get peers(): readonly Peer[] {
    return this.#assigned.peers;
  }

  /** Why the group's coordinator cannot be reached, if it cannot. */
  get trouble(): string | undefined {
    return this.#trouble;
  }

  get left(): boolean {
    return this.#stop.signal.aborted;
  }

  join(host: () => HostInfo, tasks: TaskManager): void {
    const listener: GroupListener<SubscriptionData, AssignmentData> = {
      subscription: () => this.#subscription(host(), tasks),
      staysOut: () => this.#overruled && !this.#disk.works,
      assign: (subscriptions) => assignPartitions(this.#names, this.#topics.layout.partitions, subscriptions),
      onAssigned: (assignment, missedGeneration) => this.#onAssigned(tasks, assignment, missedGeneration),
      onPartitionsLost: () => {
        this.#context.log.warn({}, "the group has put this gateway out; it drops its partitions and joins again");
        void tasks.abandonAll();
      },
      onCoordinatorReached: () => this.#onCoordinatorReached(),
      onCoordinatorFailed: (error) => this.#onCoordinatorFailed(error),
    };
    this.#running = Promise.all([this.member.run(listener, this.#stop.signal), this.#commitPeriodically(tasks)]);
  }

  /** Starts a rebalance if the last assignment no longer fits the input topic or the state of the disk. */
  reviewAssignment(): void {
    if (!this.member.holdsLease) return;
    const inputHasGrown = this.#topics.layout.inputPartitions > this.#assigned.inputPartitions;
    const diskHasChanged = this.#joinedDiskless === this.#disk.works;
    if (inputHasGrown || diskHasChanged) this.member.requestRebalance();
  }

  /** Resolves when no rebalance is under way, or when it has taken too long to wait for. */
  async awaitRebalance(): Promise<void> {
    const { rebalance } = this.member;
    if (rebalance) await withTimeout(this.#context.clock, REBALANCE_WAIT_MS, () => rebalance).catch(() => {});
  }

  /** Commits the tasks' offsets and leaves the group, so that the others need not wait for the session to time out. */
  async leave(tasks: TaskManager): Promise<void> {
    this.#stop.abort();
    await withTimeout(this.#context.clock, LEAVE_TIMEOUT_MS, async () => {
      await this.#commitOffsets(tasks);
      await this.member.leave();
    }).catch(() => {});
    this.#disconnect.abort();
    await this.#running;
  }

  #subscription(host: HostInfo, tasks: TaskManager): SubscriptionData {
    this.#joinedDiskless = !this.#disk.works;
    this.#overruled = false;
    return {
      contact: host,
      holds: tasks.ownedPartitions(),
      cached: tasks.cachedPartitions(),
      inputs: tasks.ownedInputPartitions(),
      inputPartitions: this.#topics.layout.inputPartitions,
      diskless: this.#joinedDiskless || undefined,
    };
  }

  #onAssigned(tasks: TaskManager, assignment: Assignment<AssignmentData>, missedGeneration: boolean): void {
    const partitions = assignment.partitions[this.#names.repartition] ?? [];
    this.#assigned = assignment.userData;
    // Another gateway may have owned and advanced these partitions meanwhile, so their tasks must restore again.
    if (missedGeneration || tasks.closing) void tasks.abandonAll();
    if (tasks.closing) return;
    if (this.#joinedDiskless && partitions.length > 0) {
      this.#overruled = true;
      this.#context.log.warn(
        {},
        "the group's leader is of an older release; leaving the group until the disk has room",
      );
      tasks.assign([], []);
      return;
    }
    this.#context.log.info({ gateways: this.peers.length, partitions }, "joined the group");
    tasks.assign(partitions, assignment.partitions[this.#names.input] ?? []);
  }

  #onCoordinatorReached(): void {
    this.#failures = 0;
    this.#trouble = undefined;
    this.#logOnce.ended("coordinator", "Kafka works again");
  }

  #onCoordinatorFailed(error: unknown): void {
    this.#failures++;
    // A single failure usually means only that the coordinator has moved.
    if (this.#failures === 1) return;
    this.#trouble = `Kafka does not keep this gateway in its group: ${messageOf(error)}`;
    const fields = { reason: this.#trouble };
    this.#logOnce.began("coordinator", "refusing exports until Kafka works again", { level: "error", fields });
  }

  async #commitPeriodically(tasks: TaskManager): Promise<void> {
    const { signal } = this.#stop;
    for (;;) {
      await pause(this.#context.clock, COMMIT_INTERVAL_MS, signal);
      if (signal.aborted) return;
      this.reviewAssignment();
      await this.#commitOffsets(tasks);
    }
  }

  /** The repartition topic's offsets are only for Kafka's own tools: a task resumes from the one in its checkpoint. */
  async #commitOffsets(tasks: TaskManager): Promise<void> {
    const offsets = tasks
      .positions()
      .flatMap(({ topic, partition, offset }) => (offset === undefined ? [] : { topic, partition, offset }));
    const text = JSON.stringify(offsets);
    if (offsets.length === 0 || text === this.#committed || !this.member.holdsLease) return;
    try {
      await this.member.commitOffsets(offsets);
      this.#committed = text;
    } catch {
      // At worst the next input task forwards some exports a second time, and the ledger counts them once.
      this.#committed = "";
    }
  }
}
