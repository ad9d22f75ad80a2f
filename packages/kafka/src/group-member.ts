import { pause, scoped } from "@outturn/runtime";
import { type BrokerClient, REQUEST_TIMEOUT_MS } from "./broker-client.ts";
import {
  type Connection,
  errorTypeOf,
  type GroupGeneration,
  type JoinResponse,
  type MemberAssignment,
  type PartitionOffset,
  type TopicPartition,
} from "./protocol.ts";

const PROTOCOL = "outturn-1";
const LONGEST_HEARTBEAT_INTERVAL_MS = 1000;
const CALLS_TO_REJOIN = new Set<string | undefined>([
  "REBALANCE_IN_PROGRESS",
  "ILLEGAL_GENERATION",
  "UNKNOWN_MEMBER_ID",
]);

export interface Assignment<Data> {
  /** By topic. */
  readonly partitions: Record<string, number[]>;
  readonly userData: Data;
}

interface GroupOptions {
  readonly groupId: string;
  readonly topics: readonly string[];
  readonly sessionTimeoutMs: number;
}

/** The assignor and the rebalance listener. Subscriptions and the assignments' user data travel as JSON. */
export interface GroupListener<Subscription, Data> {
  /** What this member tells the group's leader when it joins. */
  subscription(): Subscription;
  /** While this is true, the member leaves the group and stays out of it. */
  staysOut?(): boolean;
  /** Runs on the leader. Gives an assignment for each member, in their order. */
  assign(subscriptions: readonly Subscription[]): Assignment<Data>[];
  /** If this member `missedGeneration`, others may have had its partitions in between. */
  onAssigned(assignment: Assignment<Data>, missedGeneration: boolean): void;
  /** The coordinator has removed this member from the group. */
  onPartitionsLost(): void;
  /** A join or a heartbeat succeeded. */
  onCoordinatorReached(): void;
  /** A join or a heartbeat failed, other than by a call to rejoin. */
  onCoordinatorFailed(error: unknown): void;
}

const encodeJson = (value: unknown): Buffer => Buffer.from(JSON.stringify(value));

/** One member of a consumer group: it joins, sends heartbeats and commits offsets. It reads no messages. */
export class GroupMember {
  readonly #client: BrokerClient;
  readonly #options: GroupOptions;
  #memberId = "";
  #generationId = Number.NaN;
  #mustJoin = true;
  /** Ends the pause between two heartbeats. */
  #resting: AbortController | undefined;
  #joining: Promise<void> | undefined;
  /** When the last request was sent whose response showed that the assignment stands. */
  #confirmedAt = -Infinity;

  constructor(client: BrokerClient, options: GroupOptions) {
    this.#client = client;
    this.#options = options;
  }

  /** True while the session cannot have expired, so that no other member can have been given these partitions. */
  get holdsLease(): boolean {
    return !this.#mustJoin && this.#client.clock.elapsed() - this.#confirmedAt < this.#options.sessionTimeoutMs;
  }

  /** The rebalance that this member is in, if any. It never rejects. */
  get rebalance(): Promise<void> | undefined {
    return this.#joining;
  }

