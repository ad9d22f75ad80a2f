import { setTimeout as sleep } from "node:timers/promises";
import { inspectTopic, isTooLarge, isTopicUnready, KafkaClient, KafkaLogin } from "@outturn/kafka/driver";
import { type Log, LogOnce, messageOf } from "@outturn/model";
import { systemClock, untilAborted } from "@outturn/runtime";
import { type PagedBatch, PagedSink, partsOf } from "../columns/paged-batch.ts";
import { Progress } from "../progress.ts";
import type { KafkaSettings } from "../settings.ts";
import { type CheckWarning, PermanentError } from "../sink.ts";
import { bytesOf, jsonPacker, otlpPacker, type Parcel, splitOf } from "./messages.ts";
import { warningOf } from "./topic-check.ts";

/** kafkajs encodes a request in one go, so this bounds how long it holds the event loop. */
const RECORDS_AT_ONCE = 1000;

const TOPIC_WAIT = { tries: 25, milliseconds: 200 };

/** A topic's settings can change while the gateway runs. */
const INSPECT_EVERY_MS = 600_000;

export class KafkaSink extends PagedSink {
  readonly #settings: KafkaSettings;
  readonly #login: KafkaLogin;
  readonly #log: Log;
  readonly #progress = new Progress(() => ({ sent: 0, dropped: 0 }));
  readonly #logOnce: LogOnce;
  #inspectAt = 0;
  #client: KafkaClient | undefined;

  constructor(settings: KafkaSettings, log: Log) {
    super();
    this.#settings = settings;
    this.#login = new KafkaLogin(settings, log);
    this.#log = log;
    this.#logOnce = new LogOnce(log);
  }

  async sendPaged(batch: PagedBatch, signal: AbortSignal, now: number = Date.now()): Promise<void> {
    const pack = this.#settings.format === "json" ? jsonPacker() : await otlpPacker(batch);
    const progress = this.#progress.of(batch);
    for await (const records of partsOf(batch.records(progress.sent), RECORDS_AT_ONCE)) {
      const dropped = await this.#use((client) => this.#produce(client, pack(records), now, signal), signal);
      progress.dropped += dropped;
      progress.sent += records.length;
    }
    this.#progress.finish(batch);
    void this.#watchTopic();
    const { dropped } = progress;
    if (dropped === 0) return;
    throw new PermanentError(`A record is larger than the topic ${this.#settings.topic} allows.`, { dropped });
  }

  override skipsPaged({ counts }: PagedBatch): boolean {
    return this.#settings.format === "otlp" && counts.records === counts.health;
  }

  check(signal: AbortSignal): Promise<CheckWarning | undefined> {
    const { topic } = this.#settings;
    return this.#use(async (client) => warningOf(topic, await inspectTopic(client, topic)), signal);
  }

  async close(): Promise<void> {
    this.#login.close();
    this.#client?.destroy();
    this.#client = undefined;
  }

  /** Runs beside the sends, which must neither wait for it nor fail with it. */
  async #watchTopic(): Promise<void> {
    if (!this.#client || systemClock.elapsed() < this.#inspectAt) return;
    this.#inspectAt = systemClock.elapsed() + INSPECT_EVERY_MS;
    const { topic } = this.#settings;
    try {
      const found = warningOf(topic, await inspectTopic(this.#client, topic));
      if (found) this.#logOnce.began(topic, found.warning, { fields: { topic } });
      else this.#logOnce.ended(topic, "the topic is no longer compacted", { topic });
    } catch (error) {
      this.#log.debug({ topic, error: messageOf(error) }, "could not read the topic's settings");
    }
  }

  async #use<T>(work: (client: KafkaClient) => Promise<T>, signal: AbortSignal): Promise<T> {
    signal.throwIfAborted();
    this.#client ??= new KafkaClient(this.#login, this.#log);
    const client = this.#client;
    try {
      return await untilAborted(work(client), signal);
    } catch (cause) {
      client.destroy();
      if (this.#client === client) this.#client = undefined;
      const { brokers, topic } = this.#settings;
      throw new Error(`Kafka at ${brokers.join(",")}, topic ${topic}: ${messageOf(cause)}`, { cause });
    }
  }

  /** Returns how many records can never fit. Only the broker knows that, as its limit applies after compression. */
  async #produce(client: KafkaClient, parcels: readonly Parcel[], now: number, signal: AbortSignal): Promise<number> {
    if (parcels.length === 0) return 0;
    const isDivisible = parcels.length > 1 || parcels[0]?.split !== undefined;
    if (!isDivisible || bytesOf(parcels) <= this.#settings.maxBytes) {
      if (await this.#offer(client, parcels, now, signal)) return 0;
      if (!isDivisible) return 1;
    }
    let dropped = 0;
    for (const part of splitOf(parcels)) dropped += await this.#produce(client, part, now, signal);
    return dropped;
  }

  /** False if the broker finds the request too large. */
  async #offer(client: KafkaClient, parcels: readonly Parcel[], now: number, signal: AbortSignal): Promise<boolean> {
    for (let tries = 1; ; tries++) {
      try {
        await client.produce(this.#settings.topic, parcels, this.#settings.compression, now);
        return true;
      } catch (error) {
        if (isTooLarge(error)) return false;
        if (!isTopicUnready(error) || tries === TOPIC_WAIT.tries) throw error;
        await sleep(TOPIC_WAIT.milliseconds, undefined, { signal });
      }
    }
  }
}
