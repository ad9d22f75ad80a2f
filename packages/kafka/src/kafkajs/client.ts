import { createRequire } from "node:module";
import { connect, isIP, type Socket } from "node:net";
import { connect as connectTls } from "node:tls";
import type { Log } from "@outturn/model";
import kafkajs, { type Admin, type Cluster, type Kafka, type Producer } from "kafkajs";
import type { KafkaLogin } from "../login.ts";
import { saslOptionsOf } from "./sasl.ts";

// kafkajs 2.2.4 re-arms a timer for ever, each millisecond, to look at a queue that is empty. Whatever fills the
// queue calls this method too, so there is nothing to schedule until then.
const queue = createRequire(import.meta.url)("kafkajs/src/network/requestQueue/index.js").prototype;
const schedule = queue.scheduleCheckPendingRequests;
queue.scheduleCheckPendingRequests = function (this: { pending: unknown[] }): void {
  if (this.pending.length > 0) schedule.call(this);
};

export interface SinkMessage {
  readonly key: string;
  readonly value: Buffer;
}

/** For each list of brokers, the one to try first. kafkajs always starts with the first, even if that one hangs. */
const firstBrokers = new Map<string, number>();

/** Connections to a cluster. After a failure, destroy it and make another: kafkajs does not always recover. */
export class KafkaClient {
  readonly #kafka: Kafka;
  readonly #sockets = new Set<Socket>();
  #producer: Promise<Producer> | undefined;
  readonly #tryAnotherFirst: () => void;
  #answered = false;
  #destroyed = false;

  /**
   * `callerTimesOut` turns off kafkajs's own time-outs, for which each connection wakes the process ten times a second.
   * The caller must then destroy the client when a request takes too long.
   */
  constructor(login: KafkaLogin, log: Log, { callerTimesOut = false } = {}) {
    const { brokers, clientId, sasl } = login.settings;
    const first = firstBrokers.get(brokers.join()) ?? 0;
    this.#tryAnotherFirst = (): void => void firstBrokers.set(brokers.join(), (first + 1) % brokers.length);
    this.#kafka = new kafkajs.Kafka({
      brokers: [...brokers.slice(first), ...brokers.slice(0, first)],
      clientId,
      sasl: sasl && saslOptionsOf(sasl, login),
      connectionTimeout: 10_000,
      // This close to a session's end, kafkajs logs in before every request, and a broker allows that once a second.
      // So the time is kept shorter than what is left of any token that is in use.
      reauthenticationThreshold: 3000,
      enforceRequestTimeout: !callerTimesOut,
      // Enough to try each broker and to follow a change of leader. Longer trouble is the caller's to retry.
      retry: { retries: brokers.length + 1, initialRetryTime: 50, maxRetryTime: 500 },
      socketFactory: ({ host, port, onConnect }) => {
        if (this.#destroyed) throw new Error("The client is closed.");
        const tls = login.tls?.value;
        const socket = tls
          ? connectTls({ host, port, ...tls, servername: tls.servername ?? (isIP(host) ? "" : host) }, onConnect)
          : connect({ host, port }, onConnect);
        this.#sockets.add(socket);
        socket.once("data", () => {
          this.#answered = true;
        });
        return socket.setKeepAlive(true, 60_000).once("close", () => this.#sockets.delete(socket));
      },
      // Its own logger writes to stdout, among the records. Failures reach the caller as errors anyway.
      logLevel: kafkajs.logLevel.WARN,
      logCreator: () => (entry) => log.debug({ broker: entry.log.broker }, `kafkajs: ${entry.log.message}`),
    });
  }

  /** Resolves once all in-sync replicas have the messages. Keys are placed as by Kafka's Java client. */
  async produce(
    topic: string,
    messages: readonly SinkMessage[],
    compression: "gzip" | "none",
    date: number,
  ): Promise<void> {
    this.#producer ??= this.#connectProducer();
    const { GZIP, None } = kafkajs.CompressionTypes;
    const producer = await this.#producer;
    await producer.send({
      topic,
      messages: messages.map(({ key, value }) => ({ key, value, timestamp: String(Math.round(date)) })),
      acks: -1,
      compression: compression === "gzip" ? GZIP : None,
    });
  }

  async admin(): Promise<Admin> {
    const admin = this.#kafka.admin();
    await admin.connect();
    return admin;
  }

  /** kafkajs's layer for single requests. It is exposed only to an assigner, so this makes a consumer that never runs. */
  cluster(): Cluster {
    let found: Cluster | undefined;
    this.#kafka.consumer({
      groupId: "unused",
      allowAutoTopicCreation: false,
      partitionAssigners: [
        (given) => {
          found = given.cluster;
          return kafkajs.PartitionAssigners.roundRobin(given);
        },
      ],
    });
    return found as Cluster;
  }

  /** The address from which this machine reaches the brokers. */
  get localAddress(): string | undefined {
    return [...this.#sockets].find((socket) => socket.localAddress)?.localAddress;
  }

  /** Ends every connection at once. kafkajs's own disconnect would wait for a broker that hangs. */
  destroy(): void {
    if (!this.#destroyed && !this.#answered) this.#tryAnotherFirst();
    this.#destroyed = true;
    for (const socket of this.#sockets) socket.destroy(new Error("The client is closed."));
  }

  async #connectProducer(): Promise<Producer> {
    // Not idempotent: after a failed send, kafkajs reuses sequence numbers, and the broker may discard new data.
    const producer = this.#kafka.producer({ createPartitioner: kafkajs.Partitioners.DefaultPartitioner });
    await producer.connect();
    return producer;
  }
}
