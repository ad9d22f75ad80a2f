import type { Log } from "@outturn/model";
import kafkajs, { type Admin } from "kafkajs";
import { withDeadline } from "../../../sinks/src/abort.ts";
import type { KafkaConnection } from "../../../sinks/src/settings.ts";
import { KafkaClient } from "./client.ts";

const WITHIN_MS = 20_000;

export interface TopicFacts {
  readonly partitions: number;
  readonly replicas: number;
  /** The settings in force, the broker's defaults included. */
  readonly config: Readonly<Record<string, string | undefined>>;
}

/** Looks at topics and makes them. */
export class Topics {
  readonly #client: KafkaClient;
  readonly #admin: Admin;

  /** Connects for as long as the work takes. */
  static async use<T>(
    connection: KafkaConnection,
    log: Log,
    work: (topics: Topics) => Promise<T>,
    signal?: AbortSignal,
  ): Promise<T> {
    const client = new KafkaClient(connection, log);
    try {
      return await withDeadline(WITHIN_MS, async () => work(new Topics(client, await client.admin())), signal);
    } finally {
      client.destroy();
    }
  }

  private constructor(client: KafkaClient, admin: Admin) {
    this.#client = client;
    this.#admin = admin;
  }

  get localAddress(): string | undefined {
    return this.#client.localAddress;
  }

  /** How many brokers are up, and how many the cluster is known to have, going by the replicas that it wants. */
  async brokers(): Promise<{ up: number; known: number }> {
    const { brokers } = await this.#admin.describeCluster();
    const configNames = ["default.replication.factor", "offsets.topic.replication.factor"];
    const resources = [{ type: kafkajs.ConfigResourceTypes.BROKER, name: String(brokers[0]?.nodeId), configNames }];
    // Not every client may look at a broker's settings.
    const answer = await this.#admin.describeConfigs({ resources, includeSynonyms: false }).catch(() => undefined);
    const wanted = answer?.resources[0]?.configEntries.map(({ configValue }) => Number(configValue) || 0) ?? [];
    return { up: brokers.length, known: Math.max(brokers.length, ...wanted) };
  }

  names(): Promise<string[]> {
    return this.#admin.listTopics();
  }

  async describe(name: string): Promise<TopicFacts> {
    const { topics } = await this.#admin.fetchTopicMetadata({ topics: [name] });
    const resources = [{ type: kafkajs.ConfigResourceTypes.TOPIC, name }];
    const entries = (await this.#admin.describeConfigs({ resources, includeSynonyms: false })).resources[0];
    return {
      partitions: topics[0]?.partitions.length ?? 0,
      replicas: topics[0]?.partitions[0]?.replicas.length ?? 0,
      config: Object.fromEntries(entries?.configEntries.map((entry) => [entry.configName, entry.configValue]) ?? []),
    };
  }

  /** Does nothing if the topic is there. Brokers take a moment to learn of a new one. */
  async create(topic: string, partitions: number, replicas: number, config: Record<string, string>): Promise<void> {
    const configEntries = Object.entries(config).map(([name, value]) => ({ name, value }));
    const topics = [{ topic, numPartitions: partitions, replicationFactor: replicas, configEntries }];
    await this.#admin.createTopics({ topics, waitForLeaders: false });
  }
}
