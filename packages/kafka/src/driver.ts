// The way to real brokers. Only the folder kafkajs knows that library, which is no longer maintained and has to stay
// replaceable.
export { kafkajsBrokers } from "./kafkajs/brokers.ts";
export { KafkaClient, type SinkMessage } from "./kafkajs/client.ts";
export { isTooLarge, isTopicUnready } from "./kafkajs/errors.ts";
export { inspectTopic, type TopicFacts } from "./kafkajs/inspect-topic.ts";
export { KafkaLogin } from "./login.ts";
