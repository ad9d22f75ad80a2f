// Copies a fleet's three topics and its group's offsets out of Kafka, and into a new fleet. It uses only kafkajs, so
// that a fault in the fleet's own reader cannot hide here. The codecs are for the snappy that a fleet writes.
import { randomUUID } from "node:crypto";
import { expect } from "vitest";
import { SLOWLY } from "./fleet.ts";
import "../../../packages/kafka/src/kafkajs/codecs.ts";

const TOPIC_CONFIG = 2;
const rolesOf = (fleet) => Object.entries({ input: fleet.topic, exports: fleet.exports, state: fleet.state });
const toText = (bytes) => bytes?.toString("base64") ?? null;
const toBytes = (text) => (text === null ? null : Buffer.from(text, "base64"));

/** For each partition, its committed messages in their order. */
async function readTopic(fleet, admin, topic) {
  const ends = await admin.fetchTopicOffsets(topic);
  const partitions = ends.map(() => []);
  // An end marker behind the last message shows when all has been read, whatever transactions came before it.
  const producer = await fleet.producer();
  await producer.send({ topic, messages: ends.map(({ partition }) => ({ partition, key: "end", value: "" })) });
  let open = ends.length;
  const consumer = fleet.kafka.consumer({ groupId: randomUUID(), maxWaitTimeInMs: 50 });
  try {
    await consumer.subscribe({ topic, fromBeginning: true });
    await consumer.run({
      autoCommit: false,
      async eachMessage({ partition, message: { key, value, timestamp } }) {
        if (String(key) === "end") open--;
        else partitions[partition].push({ key: toText(key), value: toText(value), timestamp });
      },
    });
    await expect.poll(() => open, SLOWLY).toBe(0);
  } finally {
    await consumer.disconnect();
  }
  return partitions;
}

/** The fleet must have stopped, and cannot be used afterwards. */
export async function dumpTopics(fleet) {
  const admin = await fleet.admin();
  const dumpOne = async ([role, topic]) => {
    const { resources } = await admin.describeConfigs({ resources: [{ type: TOPIC_CONFIG, name: topic }] });
    const set = resources[0].configEntries.filter(({ configSource }) => configSource === 1);
    const [{ partitions: offsets }] = await admin.fetchOffsets({ groupId: fleet.group, topics: [topic] });
    const dump = {
      config: Object.fromEntries(set.map(({ configName, configValue }) => [configName, configValue])),
      groupOffsets: offsets.filter(({ offset }) => offset !== "-1"),
      partitions: await readTopic(fleet, admin, topic),
    };
    return [role, dump];
  };
  return Object.fromEntries(await Promise.all(rolesOf(fleet).map(dumpOne)));
}

/** Messages keep their timestamps, and those of the input and exports topics their offsets too. */
export async function loadTopics(fleet, dump) {
  const admin = await fleet.admin();
  const producer = await fleet.producer();
  for (const [role, topic] of rolesOf(fleet)) {
    const { config, groupOffsets, partitions } = dump[role];
    // The messages are old, and the broker must not expire them during the test.
    const configEntries = Object.entries({ ...config, "retention.ms": "-1" }).map(([name, value]) => ({ name, value }));
    const topics = [{ topic, numPartitions: partitions.length, configEntries }];
    await admin.createTopics({ topics, waitForLeaders: false });
    await expect.poll(() => admin.fetchTopicOffsets(topic), SLOWLY).toHaveLength(partitions.length);
    for (const [partition, list] of partitions.entries()) {
      const messages = list.map(({ key, value, timestamp }) => ({
        partition,
        timestamp,
        key: toBytes(key),
        value: toBytes(value),
      }));
      if (messages.length > 0) await producer.send({ topic, messages, compression: 1 });
    }
    if (groupOffsets.length > 0) {
      const offsets = groupOffsets.map(({ partition, offset }) => ({ partition, offset }));
      await admin.setOffsets({ groupId: fleet.group, topic, partitions: offsets });
    }
  }
}
