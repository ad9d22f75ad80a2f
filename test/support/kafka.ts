import { randomUUID } from "node:crypto";
import { Kafka, logLevel } from "kafkajs";
import { onTestFinished } from "vitest";

/** Reads a topic from its start until the test ends, into the list that it returns. */
export async function consume(brokers, topic) {
  const messages = [];
  const consumer = new Kafka({ brokers: [brokers], logLevel: logLevel.NOTHING, connectionTimeout: 10_000 }).consumer({
    groupId: randomUUID(),
    maxWaitTimeInMs: 200,
  });
  onTestFinished(() => consumer.disconnect());
  await consumer.subscribe({ topic, fromBeginning: true });
  await consumer.run({ eachMessage: async ({ message }) => void messages.push(message) });
  return messages;
}
