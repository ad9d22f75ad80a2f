import { type HealthEntry, type Log, messageOf, OutturnError } from "@outturn/model";
import type { Clock } from "@outturn/runtime";
import type { NodeStatus } from "../ledger/reader.ts";
import type { Intake, Receipt } from "../otlp/intake.ts";
import type { Contribution, Partition } from "../partition/partition.ts";
import { parseJson } from "../store/checkpoint.ts";
import { TimeSlicer } from "../time/time-slicer.ts";
import { DAY, MINUTE } from "../time/units.ts";
import { sweep, WHOLE_NODE } from "./absence.ts";
import { decodeReports, type HealthReport } from "./decode-logs.ts";
import { matcher, syntheticEntry } from "./entry.ts";
import { HealthState, type NodeHealth, nodeKey } from "./health-state.ts";
import { HealthHistory, placed } from "./history.ts";
import { randomId } from "./random-id.ts";
import type { CurrentEntry, HealthFilter, HealthReader, HistoryQuestion, StoredEntry } from "./reader.ts";
import { ManualRuns } from "./runs.ts";

/** Results that are stored but not yet in a checkpoint. A restart replays them to rebuild their status changes. */
const JOURNAL = "health-journal";
/** How many of its own entries the gateway holds while the store cannot be written. */
const MOST_UNSAVED = 10_000;
const CLOCK_SETTLES_MS = 10 * MINUTE;

export interface ResultsOptions {
  readonly retentionMs: number;
  readonly log: Log;
  readonly clock: Clock;
  readonly random: () => number;
}

type HealthHost = Pick<Partition, "store" | "contribute" | "nodes" | "trouble" | "timeline" | "namespaceInCluster">;

/** The health results of one partition's nodes: their history, their latest state, and what the sinks get of them. */
export class HealthResults implements Intake, HealthReader {
  readonly #partition: HealthHost;
  readonly #options: ResultsOptions;
  readonly #clock: Clock;
  readonly #openedAt: number;
  readonly #history: HealthHistory;
  readonly #state: HealthState;
  readonly #runs = new ManualRuns();
  #journalled: string[] = [];
  #unsaved: StoredEntry[] = [];
  #expiring: Promise<void> | undefined;
  #expiredAt = 0;
  #closed = false;

