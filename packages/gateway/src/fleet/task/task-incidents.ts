import { LogOnce, messageOf, type SinkStatus } from "@outturn/model";
import { pause } from "@outturn/runtime";
import { randomId } from "../../health/random-id.ts";
import { Evaluator, type EvaluatorOptions, type Survey } from "../../incidents/evaluator.ts";
import { Feed, type FeedAnswer, type FeedQuestion } from "../../incidents/feed.ts";
import type { NodeView, Traffic } from "../../incidents/observation.ts";
import { INCIDENTS_PARTITION } from "../../incidents/reader.ts";
import { observe } from "../../incidents/watch.ts";
import { LATE_AFTER_MS } from "../../ledger/count/backlogs.ts";
import type { Partition } from "../../partition/partition.ts";
import { MINUTE, SECOND } from "../../time/units.ts";
import type { FleetContext } from "../context.ts";

const LEAST_POLL_MS = 100;
/** With more lag than this beyond the interval, silence may be the fleet's own. */
const BEHIND_MS = 20 * SECOND;
/** The nodes of a partition that does not answer are taken to be as they were, for this long. */
const NODES_KEPT_MS = 5 * MINUTE;

interface FleetReport {
  readonly items: readonly { readonly feed?: FeedAnswer | undefined; readonly sinks: readonly SinkStatus[] }[];
  readonly missing: readonly string[];
  readonly lagMs: number;
}

export interface TaskIncidentsOptions extends EvaluatorOptions {
  askFleet(question: FeedQuestion): Promise<FleetReport>;
  partitions(): number;
}

function asBacklog(traffic: Traffic): Traffic {
  return { ...traffic, failures: traffic.failures.map((failure) => ({ ...failure, late: true })), unobserved: [] };
}

/** One partition's part in the incidents. Each keeps a feed, and one reads all feeds and runs the rules. */
export class TaskIncidents {
  readonly feed: Feed;
  readonly evaluator: Evaluator | undefined;
  readonly #context: FleetContext;
  readonly #options: TaskIncidentsOptions;
  readonly #partition: Partition;
  readonly #nodes = new Map<number, { readonly nodes: readonly NodeView[]; readonly at: number }>();

  /** Make it before the partition's first checkpoint, and close it before the last. */
  constructor(context: FleetContext, options: TaskIncidentsOptions, partition: Partition, number: number) {
    this.#context = context;
    this.#options = options;
    this.#partition = partition;
    this.feed = new Feed(number, randomId(context.random));
    this.evaluator = number === INCIDENTS_PARTITION ? new Evaluator(partition, options) : undefined;
    observe(partition, (observation, now) => {
      const saved = this.evaluator?.save();
      const committed = (): void => {
        this.feed.add(observation, now);
        saved?.committed?.();
      };
      return { ...saved, committed };
    });
  }

  /** Asks twice in each interval, so that a fleet adds half an interval at most to the time that a fault takes to show. */
  async run(signal: AbortSignal): Promise<void> {
    const { evaluator } = this;
    const logOnce = new LogOnce(this.#context.log);
    while (evaluator && !signal.aborted) {
      try {
        const survey = await this.#survey(evaluator.cursors);
        if (signal.aborted) return;
        evaluator.evaluate(survey);
        if (evaluator.hasNews) await this.#partition.checkpoint();
        logOnce.ended("incidents");
      } catch (error) {
        if (signal.aborted) return;
        logOnce.began("incidents", "incidents cannot be worked out", { fields: { cause: messageOf(error) } });
      }
      await pause(this.#context.clock, Math.max(LEAST_POLL_MS, this.#options.interval / 2), signal);
    }
  }

  close(): void {
    this.evaluator?.close();
  }

  async #survey(taken: FeedQuestion["cursors"]): Promise<Survey> {
    const { askFleet, partitions, interval } = this.#options;
    const unknown = Array.from({ length: partitions() }, (_, number) => number).filter((one) => !this.#nodes.has(one));
    const { items, missing, lagMs } = await askFleet({ cursors: taken, unknown });
    const now = this.#context.clock.elapsed();
    const feeds = items.flatMap(({ feed }) => feed ?? []);
    for (const { partition, nodes } of feeds) {
      this.#nodes.set(partition, { nodes: nodes ?? this.#nodes.get(partition)?.nodes ?? [], at: now });
    }
    for (const [partition, { at }] of this.#nodes) if (now - at > NODES_KEPT_MS) this.#nodes.delete(partition);
    const traffic = feeds.flatMap((feed) => feed.traffic);
    return {
      nodes: [...this.#nodes.values()].flatMap(({ nodes }) => nodes),
      traffic: lagMs > LATE_AFTER_MS + interval ? traffic.map(asBacklog) : traffic,
      sinks: items.flatMap(({ sinks }) => sinks),
      missing,
      isBehind: lagMs > BEHIND_MS + interval,
      cursors: { ...taken, ...Object.fromEntries(feeds.map(({ partition, cursor }) => [partition, cursor])) },
    };
  }
}