  /** Keeps up the membership until the signal aborts. */
  async run<Subscription, Data>(listener: GroupListener<Subscription, Data>, signal: AbortSignal): Promise<void> {
    const intervalMs = Math.min(LONGEST_HEARTBEAT_INTERVAL_MS, this.#options.sessionTimeoutMs / 5);
    while (!signal.aborted) {
      try {
        if (listener.staysOut?.()) await this.#withdraw();
        else if (this.#mustJoin) await this.#join(listener);
        else await this.#heartbeat();
        listener.onCoordinatorReached();
      } catch (error) {
        if (errorTypeOf(error) === "UNKNOWN_MEMBER_ID") {
          this.#memberId = "";
          this.#generationId = Number.NaN;
          listener.onPartitionsLost();
        }
        if (CALLS_TO_REJOIN.has(errorTypeOf(error))) {
          this.#mustJoin = true;
          continue;
        }
        if (!signal.aborted) listener.onCoordinatorFailed(error);
      }
      if (signal.aborted) return;
      await scoped(signal, (scope) => {
        this.#resting = scope;
        return pause(this.#client.clock, intervalMs, scope.signal);
      });
    }
  }

  /** Starts a rebalance of the whole group, in place of the next heartbeat. */
  requestRebalance(): void {
    // No partition is served from here until the join has ended, so begin it at once.
    if (!this.#mustJoin) this.#resting?.abort();
    this.#mustJoin = true;
  }

  /** Rejects unless the coordinator says, just now, that the last assignment stands. */
  async confirmAssignment(): Promise<void> {
    if (this.#mustJoin) throw new Error("The group is rebalancing.");
    await this.#heartbeat();
  }

  /** The offset that the group has committed for a partition, if any. */
  committedOffset(partition: TopicPartition): Promise<number | undefined> {
    const timeoutMs = this.#timeoutMs();
    return this.#client.request((connection) => connection.offsetFetch(this.#options.groupId, partition), {
      timeoutMs,
    });
  }

  commitOffsets(offsets: readonly PartitionOffset[]): Promise<void> {
    return this.#requestOnce((connection) => connection.offsetCommit(this.#generation(), offsets));
  }

  async leave(): Promise<void> {
    if (this.#memberId) await this.#requestOnce((connection) => connection.leaveGroup(this.#generation()));
  }

  async #withdraw(): Promise<void> {
    this.#mustJoin = true;
    await this.leave();
    this.#memberId = "";
    this.#generationId = Number.NaN;
  }

  #generation(): GroupGeneration {
    return { groupId: this.#options.groupId, memberId: this.#memberId, generationId: this.#generationId };
  }

  #timeoutMs(): number {
    const { sessionTimeoutMs } = this.#options;
    // A join is answered when all members have joined, and any later request on its connection waits behind it.
    if (this.#mustJoin) return sessionTimeoutMs + REQUEST_TIMEOUT_MS;
    return Math.max(sessionTimeoutMs / 3, 2 * LONGEST_HEARTBEAT_INTERVAL_MS);
  }

  #requestOnce<T>(send: (connection: Connection) => Promise<T>): Promise<T> {
    return this.#client.request(send, { retryForMs: 0, timeoutMs: this.#timeoutMs() });
  }

  async #heartbeat(): Promise<void> {
    const sentAt = this.#client.clock.elapsed();
    const generation = this.#generation();
    await this.#requestOnce((connection) => connection.heartbeat(generation));
    this.#confirmedAt = Math.max(this.#confirmedAt, sentAt);
  }

  #join<Subscription, Data>(listener: GroupListener<Subscription, Data>): Promise<void> {
    const joined = this.#joinAndSync(listener).finally(() => {
      this.#joining = undefined;
    });
    this.#joining = joined.catch(() => {});
    return joined;
  }

  async #joinAndSync<Subscription, Data>(listener: GroupListener<Subscription, Data>): Promise<void> {
    const { groupId, sessionTimeoutMs } = this.#options;
    const request = {
      ...this.#options,
      memberId: this.#memberId,
      rebalanceTimeoutMs: sessionTimeoutMs,
      protocol: PROTOCOL,
      userData: encodeJson(listener.subscription()),
    };
    const joined = await this.#requestOnce((connection) => connection.joinGroup(request));
    const { memberId, generationId } = joined;
    this.#memberId = memberId;

    const assignments = assignIfLeader(joined, listener);
    const sentAt = this.#client.clock.elapsed();
    const own = await this.#requestOnce((connection) =>
      connection.syncGroup({ groupId, memberId, generationId }, assignments),
    );
    if (!own) throw new Error("The group's leader gave this member no assignment.");

    const missedGeneration = generationId !== this.#generationId + 1;
    this.#generationId = generationId;
    this.#mustJoin = false;
    this.#confirmedAt = sentAt;
    listener.onAssigned({ partitions: own.partitions, userData: JSON.parse(String(own.userData)) }, missedGeneration);
  }
}

function assignIfLeader<Subscription, Data>(
  { memberId, leaderId, members }: JoinResponse,
  listener: GroupListener<Subscription, Data>,
): Map<string, MemberAssignment> {
  const byMember = new Map<string, MemberAssignment>();
  if (memberId !== leaderId) return byMember;
  const assignments = listener.assign(members.map(({ userData }) => JSON.parse(String(userData))));
  for (const [position, member] of members.entries()) {
    const assignment = assignments[position];
    if (assignment) byMember.set(member.memberId, { ...assignment, userData: encodeJson(assignment.userData) });
  }
  return byMember;
}
