import { KafkaError } from "@outturn/kafka";

const RETRIABLE = ["CONCURRENT_TRANSACTIONS", "UNKNOWN_TOPIC_OR_PARTITION"];

export function refusal(type) {
  return new KafkaError(type, { type, retriable: RETRIABLE.includes(type) });
}
