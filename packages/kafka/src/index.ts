// The client's logic, written against the requests in protocol.ts. Nothing here loads kafkajs or opens a socket.
// docs/internals/fleet.md says why kafkajs's own consumer and transactional producer are not used.
export { batchesOf, FRAMING_BYTES, sizeOf } from "./batches.ts";
export { BrokerClient, type KafkaAccess, withAdmin } from "./broker-client.ts";
export { type Assignment, type GroupListener, GroupMember } from "./group-member.ts";
export { PartitionReader, type ReadResult } from "./partition-reader.ts";
export * from "./protocol.ts";
export { TransactionalProducer } from "./transactional-producer.ts";
