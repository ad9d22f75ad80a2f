import { setTimeout as sleep } from "node:timers/promises";
import { type Log, messageOf } from "@outturn/model";
import { withDeadline } from "@outturn/sinks";
import { type Assignment, Group, Link } from "@outturn/sinks/kafka-client";
import type { FleetSettings } from "../../settings/fleet.ts";
import type { ForwarderOptions } from "../ingest/input-task.ts";
import { Holdings } from "../task/task-manager.ts";
import { type Layout, namesOf } from "../topics.ts";
import type { Contact, Peer } from "../query/peer-http.ts";
import { share } from "./assignor.ts";
import type { Served, TenureOptions } from "../task/partition-task.ts";

const OFFSETS_EVERY_MS = 2000;
/** How long a question waits for a rebalance to end, before it is answered without this gateway's partitions. */
const REBALANCE_WAIT_MS = 2000;
const HAND_OVER_WITHIN_MS = 15_000;
const LEAVE_WITHIN_MS = 2000;

/** What a gateway tells the group's leader. */
interface About {
  readonly contact: Contact;
  readonly holds: readonly number[];
  readonly cached: readonly number[];
  readonly inputs: readonly number[];
  readonly inputPartitions: number;
}

interface News {
  readonly peers: readonly Peer[];
  readonly inputPartitions: number;
}

interface MembershipOptions extends Omit<TenureOptions & ForwarderOptions, "confirm" | "offsetOf"> {
  readonly contact: Contact;
}

/** This gateway's place in the consumer group, and the partitions and peers that come with it. */
export class Membership {
  readonly holdings: Holdings;
  /** Why Kafka cannot be reached, if it cannot. */
  trouble: string | undefined;
  readonly #settings: FleetSettings;
  readonly #log: Log;
  readonly #layout: () => Layout;
  readonly #group: Group<About, News>;
  readonly #stop = new AbortController();
  readonly #disconnect = new AbortController();
  readonly #running: Promise<unknown>;
  #news: News = { peers: [], inputPartitions: 0 };
  #failures = 0;
  #committed = "";
  #closing = false;

  constructor(options: MembershipOptions) {
    const { settings, log, contact, layout } = options;
    const names = namesOf(settings);
    const topics = [names.input, names.exports];
    [this.#settings, this.#log, this.#layout] = [settings, log, layout];
    const holdings = new Holdings({
      ...options,
      confirm: () => this.#group.confirm(),
      offsetOf: (partition) => this.#group.offsetOf(names.input, partition),
    });
    this.holdings = holdings;
    this.#group = new Group(new Link(settings, [names.state], log, this.#disconnect.signal), {
      id: names.group,
      topics,
      sessionTimeout: settings.sessionTimeout,
      about: () => ({
        contact,
        holds: [...holdings.tenures.keys()],
        cached: holdings.cached(),
        inputs: [...holdings.forwarders.keys()],
        inputPartitions: layout().inputPartitions,
      }),
      assign: (members) => this.#assign(members),
      assigned: (assignment, unbroken) => this.#assigned(assignment, unbroken),
      expelled: () => {
        log.warn({}, "the group has put this gateway out; it drops its partitions and joins again");
        void holdings.loseAll();
      },
      exchanged: (failure) => this.#exchanged(failure),
    });
    this.#running = Promise.all([this.#group.run(this.#stop.signal), this.#keepOffsets(this.#stop.signal)]);
  }

  /** The gateways of the last assignment, this one included. */
  get peers(): readonly Peer[] {
    return this.#news.peers;
  }

  /** The partitions that have caught up, and that no other gateway can have by now. */
  served(): Map<number, Served> {
    const tenures = this.#group.isSure ? [...this.holdings.tenures] : [];
    return new Map(tenures.flatMap(([number, { served }]) => (served ? [[number, served]] : [])));
  }

  /** Resolves when no rebalance is under way, or it has taken too long to wait for. */
  async calm(): Promise<void> {
    const { rebalance } = this.#group;
    if (rebalance) await withDeadline(REBALANCE_WAIT_MS, () => rebalance).catch(() => {});
  }

  /** Hands the partitions over and leaves the group, so that the others need not wait for its time-out. */
  async close(): Promise<void> {
    this.#closing = true;
    await withDeadline(HAND_OVER_WITHIN_MS, () => this.holdings.handOver()).catch(() => {});
    this.#stop.abort();
    await withDeadline(LEAVE_WITHIN_MS, async () => {
      await this.#commitOffsets();
      await this.#group.leave();
    }).catch(() => {});
    this.#disconnect.abort();
    await Promise.all([this.#running, this.holdings.loseAll()]);
  }

  #assign(abouts: readonly About[]): Assignment<News>[] {
    const { input, exports } = namesOf(this.#settings);
    const inputPartitions = Math.max(...abouts.map((about) => about.inputPartitions));
    const owned = share(this.#layout().partitions, abouts);
    const inputs = share(
      inputPartitions,
      abouts.map((about) => ({ holds: about.inputs })),
    );
    const peers = abouts.map(({ contact }, i) => ({ ...contact, partitions: owned[i] ?? [] }));
    return peers.map(({ partitions }, i) => ({
      partitions: { [exports]: partitions, [input]: inputs[i] ?? [] },
      news: { peers, inputPartitions },
    }));
  }

  #assigned({ partitions, news }: Assignment<News>, unbroken: boolean): void {
    const { input, exports } = namesOf(this.#settings);
    this.#news = news;
    if (!unbroken || this.#closing) void this.holdings.loseAll();
    if (this.#closing) return;
    this.#log.info({ gateways: news.peers.length, partitions: partitions[exports] }, "joined the group");
    this.holdings.keep(partitions[exports] ?? [], partitions[input] ?? []);
  }

  #exchanged(failure: unknown): void {
    this.#failures = failure === undefined ? 0 : this.#failures + 1;
    // One failure is a coordinator that has moved.
    const trouble =
      this.#failures > 1 ? `Kafka does not keep this gateway in its group: ${messageOf(failure)}` : undefined;
    if (trouble && !this.trouble) this.#log.error({ reason: trouble }, "refusing exports until Kafka works again");
    if (!trouble && this.trouble) this.#log.info({}, "Kafka works again");
    this.trouble = trouble;
  }

  async #keepOffsets(signal: AbortSignal): Promise<void> {
    while (await sleep(OFFSETS_EVERY_MS, true, { signal }).catch(() => false)) {
      if (this.#group.isSure && this.#layout().inputPartitions > this.#news.inputPartitions) this.#group.rejoin();
      await this.#commitOffsets();
    }
  }

  /** Those of the exports topic are only for Kafka's own tools: an owner goes by the offset in its checkpoint. */
  async #commitOffsets(): Promise<void> {
    const offsets = this.holdings
      .progress()
      .flatMap(({ topic, partition, offset }) => (offset === undefined ? [] : { topic, partition, offset }));
    const text = JSON.stringify(offsets);
    if (offsets.length === 0 || text === this.#committed || !this.#group.isSure) return;
    // A commit that fails only means that the next reader passes some exports on a second time.
    this.#committed = await this.#group.commitOffsets(offsets).then(
      () => text,
      () => "",
    );
  }
}
