// The requests of kafkajs's Broker class, most of which its own types leave out.
import type { Broker, KafkaMessage, TopicOffsets } from "kafkajs";

type Send<Response = unknown> = (request: object) => Promise<Response>;

export interface RawPartition {
  readonly highWatermark: string;
  readonly lastStableOffset: string;
  readonly abortedTransactions: readonly { readonly producerId: string; readonly firstOffset: string }[];
  readonly messages: readonly (KafkaMessage & {
    readonly isControlRecord?: boolean;
    readonly batchContext?: { readonly producerId: string; readonly inTransaction: boolean };
  })[];
}

export interface RawBroker extends Pick<Broker, "isConnected" | "offsetCommit" | "offsetFetch"> {
  fetch: Send<{ responses: { partitions: RawPartition[] }[] }>;
  produce: Send<{ topics: { partitions: { partition: number; baseOffset: string }[] }[] }>;
  listOffsets: Send<{ responses: TopicOffsets[] }>;
  initProducerId: Send<{ producerId: string; producerEpoch: number }>;
  addPartitionsToTxn: Send;
  endTxn: Send;
  joinGroup: Send<{
    generationId: number;
    leaderId: string;
    memberId: string;
    members: { memberId: string; memberMetadata: Buffer }[];
  }>;
  syncGroup: Send<{ memberAssignment: Buffer }>;
  heartbeat: Send;
  leaveGroup: Send;
}