  /** Make it before the partition's first checkpoint, and close it before the partition. */
  constructor(partition: HealthHost, options: ResultsOptions) {
    this.#partition = partition;
    this.#options = options;
    this.#clock = options.clock;
    this.#openedAt = partition.timeline.now();
    this.#history = new HealthHistory(partition.store);
    this.#state = new HealthState(partition.store);
    for (const { key, value } of partition.store.range(JOURNAL))
      this.#take(key, ...parseJson<[HealthReport, number]>(value));
    partition.contribute((_, nodes) => this.#prepareCheckpoint(nodes));
  }

  /** Takes an ExportLogsServiceRequest, and resolves once its results are durable. */
  async ingest(request: Uint8Array): Promise<Receipt> {
    const trouble = this.#closed ? "The gateway is stopping." : this.#partition.trouble();
    if (trouble) throw new OutturnError("OUTTURN_UNAVAILABLE", trouble);
    const { timeline } = this.#partition;
    const arrival = timeline.now();
    const reasons = new Set<string>();
    let rejectedPoints = 0;
    const reject = (reason: string): void => {
      rejectedPoints++;
      reasons.add(reason);
    };
    const fresh: (StoredEntry & { report: HealthReport })[] = [];
    for (const report of decodeReports(request, reject, this.#partition.namespaceInCluster)) {
      const rejection = this.#rejectionOf(report.entry, timeline.dateOf(arrival));
      const stored = placed(report.entry, report.id);
      if (rejection) reject(rejection);
      else if (!this.#history.has(stored)) fresh.push({ ...stored, report });
    }
    if (fresh.length > 0) {
      const journal = fresh.map(({ cursor, report }) => ({
        table: JOURNAL,
        key: cursor,
        value: Buffer.from(JSON.stringify([report, arrival])),
      }));
      await this.#partition.store.commit(this.#history.add(fresh).concat(journal));
      for (const { cursor, report } of fresh) this.#take(cursor, report, arrival);
    }
    return { rejectedPoints, message: [...reasons].join(" ") };
  }

  /** Takes the gateway's checks of itself. They show at once, since they may be saying that the store has failed. */
  recordOwn(entries: readonly HealthEntry[]): Promise<void> {
    for (const entry of entries) this.#state.set(entry, true);
    return this.#save(entries);
  }

  async latest(filter: HealthFilter): Promise<CurrentEntry[]> {
    const fits = matcher(filter);
    const standings = (await this.#present()).flatMap(([{ plugins }]) => [...plugins.values()]);
    return standings.filter(({ entry }) => fits(entry)).map(({ entry, since }) => ({ ...entry, since }));
  }

  async startups(filter: HealthFilter): Promise<HealthEntry[]> {
    const standings = (await this.#present()).flatMap(([{ plugins }]) => [...plugins.values()]);
    return standings.flatMap(({ startup }) => startup ?? []).filter(matcher(filter));
  }

  async history(question: HistoryQuestion): Promise<StoredEntry[]> {
    const from = Math.max(question.from ?? 0, this.#clock.now() - this.#options.retentionMs);
    return this.#history.page({ ...question, from });
  }

  async owing(run: string): Promise<number> {
    const asked = (await this.#present()).filter(([node, state]) => isAsked(node) && state !== "silent");
    return asked.filter(([{ cluster, node }]) => !this.#runs.isComplete(run, nodeKey(cluster, node))).length;
  }

  async settle(run: string, askedAt: number): Promise<HealthEntry[]> {
    const now = this.#clock.now();
    const answered: HealthEntry[] = [];
    const missing: HealthEntry[] = [];
    for (const [node, state] of await this.#present()) {
      const key = nodeKey(node.cluster, node.node);
      const entries = this.#runs.replyOf(run, key)?.entries;
      answered.push(...(entries?.values() ?? []));
      if (node.own || this.#runs.isComplete(run, key) || (!isAsked(node) && state !== "silent")) continue;
      const verdict = {
        indicator: "RED",
        triggerType: "Manual",
        statusCode: state === "silent" ? 503 : 504,
        requestTimestamp: new Date(askedAt).toISOString(),
        responseTime: Math.max(0, now - askedAt) / 1000,
        responseDescription: `The node ${state === "silent" ? "is silent and " : ""}did not reply to a manual check.`,
      } as const;
      for (const [id, { entry }] of node.plugins)
        if (!entries?.has(id)) missing.push(syntheticEntry(entry, now, verdict));
    }
    this.#runs.end(run);
    for (const entry of missing) this.#state.presume(entry);
    await this.#save(missing);
    return answered.concat(missing);
  }

  async close(): Promise<void> {
    this.#closed = true;
    await this.#expiring;
  }

  #rejectionOf(entry: HealthEntry, now: number): string | undefined {
    const time = Date.parse(entry.timestamp);
    if (time < now - this.#options.retentionMs) return "A result is older than health.retention.";
    // Retention would not delete it, and it would stay at the top of the history until that date.
    if (time > now + DAY) return "A result is dated more than a day ahead. Check the node's clock.";
    if (entry.pluginId === WHOLE_NODE) return `The plugin id ${WHOLE_NODE} is the gateway's own.`;
    return this.#state.hasRoomFor(entry) ? undefined : "There is no room for another plugin.";
  }

  #take(cursor: string, report: HealthReport, arrival: number): void {
    this.#state.report(report, arrival);
    this.#runs.note(report);
    this.#journalled.push(cursor);
  }

  /** The nodes that have not left, each with its state if it is listed. */
  async #present(): Promise<[NodeHealth, NodeStatus["state"] | undefined][]> {
    const states = byKey(await this.#partition.nodes());
    return [...this.#state.nodes].flatMap(([key, node]) => {
      const state = states.get(key)?.state;
      return state === "left" ? [] : [[node, state]];
    });
  }

  async #save(entries: readonly HealthEntry[]): Promise<void> {
    if (entries.length === 0) return;
    const stored = entries.map((entry) => placed(entry, randomId(this.#options.random)));
    await this.#partition.store.commit(this.#history.add(stored)).catch(() => {
      this.#unsaved = this.#unsaved.concat(stored).slice(-MOST_UNSAVED);
    });
  }

  async #prepareCheckpoint(nodes: readonly NodeStatus[]): Promise<Contribution> {
    const slicer = new TimeSlicer(this.#clock);
    const listed = byKey(nodes);
    const made = sweep(this.#state, listed, this.#partition.timeline, this.#openedAt);
    const { records, readings, changes } = this.#state.prepareCheckpoint((key) => listed.has(key));
    const history = this.#history.add(this.#unsaved);
    const trimmed = this.#journalled.map((key) => ({ table: JOURNAL, key, value: null }));
    this.#unsaved = [];
    this.#journalled = [];
    // Thousands of nodes may fall silent at once.
    for (let from = 0; from < made.length; from += 100) {
      if (slicer.due) await slicer.yield();
      history.push(
        ...this.#history.add(
          made.slice(from, from + 100).map((entry) => placed(entry, randomId(this.#options.random))),
        ),
      );
    }
    const committed = (): void => {
      this.#expiring ??= this.#expire().finally(() => {
        this.#expiring = undefined;
      });
    };
    return { records, readings, changes: changes.concat(history, trimmed), committed };
  }

  async #expire(): Promise<void> {
    const { retentionMs, log } = this.#options;
    const { timeline } = this.#partition;
    const now = timeline.now();
    // A host may boot with its clock far ahead. Queries hide what is past retention, so deleting it can wait.
    if (now - this.#openedAt < Math.min(CLOCK_SETTLES_MS, retentionMs)) return;
    if (now - this.#expiredAt < Math.min(MINUTE, retentionMs)) return;
    this.#expiredAt = now;
    const before = timeline.dateOf(now) - retentionMs;
    const slicer = new TimeSlicer(this.#clock);
    try {
      while (!this.#closed) {
        const changes = this.#history.expire(before);
        if (changes.length === 0) return;
        await this.#partition.store.commit(changes);
        if (slicer.due) await slicer.yield();
      }
    } catch (error) {
      log.warn({ reason: messageOf(error) }, "old health results could not be deleted");
    }
  }
}

function byKey(nodes: readonly NodeStatus[]): Map<string, NodeStatus> {
  return new Map(nodes.map((status) => [nodeKey(status.cluster, status.node), status]));
}

/** Whether a node has checks that a trigger would run. */
function isAsked({ own, plugins }: NodeHealth): boolean {
  return !own && plugins.size > Number(plugins.has(WHOLE_NODE));
}
