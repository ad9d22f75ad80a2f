import { setTimeout as sleep } from "node:timers/promises";
import kafkajs from "kafkajs";
import { typeOf } from "./kafkajs/client.ts";
import { ANSWER_WITHIN_MS, type Link, type Requests } from "./broker-client.ts";

const { MemberAssignment, MemberMetadata } = kafkajs.AssignerProtocol;
const PROTOCOL = "outturn-1";
const LONGEST_BEAT_MS = 1000;

export interface Assignment<News> {
  /** By topic. */
  readonly partitions: Record<string, number[]>;
  readonly news: News;
}

interface GroupOptions<About, News> {
  readonly id: string;
  readonly topics: readonly string[];
  readonly sessionTimeout: number;
  /** What this member tells the one that assigns. */
  about(): About;
  /** Runs on the member that Kafka has made the leader. Gives an assignment for each member, in their order. */
  assign(members: readonly About[]): Assignment<News>[];
  /** Unless `unbroken`, a generation went by without this member, and others may have had its partitions. */
  assigned(assignment: Assignment<News>, unbroken: boolean): void;
  /** Kafka has put this member out. */
  expelled(): void;
  /** Called after each exchange with the coordinator: with its failure, or with nothing. */
  exchanged(failure?: unknown): void;
}

const encodeJson = (value: unknown): Buffer => Buffer.from(JSON.stringify(value));

/** One member of a consumer group: it joins, beats and commits offsets. Reading is up to its owner. */
export class Group<About, News> {
  readonly #link: Link;
  readonly #options: GroupOptions<About, News>;
  #memberId = "";
  #generation = Number.NaN;
  #mustJoin = true;
  #joining: Promise<void> | undefined;
  /** When the last request was sent whose answer showed that the assignment stands. */
  #confirmedAt = -Infinity;

  constructor(link: Link, options: GroupOptions<About, News>) {
    this.#link = link;
    this.#options = options;
  }

  /** Whether Kafka cannot yet have given this member's partitions to another. */
  get isSure(): boolean {
    return !this.#mustJoin && performance.now() - this.#confirmedAt < this.#options.sessionTimeout;
  }

  /** The rebalance that this member is in, if any. It never rejects. */
  get rebalance(): Promise<void> | undefined {
    return this.#joining;
  }

