import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { messageOf, OutturnError } from "@outturn/model";
import { Link } from "@outturn/sinks/kafka-client";
import type { Receipt } from "../otlp/intake.ts";
import type { PartitionOptions } from "../partition/partition.ts";
import type { FleetSettings } from "../settings/fleet.ts";
import { FleetMetrics, type Standing } from "./fleet-metrics.ts";
import { type Layout, namesOf, settleLayout } from "./topics.ts";
import { Membership } from "./group/membership.ts";
import { type Contact, reachableAt } from "./query/peer-http.ts";
import type { Subject } from "./ingest/rekey.ts";
import { Router } from "./ingest/repartitioner.ts";

const RETRY_MS = 1000;

interface KafkaSideOptions {
  readonly settings: FleetSettings;
  readonly partition: PartitionOptions;
  readonly folder: string;
  readonly retention: number;
  readonly maxSize: number;
}

/** All of a gateway that needs Kafka. It starts when the topics are found in order, and looks at them again now and then. */
export class KafkaSide {
  layout: Layout | undefined;
  membership: Membership | undefined;
  readonly #options: KafkaSideOptions;
  readonly #metrics: FleetMetrics;
  readonly #stop = new AbortController();
  #router: Router | undefined;
  #fault: string | undefined = "The gateway has not reached Kafka yet.";
  /** While the topics are wrong, nothing is added to them and what is there is counted. So they can be put right. */
  #mismatch: string | undefined;
  #watching: Promise<void> | undefined;

  constructor(options: KafkaSideOptions) {
    this.#options = options;
    this.#metrics = new FleetMetrics(options.partition.ownMetrics, namesOf(options.settings).group, () =>
      this.#standing(),
    );
  }

  /** Rejects if the topics are wrong. If Kafka is merely away, it resolves and goes on trying. */
  async start(contact: Contact): Promise<void> {
    const error = await this.#look(contact);
    if (error instanceof OutturnError) throw error;
    this.#watching = this.#watch(contact);
  }

  /** Why exports are being refused, if they are. */
  trouble(): string | undefined {
    return this.membership ? (this.#mismatch ?? this.membership.trouble) : this.#fault;
  }

  async route(request: Uint8Array, subject: Subject): Promise<Receipt> {
    if (!this.#router) throw new OutturnError("OUTTURN_UNAVAILABLE", this.trouble() ?? "");
    return this.#router.route(request, subject);
  }

  async close(): Promise<void> {
    const { membership } = this;
    await membership?.close();
    this.#stop.abort();
    await this.#watching;
    if (!membership) await this.membership?.close();
  }

  async #watch(contact: Contact): Promise<void> {
    const { signal } = this.#stop;
    const wait = (): number => (this.membership ? 3 * this.#options.settings.sessionTimeout : RETRY_MS);
    while (await sleep(wait(), true, { signal }).catch(() => false)) await this.#look(contact);
  }

  /** Gives what went wrong, if anything did. A gateway that has joined goes on with the layout that it knows. */
  async #look(contact: Contact): Promise<unknown> {
    const { settings, partition } = this.#options;
    try {
      const layout = await settleLayout(settings, partition.log, this.#stop.signal, this.layout);
      this.layout = layout;
      this.#fault = this.#mismatch = undefined;
      if (!this.membership) this.#join(contact, layout);
      return undefined;
    } catch (error) {
      const isFinal = error instanceof OutturnError;
      const fault = isFinal ? error.message : `Kafka at ${settings.brokers.join(",")}: ${messageOf(error)}`;
      const isNews = fault !== this.#fault && !this.#stop.signal.aborted;
      if (isNews && !this.membership && !isFinal)
        partition.log.error({ reason: fault }, "refusing exports until Kafka works");
      if (isNews && isFinal && this.#watching)
        partition.log.error({ reason: fault }, "refusing exports: the fleet's topics are wrong");
      this.#fault = fault;
      if (isFinal) this.#mismatch = fault;
      return error;
    }
  }

  #join(contact: Contact, first: Layout): void {
    const { settings, partition, folder, retention, maxSize } = this.#options;
    const { log, limits } = partition;
    const topic = namesOf(settings).exports;
    const shared = { metrics: this.#metrics, layout: (): Layout => this.layout ?? first };
    const link = new Link(settings, [topic], log, this.#stop.signal);
    this.#router = new Router({ ...shared, link, topic, pending: limits.pending, refusal: () => this.trouble() });
    this.membership = new Membership({
      ...shared,
      ...{ settings, partition, retention, maxSize, log },
      router: this.#router,
      caches: join(folder, first.id),
      cacheLife: first.cacheLife,
      contact: { ...contact, url: settings.advertise ?? reachableAt(contact.url, first.localAddress) },
    });
  }

  #standing(): Standing {
    const { membership } = this;
    const serving = membership?.served().size ?? 0;
    return {
      gateways: membership?.peers.length ?? 0,
      partitions: this.layout?.partitions,
      serving,
      restoring: (membership?.holdings.tenures.size ?? 0) - serving,
      lags: membership?.holdings.progress() ?? [],
    };
  }
}
