// The client's logic, written against the requests in protocol.ts. Nothing here loads kafkajs or opens a socket.
//
// kafkajs's own consumer and transactional producer are not used. That consumer cannot read a partition outside a
// group, sends heartbeats only between batches and silently moves an offset that is out of range. That producer
// fences its predecessor at a moment of its own choosing, and retries for ever.
export { batchesOf, FRAMING_BYTES, sizeOf } from "./batches.ts";
export { BrokerClient, type KafkaAccess, withAdmin } from "./broker-client.ts";
export { type Assignment, type GroupListener, GroupMember } from "./group-member.ts";
export { PartitionReader } from "./partition-reader.ts";
export * from "./protocol.ts";
export { TransactionalProducer } from "./transactional-producer.ts";