  /** Keeps up the membership until the signal aborts. */
  async run(signal: AbortSignal): Promise<void> {
    const beat = Math.min(LONGEST_BEAT_MS, this.#options.sessionTimeout / 5);
    while (!signal.aborted) {
      try {
        if (this.#mustJoin) await this.#join();
        else await this.#heartbeat();
        this.#options.exchanged();
      } catch (error) {
        if (this.#heed(error)) continue;
        if (!signal.aborted) this.#options.exchanged(error);
      }
      await sleep(beat, undefined, { signal }).catch(() => {});
    }
  }

  /** Asks for a new assignment, for all members. */
  rejoin(): void {
    this.#mustJoin = true;
  }

  /** Rejects unless the coordinator says, just now, that the last assignment stands. */
  async confirm(): Promise<void> {
    if (this.#mustJoin) throw new Error("The group is rebalancing.");
    await this.#heartbeat();
  }

  /** The offset that the group has reached in a partition, if it has begun. */
  async offsetOf(topic: string, partition: number): Promise<number | undefined> {
    const request = { groupId: this.#options.id, topics: [{ topic, partitions: [{ partition, offset: "" }] }] };
    const { responses } = await this.#ask((coordinator) => coordinator.offsetFetch(request), undefined);
    const offset = Number(responses[0]?.partitions[0]?.offset);
    return offset >= 0 ? offset : undefined;
  }

  async commitOffsets(offsets: readonly { topic: string; partition: number; offset: number }[]): Promise<void> {
    const topics = [...new Set(offsets.map(({ topic }) => topic))].map((topic) => ({
      topic,
      partitions: offsets
        .filter((one) => one.topic === topic)
        .map(({ partition, offset }) => ({ partition, offset: String(offset) })),
    }));
    await this.#ask((coordinator) => coordinator.offsetCommit({ ...this.#who(), topics }), 0);
  }

  async leave(): Promise<void> {
    if (this.#memberId) await this.#ask((coordinator) => coordinator.leaveGroup(this.#who()), 0);
  }

  #who(): { groupId: string; memberId: string; groupGenerationId: number } {
    return { groupId: this.#options.id, memberId: this.#memberId, groupGenerationId: this.#generation };
  }

  #ask<T>(request: (coordinator: Requests) => Promise<T>, patience: number | undefined): Promise<T> {
    const { sessionTimeout } = this.#options;
    // A join is answered when all members have joined, and whatever follows it on its connection waits for that.
    const within = this.#mustJoin
      ? sessionTimeout + ANSWER_WITHIN_MS
      : Math.max(sessionTimeout / 3, 2 * LONGEST_BEAT_MS);
    return this.#link.ask(async (brokers) => request(await brokers.coordinatorOf("group", this.#options.id)), {
      patience,
      within,
    });
  }

  async #heartbeat(): Promise<void> {
    const [sentAt, who] = [performance.now(), this.#who()];
    await this.#ask((coordinator) => coordinator.heartbeat(who), 0);
    this.#confirmedAt = Math.max(this.#confirmedAt, sentAt);
  }

  /** Whether the error is the coordinator's call to join again. */
  #heed(error: unknown): boolean {
    const type = typeOf(error) ?? "";
    if (!["REBALANCE_IN_PROGRESS", "ILLEGAL_GENERATION", "UNKNOWN_MEMBER_ID"].includes(type)) return false;
    if (type === "UNKNOWN_MEMBER_ID") {
      [this.#memberId, this.#generation] = ["", Number.NaN];
      this.#options.expelled();
    }
    this.#mustJoin = true;
    return true;
  }

  #join(): Promise<void> {
    const joined = this.#joinAndSync().finally(() => {
      this.#joining = undefined;
    });
    this.#joining = joined.catch(() => {});
    return joined;
  }

  async #joinAndSync(): Promise<void> {
    const { id: groupId, topics, sessionTimeout, about, assigned } = this.#options;
    const metadata = MemberMetadata.encode({ version: 0, topics: [...topics], userData: encodeJson(about()) });
    const request = { groupId, sessionTimeout, rebalanceTimeout: sessionTimeout, memberId: this.#memberId };
    const { memberId, leaderId, generationId, members } = await this.#ask(
      (coordinator) => coordinator.joinGroup({ ...request, groupProtocols: [{ name: PROTOCOL, metadata }] }),
      0,
    );
    this.#memberId = memberId;
    const groupAssignment = memberId === leaderId ? this.#assign(members) : [];
    const sentAt = performance.now();
    const { memberAssignment } = await this.#ask(
      (coordinator) => coordinator.syncGroup({ groupId, generationId, memberId, groupAssignment }),
      0,
    );
    const given = MemberAssignment.decode(memberAssignment);
    if (!given) throw new Error("The group's leader gave this member no assignment.");
    const unbroken = generationId === this.#generation + 1;
    [this.#generation, this.#mustJoin, this.#confirmedAt] = [generationId, false, sentAt];
    assigned({ partitions: given.assignment, news: JSON.parse(String(given.userData)) }, unbroken);
  }

  #assign(members: readonly { memberId: string; memberMetadata: Buffer }[]): object[] {
    const abouts = members.map(({ memberMetadata }) =>
      JSON.parse(String(MemberMetadata.decode(memberMetadata)?.userData)),
    );
    return this.#options.assign(abouts).map(({ partitions, news }, position) => ({
      memberId: members[position]?.memberId,
      memberAssignment: MemberAssignment.encode({ version: 0, assignment: partitions, userData: encodeJson(news) }),
    }));
  }
}
