import kafkajs, { type Cluster } from "kafkajs";
import type {
  Connection,
  FetchedMessage,
  FetchRequest,
  FetchResponse,
  GroupGeneration,
  JoinRequest,
  JoinResponse,
  MemberAssignment,
  PartitionOffset,
  ProduceRequest,
  ProducerEpoch,
  TopicPartition,
} from "../protocol.ts";
import type { KafkaClient } from "./client.ts";
import { SNAPPY } from "./codecs.ts";
import { translated } from "./errors.ts";
import type { RawBroker, RawPartition } from "./raw-broker.ts";

const { AssignerProtocol } = kafkajs;
const READ_UNCOMMITTED = 0;
const READ_COMMITTED = 1;
const OFFSET_TIMESTAMPS = { earliest: -2, latest: -1 };
const COORDINATOR_TYPES = { group: 0, transaction: 1 };
const ABORT_MARKER_KEY = Buffer.alloc(4);

type CoordinatorKind = keyof typeof COORDINATOR_TYPES;

function fetchedMessageOf(message: RawPartition["messages"][number]): FetchedMessage {
  const { key, value, isControlRecord, batchContext } = message;
  const marker = key?.equals(ABORT_MARKER_KEY) ? "abort" : "commit";
  return {
    offset: Number(message.offset),
    timestamp: Number(message.timestamp),
    key,
    value,
    producerId: isControlRecord || batchContext?.inTransaction ? batchContext?.producerId : undefined,
    marker: isControlRecord ? marker : undefined,
  };
}

function memberOf({ groupId, memberId, generationId }: GroupGeneration): {
  groupId: string;
  memberId: string;
  groupGenerationId: number;
} {
  return { groupId, memberId, groupGenerationId: generationId };
}

/** Routes each request to its leader or coordinator, and converts to and from kafkajs's shapes. */
export class KafkajsConnection implements Connection {
  readonly ready: Promise<void>;
  readonly #client: KafkaClient;
  readonly #cluster: Cluster;
  readonly #coordinators = new Map<string, RawBroker>();

  constructor(client: KafkaClient, topics: readonly string[]) {
    this.#client = client;
    this.#cluster = client.cluster();
    this.ready = translated(async () => {
      await this.#cluster.connect();
      await this.#cluster.addMultipleTargetTopics([...topics]);
    });
  }

  produce({ topic, batches, transaction }: ProduceRequest): Promise<ReadonlyMap<number, number>> {
    return translated(async () => {
      const byLeader = new Map<RawBroker, object[]>();
      for (const [partition, messages] of batches) {
        const leader = await this.#leaderOf({ topic, partition });
        const batch = { partition, firstSequence: transaction?.firstSequence, messages };
        byLeader.set(leader, [...(byLeader.get(leader) ?? []), batch]);
      }
      const responses = await Promise.all(
        Array.from(byLeader, ([leader, partitions]) =>
          leader.produce({ ...transaction, topicData: [{ topic, partitions }], compression: SNAPPY }),
        ),
      );
      const written = responses.flatMap(({ topics }) => topics[0]?.partitions ?? []);
      return new Map(written.map(({ partition, baseOffset }) => [partition, Number(baseOffset)]));
    });
  }

