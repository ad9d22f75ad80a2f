import { setMaxListeners } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import type { Log } from "@outturn/model";
import type { Broker, Cluster, KafkaMessage, Message, TopicOffsets } from "kafkajs";
import { withDeadline } from "../../sinks/src/abort.ts";
import type { KafkaConnection } from "../../sinks/src/settings.ts";
import { KafkaClient, typeOf } from "./kafkajs/client.ts";

/** Long enough for Kafka to give up on a broker and choose new leaders. Longer trouble is the caller's to deal with. */
const PATIENCE_MS = 15_000;
/** A broker that hangs keeps its connections open, so only time tells. */
export const ANSWER_WITHIN_MS = 5000;
const LONGEST_WAIT_MS = 500;

type Send<Answer = unknown> = (request: object) => Promise<Answer>;

export interface Fetched {
  readonly highWatermark: string;
  readonly lastStableOffset: string;
  readonly abortedTransactions: readonly { readonly producerId: string; readonly firstOffset: string }[];
  readonly messages: readonly (KafkaMessage & {
    readonly isControlRecord?: boolean;
    readonly batchContext?: { readonly producerId: string; readonly inTransaction: boolean };
  })[];
}

/** The requests of kafkajs's brokers, most of which its own types leave out. */
export interface Requests extends Pick<Broker, "offsetCommit" | "offsetFetch"> {
  fetch: Send<{ responses: { partitions: Fetched[] }[] }>;
  produce(request: {
    topicData: { topic: string; partitions: { partition: number; firstSequence?: number; messages: Message[] }[] }[];
    compression: number;
  }): Promise<{ topics: { partitions: { baseOffset: string }[] }[] }>;
  listOffsets: Send<{ responses: TopicOffsets[] }>;
  initProducerId: Send<{ producerId: number; producerEpoch: number }>;
  addPartitionsToTxn: Send;
  endTxn: Send;
  joinGroup: Send<{
    generationId: number;
    leaderId: string;
    memberId: string;
    members: { memberId: string; memberMetadata: Buffer }[];
  }>;
  syncGroup: Send<{ memberAssignment: Buffer }>;
  heartbeat: Send;
  leaveGroup: Send;
}

/** The brokers as one set of connections knows them. */
export class Brokers {
  readonly #cluster: Cluster;
  readonly #coordinators = new Map<string, Broker>();

  constructor(cluster: Cluster) {
    this.#cluster = cluster;
  }

  async leaderOf(topic: string, partition: number): Promise<Requests> {
    const [nodeId = ""] = Object.keys(this.#cluster.findLeaderForPartitions(topic, [partition]));
    return (await this.#cluster.findBroker({ nodeId })) as unknown as Requests;
  }

  async coordinatorOf(kind: "group" | "transaction", id: string): Promise<Requests> {
    const question = { groupId: id, coordinatorType: kind === "group" ? 0 : 1 };
    const known = this.#coordinators.get(kind + id);
    const broker = known?.isConnected() ? known : await this.#cluster.findGroupCoordinator(question);
    this.#coordinators.set(kind + id, broker);
    return broker as unknown as Requests;
  }
}

/** Whether asking again may help. What is no answer from a broker is trouble on the way to it. */
function passes(error: unknown): boolean {
  const { name, retriable, cause } = error as Error & { retriable?: boolean };
  if (name === "KafkaJSProtocolError" || name === "KafkaJSOffsetOutOfRange") return retriable === true;
  if (name === "KafkaJSNumberOfRetriesExceeded") return passes(cause);
  return name.startsWith("KafkaJS") && name !== "KafkaJSSASLAuthenticationError";
}

/** In milliseconds. */
interface Timing {
  /** For how long further tries are begun. */
  readonly patience?: number | undefined;
  /** How long one may take. */
  readonly within?: number | undefined;
}

/** A way to the brokers of some topics. It makes its connections anew after a failure, until its signal aborts. */
export class Link {
  readonly #connection: KafkaConnection;
  readonly #topics: readonly string[];
  readonly #log: Log;
  readonly #signal: AbortSignal;
  #current: { readonly client: KafkaClient; readonly brokers: Promise<Brokers> } | undefined;

  constructor(connection: KafkaConnection, topics: readonly string[], log: Log, signal: AbortSignal) {
    this.#connection = connection;
    this.#topics = topics;
    this.#log = log;
    this.#signal = signal;
    setMaxListeners(0, signal);
    signal.addEventListener("abort", () => this.#current?.client.destroy(), { once: true });
  }

  /** Runs `work` again while its failures are of the passing kind, so it must be safe to repeat. */
  async ask<T>(
    work: (brokers: Brokers) => Promise<T>,
    { patience = PATIENCE_MS, within = ANSWER_WITHIN_MS }: Timing = {},
  ): Promise<T> {
    const signal = this.#signal;
    const deadline = performance.now() + patience;
    for (let wait = 10; ; wait = Math.min(2 * wait, LONGEST_WAIT_MS)) {
      signal.throwIfAborted();
      this.#current ??= this.#connect();
      const current = this.#current;
      let [connected, settled] = [false, false];
      const attempt = async (): Promise<T> => {
        try {
          const brokers = await current.brokers;
          connected = true;
          return await work(brokers);
        } finally {
          settled = true;
        }
      };
      try {
        return await withDeadline(within, attempt, signal);
      } catch (error) {
        const passing = !settled || passes(error);
        // The last transaction is still being closed, and nothing is wrong with the connection.
        if ((passing || !connected) && typeOf(error) !== "CONCURRENT_TRANSACTIONS") {
          current.client.destroy();
          if (this.#current === current) this.#current = undefined;
        }
        if (!passing || performance.now() + wait > deadline) throw error;
      }
      await sleep(wait, undefined, { signal });
    }
  }

  #connect(): { client: KafkaClient; brokers: Promise<Brokers> } {
    const client = new KafkaClient(this.#connection, this.#log);
    const cluster = client.cluster();
    const brokers = cluster.connect().then(async () => {
      await cluster.addMultipleTargetTopics([...this.#topics]);
      return new Brokers(cluster);
    });
    return { client, brokers };
  }
}
