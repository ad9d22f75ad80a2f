import { join } from "node:path";
import { OutturnError } from "@outturn/model";
import { Link, PartitionLog, Transactions } from "@outturn/sinks/kafka-client";
import { HealthResults } from "../../health/results.ts";
import { OffsetPartition } from "../../partition/offset-partition.ts";
import type { PartitionOptions } from "../../partition/partition.ts";
import type { FleetSettings } from "../../settings/fleet.ts";
import { Feed } from "./message-processor.ts";
import type { FleetMetrics } from "../fleet-metrics.ts";
import { follow, type Progress } from "../poll-loop.ts";
import { namesOf } from "../topics.ts";
import { persist, scoped } from "../retry.ts";
import { discardCache, ReplicatedStore } from "../../store/changelog-store.ts";

export interface TenureOptions {
  readonly settings: FleetSettings;
  readonly partition: PartitionOptions;
  /** The folder of this fleet's caches. */
  readonly caches: string;
  readonly cacheLife: number;
  /** Of health results. */
  readonly retention: number;
  readonly metrics: FleetMetrics;
  /** Rejects unless the group says, just now, that this gateway's assignment stands. */
  confirm(): Promise<void>;
}

export interface Served {
  readonly partition: OffsetPartition;
  readonly health: HealthResults;
}

/** One gateway's hold on one partition: it fences, restores, catches up and serves, and after a failure begins again. */
export class Tenure {
  readonly progress: Progress;
  /** Set while the partition has caught up and may answer. */
  served: Served | undefined;
  readonly #options: TenureOptions;
  readonly #folder: string;
  /** Stops the reading, while `#lost` also stops every write and send. */
  readonly #ending = new AbortController();
  readonly #lost = new AbortController();
  readonly #running: Promise<void>;

  /** Begins once `after` has settled, which is when the tenure before it has let go of the cache. */
  constructor(number: number, options: TenureOptions, after: Promise<unknown>) {
    this.progress = { topic: namesOf(options.settings).exports, partition: number, offset: undefined, lag: undefined };
    this.#options = options;
    this.#folder = join(options.caches, String(number));
    const attempt = (worked: () => void): Promise<void> =>
      scoped(this.#lost.signal, (scope) => this.#hold(scope, worked)).catch(async (error: unknown) => {
        if (error instanceof OutturnError && /_(DAMAGED|TOO_NEW)$/.test(error.code)) {
          await discardCache(this.#folder);
          throw new Error("Its cache cannot be used, and is made anew from Kafka.");
        }
        throw error;
      });
    const what = "a partition is not served; trying again";
    const { log } = options.partition;
    this.#running = after.then(() =>
      persist(attempt, {
        log,
        fields: { partition: number },
        what,
        signal: this.#ending.signal,
        metrics: options.metrics,
      }),
    );
  }

  /** Commits once more and delivers what it can. `lose` cuts that short. */
  handOver(): Promise<void> {
    if (!this.served) return this.lose();
    this.#ending.abort();
    return this.#running;
  }

  /** Stops at once. The next owner goes on from the last commit. */
  lose(): Promise<void> {
    this.served = undefined;
    this.#lost.abort();
    this.#ending.abort();
    return this.#running;
  }

  async #hold(scope: AbortController, worked: () => void): Promise<void> {
    const { settings, partition: options, cacheLife, retention, confirm } = this.#options;
    const { log } = options;
    const { group, state: topic } = namesOf(settings);
    const number = this.progress.partition;
    const began = performance.now();

    const link = new Link(settings, [topic], log, scope.signal);
    const target = { transactionalId: `${group}-${number}`, topic, partition: number };
    const store = await ReplicatedStore.open({
      transactions: await Transactions.takeOver(link, target, confirm),
      log: new PartitionLog(link, topic, number, { compacted: true }),
      folder: this.#folder,
      cacheLife,
      failed: (error) => scope.abort(error),
    });
    const partition = await OffsetPartition.open(store, number, options);
    const abandon = (): Promise<void> => {
      this.served = undefined;
      return partition.abandon();
    };
    scope.signal.addEventListener("abort", () => abandon().catch(() => {}));
    let health: HealthResults | undefined;
    try {
      health = new HealthResults(partition, { ...options, retentionMs: retention });
      await this.#count({ partition, health }, scope.signal, () => {
        worked();
        log.info({ partition: number, seconds: Math.round(performance.now() - began) / 1000 }, "serving a partition");
      });
    } catch (error) {
      if (scope.signal.aborted) throw scope.signal.reason;
      if (!this.#ending.signal.aborted) throw error;
      await health?.close();
      await partition.close();
    } finally {
      scope.abort();
      await health?.close();
      await abandon();
    }
  }

  #count(served: Served, held: AbortSignal, serving: () => void): Promise<never> {
    const { settings, metrics, partition: options } = this.#options;
    const { log } = options;
    const { progress } = this;
    const feed = new Feed(served.partition, served.health, metrics);
    const signal = AbortSignal.any([held, this.#ending.signal]);
    const source = new PartitionLog(
      new Link(settings, [progress.topic], log, signal),
      progress.topic,
      progress.partition,
    );
    const caughtUp = async (): Promise<void> => {
      await served.partition.checkpoint();
      signal.throwIfAborted();
      this.served = served;
      metrics.tookOver(1);
      serving();
    };
    const take = feed.take.bind(feed);
    return feed
      .resumeIn(source)
      .then((from) => follow(from, { source, progress, metrics, log, signal, take, caughtUp }));
  }
}
