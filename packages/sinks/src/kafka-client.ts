// The folder kafka-client alone knows kafkajs, which is no longer maintained and has to stay replaceable.
//
// A fleet uses its requests, but not its consumer or its transactional producer. That consumer cannot read a
// partition outside a group, sends heartbeats only between batches and silently moves an offset that is out of range.
// That producer fences its predecessor at a moment of its own choosing, and tries for ever.
export { type Assignment, Group } from "./kafka-client/group.ts";
export { Link } from "./kafka-client/link.ts";
export { type LogMessage, PartitionLog, produce, type Written } from "./kafka-client/partition-log.ts";
export { type TopicFacts, Topics } from "./kafka-client/topics.ts";
export { Transactions } from "./kafka-client/transactions.ts";
