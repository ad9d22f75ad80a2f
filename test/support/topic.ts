import { randomUUID } from "node:crypto";
import kafkajs from "kafkajs";
import { vi } from "vitest";

async function withAdmin(kafka, work) {
  const admin = kafka.admin();
  await admin.connect();
  return work(admin).finally(() => admin.disconnect());
}

/** Waits until every partition has a leader, which takes a moment after a creation or a restart. */
async function sizeOf(kafka, topic) {
  const ask = () => withAdmin(kafka, (admin) => admin.fetchTopicOffsets(topic));
  const offsets = await vi.waitFor(ask, { timeout: 60_000 });
  return offsets.reduce((sum, { high, low }) => sum + Number(high) - Number(low), 0);
}

async function readAll(kafka, topic) {
  const size = await sizeOf(kafka, topic);
  if (size === 0) return [];
  const byOffset = new Map();
  const consumer = kafka.consumer({ groupId: randomUUID(), maxWaitTimeInMs: 50 });
  await consumer.connect();
  try {
    await consumer.subscribe({ topic, fromBeginning: true });
    await new Promise((resolve, reject) => {
      consumer.on(consumer.events.CRASH, ({ payload }) => payload.restart || reject(payload.error));
      const eachBatch = async ({ batch: { partition, messages } }) => {
        for (const { key, value, offset } of messages) {
          byOffset.set(`${partition}:${offset}`, { key: String(key), value, partition });
        }
        if (byOffset.size >= size) resolve();
      };
      consumer.run({ autoCommit: false, eachBatch }).catch(reject);
    });
  } finally {
    await consumer.disconnect();
  }
  return [...byOffset.values()];
}

/** Creates a topic with a new name. `read()` returns all that it holds, in the order of each partition. */
export async function createTopic(brokers, { partitions = 3, config = {} } = {}) {
  const topic = `sinks-${randomUUID()}`;
  const kafka = new kafkajs.Kafka({ brokers, logLevel: kafkajs.logLevel.NOTHING, retry: { retries: 10 } });
  const configEntries = Object.entries(config).map(([name, value]) => ({ name, value: String(value) }));
  const topics = [{ topic, numPartitions: partitions, configEntries }];
  await withAdmin(kafka, (admin) => admin.createTopics({ topics, waitForLeaders: false }));
  await sizeOf(kafka, topic);
  return { topic, read: () => readAll(kafka, topic) };
}
