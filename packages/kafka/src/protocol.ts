// The boundary between the client's logic and the network. Each method of a connection is one of Kafka's requests, sent
// to the leader or coordinator that it is meant for. A request that fails or is never answered may still have taken
// effect. Retries, time-outs, sequence numbers and generations are the caller's, so a simulated broker exercises them.

/** A broker's refusal, or a failure on the way to it. */
export class KafkaError extends Error {
  override readonly name = "KafkaError";
  /** The protocol's name for the error code, such as REBALANCE_IN_PROGRESS. Undefined if no broker answered. */
  readonly type: string | undefined;
  /** Whether the same request may succeed on a new connection. */
  readonly retriable: boolean;

  constructor(message: string, { type, retriable }: { type?: string | undefined; retriable: boolean }) {
    super(message);
    this.type = type;
    this.retriable = retriable;
  }
}

export function errorTypeOf(error: unknown): string | undefined {
  return error instanceof KafkaError ? error.type : undefined;
}

export interface TopicPartition {
  readonly topic: string;
  readonly partition: number;
}

export interface PartitionOffset extends TopicPartition {
  readonly offset: number;
}

export interface ProducerMessage {
  readonly key: Buffer;
  /** Null is a tombstone. */
  readonly value: Buffer | null;
}

export interface ConsumerMessage {
  readonly offset: number;
  readonly timestamp: number;
  readonly key: Buffer | null;
  readonly value: Buffer | null;
}

export interface ProducerEpoch {
  readonly transactionalId: string;
  readonly producerId: string;
  readonly producerEpoch: number;
}

export interface ProduceRequest {
  readonly topic: string;
  /** One batch for each partition. */
  readonly batches: ReadonlyMap<number, readonly ProducerMessage[]>;
  /** Makes the batch part of that producer's open transaction. */
  readonly transaction?: ProducerEpoch & { readonly firstSequence: number };
}

export interface FetchRequest extends PartitionOffset {
  readonly maxBytes: number;
  readonly maxWaitMs: number;
}

export interface FetchedMessage extends ConsumerMessage {
  /** Of the transaction that the message belongs to or ends, if any. */
  readonly producerId?: string | undefined;
  /** Set on the control record that ends a transaction. */
  readonly marker?: "commit" | "abort" | undefined;
}

export interface FetchResponse {
  readonly highWatermark: number;
  readonly lastStableOffset: number;
  readonly abortedTransactions: readonly { readonly producerId: string; readonly firstOffset: number }[];
  /** Whole batches, so the first messages may lie before the offset that was asked for. */
  readonly messages: readonly FetchedMessage[];
}

export interface GroupGeneration {
  readonly groupId: string;
  readonly memberId: string;
  readonly generationId: number;
}

export interface JoinRequest {
  readonly groupId: string;
  /** Empty for a new member. */
  readonly memberId: string;
  readonly sessionTimeoutMs: number;
  readonly rebalanceTimeoutMs: number;
  readonly protocol: string;
  readonly topics: readonly string[];
  readonly userData: Buffer;
}

export interface JoinResponse {
  readonly memberId: string;
  readonly leaderId: string;
  readonly generationId: number;
  /** Empty unless this member is the leader. */
  readonly members: readonly { readonly memberId: string; readonly userData: Buffer }[];
}

export interface MemberAssignment {
  /** By topic. */
  readonly partitions: Record<string, number[]>;
  readonly userData: Buffer;
}

/** Connections to the leaders of some topics and to coordinators. Failures are `KafkaError`s. */
export interface Connection {
  /** Resolves once a broker has been reached and has named the leaders. Wait for it before any request. */
  readonly ready: Promise<void>;
  /** With acks from all in-sync replicas. Gives each partition's base offset. */
  produce(request: ProduceRequest): Promise<ReadonlyMap<number, number>>;
  /** With read_committed. Undefined if the broker throttles the client. */
  fetch(request: FetchRequest): Promise<FetchResponse | undefined>;
  /** With read_uncommitted, so `latest` is the high watermark. */
  listOffset(partition: TopicPartition, which: "earliest" | "latest"): Promise<number>;
  /** Other requests do this as needed. Call it first where the request itself must go out without delay. */
  findCoordinator(kind: "group" | "transaction", id: string): Promise<void>;
  initProducerId(transactionalId: string, transactionTimeoutMs: number): Promise<ProducerEpoch>;
  addPartitionToTxn(producer: ProducerEpoch, partition: TopicPartition): Promise<void>;
  endTxn(producer: ProducerEpoch, result: "commit" | "abort"): Promise<void>;
  joinGroup(request: JoinRequest): Promise<JoinResponse>;
  /** The leader passes every member's assignment, by member id. Undefined if it gave this member none. */
  syncGroup(
    generation: GroupGeneration,
    assignments: ReadonlyMap<string, MemberAssignment>,
  ): Promise<MemberAssignment | undefined>;
  heartbeat(generation: GroupGeneration): Promise<void>;
  leaveGroup(generation: GroupGeneration): Promise<void>;
  offsetCommit(generation: GroupGeneration, offsets: readonly PartitionOffset[]): Promise<void>;
  /** Undefined if the group has committed none. */
  offsetFetch(groupId: string, partition: TopicPartition): Promise<number | undefined>;
  /** Ends every connection at once, without waiting for answers. */
  destroy(): void;
}

export interface TopicDescription {
  readonly partitions: number;
  readonly replicas: number;
  /** The settings in force, the broker's defaults included. */
  readonly config: Readonly<Record<string, string | undefined>>;
}

/** A connection for looking at topics and creating them. */
export interface AdminConnection {
  readonly ready: Promise<void>;
  /** The address from which this machine reaches the brokers. */
  readonly localAddress: string | undefined;
  /** How many brokers are up, and how many the cluster is known to have, going by the replicas that it wants. */
  countBrokers(): Promise<{ readonly up: number; readonly known: number }>;
  listTopics(): Promise<string[]>;
  describeTopic(topic: string): Promise<TopicDescription>;
  /**
   * Does nothing if the topic exists. Brokers take a moment to learn of a new one. A refusal has the broker's own words.
   * With `validateOnly`, the broker judges the request and makes nothing.
   */
  createTopic(topic: string, description: TopicDescription, options?: { validateOnly?: boolean }): Promise<void>;
  destroy(): void;
}

/** A Kafka cluster, real or simulated. */
export interface Brokers {
  connect(topics: readonly string[]): Connection;
  connectAdmin(): AdminConnection;
}