  async fetch(request: FetchRequest): Promise<FetchResponse | undefined> {
    const { topic, partition, offset, maxBytes, maxWaitMs } = request;
    const topics = [{ topic, partitions: [{ partition, fetchOffset: String(offset), maxBytes }] }];
    const { responses } = await this.#toLeader(request, (leader) =>
      leader.fetch({ topics, isolationLevel: READ_COMMITTED, maxWaitTime: maxWaitMs }),
    );
    const fetched = responses[0]?.partitions[0];
    if (!fetched) return undefined;
    return {
      highWatermark: Number(fetched.highWatermark),
      lastStableOffset: Number(fetched.lastStableOffset),
      abortedTransactions: fetched.abortedTransactions.map(({ producerId, firstOffset }) => ({
        producerId,
        firstOffset: Number(firstOffset),
      })),
      messages: fetched.messages.map(fetchedMessageOf),
    };
  }

  async listOffset(source: TopicPartition, which: "earliest" | "latest"): Promise<number> {
    const { topic, partition } = source;
    const topics = [{ topic, partitions: [{ partition, timestamp: OFFSET_TIMESTAMPS[which] }] }];
    const { responses } = await this.#toLeader(source, (leader) =>
      leader.listOffsets({ topics, isolationLevel: READ_UNCOMMITTED }),
    );
    return Number(responses[0]?.partitions[0]?.offset);
  }

  findCoordinator(kind: CoordinatorKind, id: string): Promise<void> {
    return this.#toCoordinator(kind, id, async () => {});
  }

  async initProducerId(transactionalId: string, transactionTimeoutMs: number): Promise<ProducerEpoch> {
    const { producerId, producerEpoch } = await this.#toCoordinator("transaction", transactionalId, (coordinator) =>
      coordinator.initProducerId({ transactionalId, transactionTimeout: transactionTimeoutMs }),
    );
    return { transactionalId, producerId, producerEpoch };
  }

  async addPartitionToTxn(producer: ProducerEpoch, { topic, partition }: TopicPartition): Promise<void> {
    await this.#toCoordinator("transaction", producer.transactionalId, (coordinator) =>
      coordinator.addPartitionsToTxn({ ...producer, topics: [{ topic, partitions: [partition] }] }),
    );
  }

  async endTxn(producer: ProducerEpoch, result: "commit" | "abort"): Promise<void> {
    await this.#toCoordinator("transaction", producer.transactionalId, (coordinator) =>
      coordinator.endTxn({ ...producer, transactionResult: result === "commit" }),
    );
  }

  async joinGroup(request: JoinRequest): Promise<JoinResponse> {
    const { groupId, topics, userData } = request;
    const metadata = AssignerProtocol.MemberMetadata.encode({ version: 0, topics: [...topics], userData });
    const { memberId, leaderId, generationId, members } = await this.#toCoordinator("group", groupId, (coordinator) =>
      coordinator.joinGroup({
        groupId,
        memberId: request.memberId,
        sessionTimeout: request.sessionTimeoutMs,
        rebalanceTimeout: request.rebalanceTimeoutMs,
        groupProtocols: [{ name: request.protocol, metadata }],
      }),
    );
    const decoded = members.map((member) => ({
      memberId: member.memberId,
      userData: AssignerProtocol.MemberMetadata.decode(member.memberMetadata)?.userData ?? Buffer.alloc(0),
    }));
    return { memberId, leaderId, generationId, members: decoded };
  }

  async syncGroup(
    generation: GroupGeneration,
    assignments: ReadonlyMap<string, MemberAssignment>,
  ): Promise<MemberAssignment | undefined> {
    const groupAssignment = Array.from(assignments, ([memberId, { partitions, userData }]) => ({
      memberId,
      memberAssignment: AssignerProtocol.MemberAssignment.encode({ version: 0, assignment: partitions, userData }),
    }));
    const { memberAssignment } = await this.#toCoordinator("group", generation.groupId, (coordinator) =>
      coordinator.syncGroup({ ...generation, groupAssignment }),
    );
    const own = AssignerProtocol.MemberAssignment.decode(memberAssignment);
    return own ? { partitions: own.assignment, userData: own.userData } : undefined;
  }

  async heartbeat(generation: GroupGeneration): Promise<void> {
    await this.#toCoordinator("group", generation.groupId, (coordinator) =>
      coordinator.heartbeat(memberOf(generation)),
    );
  }

  async leaveGroup(generation: GroupGeneration): Promise<void> {
    await this.#toCoordinator("group", generation.groupId, (coordinator) => coordinator.leaveGroup(generation));
  }

  async offsetCommit(generation: GroupGeneration, offsets: readonly PartitionOffset[]): Promise<void> {
    const topics = [...new Set(offsets.map(({ topic }) => topic))].map((topic) => ({
      topic,
      partitions: offsets
        .filter((one) => one.topic === topic)
        .map(({ partition, offset }) => ({ partition, offset: String(offset) })),
    }));
    await this.#toCoordinator("group", generation.groupId, (coordinator) =>
      coordinator.offsetCommit({ ...memberOf(generation), topics }),
    );
  }

  async offsetFetch(groupId: string, { topic, partition }: TopicPartition): Promise<number | undefined> {
    const request = { groupId, topics: [{ topic, partitions: [{ partition, offset: "" }] }] };
    const { responses } = await this.#toCoordinator("group", groupId, (coordinator) =>
      coordinator.offsetFetch(request),
    );
    const offset = Number(responses[0]?.partitions[0]?.offset);
    return offset >= 0 ? offset : undefined;
  }

  destroy(): void {
    this.#client.destroy();
  }

  async #leaderOf({ topic, partition }: TopicPartition): Promise<RawBroker> {
    const [nodeId = ""] = Object.keys(this.#cluster.findLeaderForPartitions(topic, [partition]));
    return (await this.#cluster.findBroker({ nodeId })) as unknown as RawBroker;
  }

  #toLeader<T>(partition: TopicPartition, send: (leader: RawBroker) => Promise<T>): Promise<T> {
    return translated(() => this.#leaderOf(partition).then(send));
  }

  #toCoordinator<T>(kind: CoordinatorKind, id: string, send: (coordinator: RawBroker) => Promise<T>): Promise<T> {
    return translated(async () => {
      let coordinator = this.#coordinators.get(kind + id);
      if (!coordinator?.isConnected()) {
        const request = { groupId: id, coordinatorType: COORDINATOR_TYPES[kind] };
        coordinator = (await this.#cluster.findGroupCoordinator(request)) as unknown as RawBroker;
        this.#coordinators.set(kind + id, coordinator);
      }
      return send(coordinator);
    });
  }
}
