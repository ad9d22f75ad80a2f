import { createRequire } from "node:module";
import kafkajs, { type Admin } from "kafkajs";
import { type AdminConnection, KafkaError, type TopicDescription } from "../protocol.ts";
import type { KafkaClient } from "./client.ts";
import { translated } from "./errors.ts";

interface CreateTopicsResponse {
  readonly topicErrors: readonly { readonly topic: string; readonly errorMessage?: string | null }[];
}

/** kafkajs's error for one topic, among the `errors` of its error for the request. */
type TopicError = Error & { readonly topic: string; readonly type: string; readonly retriable: boolean };

const topicErrorsOf = (error: unknown): TopicError[] => (error as { errors?: TopicError[] }).errors ?? [];

// kafkajs 2.2.4 decodes the broker's reason for refusing a topic, and then drops it for a stock phrase.
for (const version of [1, 2, 3]) {
  const response = createRequire(import.meta.url)(`kafkajs/src/protocol/requests/createTopics/v${version}/response.js`);
  const { parse } = response;
  response.parse = (data: CreateTopicsResponse): Promise<unknown> =>
    parse(data).catch((error: unknown) => {
      for (const refusal of topicErrorsOf(error)) {
        refusal.message =
          data.topicErrors.find(({ topic }) => topic === refusal.topic)?.errorMessage || refusal.message;
      }
      throw error;
    });
}

export class KafkajsAdmin implements AdminConnection {
  readonly ready: Promise<void>;
  readonly #client: KafkaClient;
  readonly #admin: Promise<Admin>;

  constructor(client: KafkaClient) {
    this.#client = client;
    this.#admin = client.admin();
    this.ready = this.#use(async () => {});
  }

  get localAddress(): string | undefined {
    return this.#client.localAddress;
  }

  countBrokers(): Promise<{ up: number; known: number }> {
    return this.#use(async (admin) => {
      const { brokers } = await admin.describeCluster();
      const configNames = ["default.replication.factor", "offsets.topic.replication.factor"];
      const resources = [{ type: kafkajs.ConfigResourceTypes.BROKER, name: String(brokers[0]?.nodeId), configNames }];
      // Not every client may look at a broker's settings.
      const response = await admin.describeConfigs({ resources, includeSynonyms: false }).catch(() => undefined);
      const wanted = response?.resources[0]?.configEntries.map(({ configValue }) => Number(configValue) || 0) ?? [];
      return { up: brokers.length, known: Math.max(brokers.length, ...wanted) };
    });
  }

  listTopics(): Promise<string[]> {
    return this.#use((admin) => admin.listTopics());
  }

  describeTopic(name: string): Promise<TopicDescription> {
    return this.#use(async (admin) => {
      const { topics } = await admin.fetchTopicMetadata({ topics: [name] });
      const resources = [{ type: kafkajs.ConfigResourceTypes.TOPIC, name }];
      const response = await admin.describeConfigs({ resources, includeSynonyms: false });
      const entries = response.resources[0]?.configEntries ?? [];
      return {
        partitions: topics[0]?.partitions.length ?? 0,
        replicas: topics[0]?.partitions[0]?.replicas.length ?? 0,
        config: Object.fromEntries(entries.map((entry) => [entry.configName, entry.configValue])),
      };
    });
  }

  async createTopic(
    topic: string,
    { partitions, replicas, config }: TopicDescription,
    { validateOnly = false } = {},
  ): Promise<void> {
    const configEntries = Object.entries(config).flatMap(([name, value]) =>
      value === undefined ? [] : { name, value },
    );
    const topics = [{ topic, numPartitions: partitions, replicationFactor: replicas, configEntries }];
    await this.#use((admin) =>
      admin.createTopics({ topics, validateOnly, waitForLeaders: false }).catch((error: unknown) => {
        const [refusal] = topicErrorsOf(error);
        throw refusal ? new KafkaError(refusal.message, refusal) : error;
      }),
    );
  }

  destroy(): void {
    this.#client.destroy();
  }

  #use<T>(work: (admin: Admin) => Promise<T>): Promise<T> {
    return translated(() => this.#admin.then(work));
  }
}
