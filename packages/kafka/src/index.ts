// The folder kafka-client alone knows kafkajs, which is no longer maintained and has to stay replaceable.
//
// A fleet uses its requests, but not its consumer or its transactional producer. That consumer cannot read a
// partition outside a group, sends heartbeats only between batches and silently moves an offset that is out of range.
// That producer fences its predecessor at a moment of its own choosing, and tries for ever.
export { type Assignment, Group } from "./group-member.ts";
export { Link } from "./broker-client.ts";
export { type LogMessage, PartitionLog, produce, type Written } from "./partition-reader.ts";
export { type TopicFacts, Topics } from "./kafkajs/admin.ts";
export { Transactions } from "./transactional-producer.ts";
