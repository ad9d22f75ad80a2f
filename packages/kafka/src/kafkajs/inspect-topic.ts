import kafkajs, { type Admin, type ConfigResourceTypes } from "kafkajs";
import type { KafkaClient } from "./client.ts";
import { isTopicMissing } from "./errors.ts";

/** What a producer can learn of its topic. A setting that it may not read is undefined. */
export interface TopicFacts {
  readonly exists: boolean;
  /** Whether the brokers make the missing topic on the first write. */
  readonly autoCreated?: boolean | undefined;
  /** The topic's, or the one that it would be made with. */
  readonly cleanupPolicy: string | undefined;
}

async function settingsOf(
  admin: Admin,
  type: ConfigResourceTypes,
  name: string,
  configNames: string[],
): Promise<(string | undefined)[]> {
  const request = { resources: [{ type, name, configNames }], includeSynonyms: false };
  const response = await admin.describeConfigs(request).catch(() => undefined);
  const entries = response?.resources[0]?.configEntries ?? [];
  return configNames.map((wanted) => entries.find(({ configName }) => configName === wanted)?.configValue);
}

/** Logs in and asks about a topic, without making it. Rejects if this client may not use the topic. */
export async function inspectTopic(client: KafkaClient, topic: string): Promise<TopicFacts> {
  const { TOPIC, BROKER } = kafkajs.ConfigResourceTypes;
  const admin = await client.admin();
  try {
    await admin.fetchTopicMetadata({ topics: [topic] });
    const [cleanupPolicy] = await settingsOf(admin, TOPIC, topic, ["cleanup.policy"]);
    return { exists: true, cleanupPolicy };
  } catch (error) {
    if (!isTopicMissing(error)) throw error;
    const { brokers } = await admin.describeCluster();
    const names = ["auto.create.topics.enable", "log.cleanup.policy"];
    const [creates, cleanupPolicy] = await settingsOf(admin, BROKER, String(brokers[0]?.nodeId), names);
    return { exists: false, autoCreated: creates ? creates === "true" : undefined, cleanupPolicy };
  } finally {
    admin.disconnect().catch(() => {});
  }
}
