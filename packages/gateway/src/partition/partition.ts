import { type HealthRecord, type Log, METRICS, messageOf, type SeriesValue, type SinkStatus } from "@outturn/model";
import { type Clock, reclaimer } from "@outturn/runtime";
import type { NamedSink } from "@outturn/sinks";
import { Delivery } from "../deliver/delivery.ts";
import type { ExposedLedger } from "../deliver/snapshot-lists.ts";
import { type GaugeReading, Ledger, type LedgerOptions } from "../ledger/ledger.ts";
import type { LedgerView } from "../ledger/query/select.ts";
import type { NodeStatus, Reader, Row, Selection, Table } from "../ledger/reader.ts";
import { type CheckpointedState, type LedgerSnapshot, snapshotOf } from "../ledger/state/snapshot.ts";
import type { Timeline } from "../ledger/state/timeline.ts";
import type { Export } from "../otlp/decode-protobuf.ts";
import type { Change, Store } from "../store/store.ts";
import type { OwnMetrics } from "../telemetry/own-metrics.ts";
import { TimeSlicer } from "../time/time-slicer.ts";
import { MINUTE } from "../time/units.ts";
import { CrowdWarnings } from "./crowd-warnings.ts";
import type { IdleFilter } from "./idle-filter.ts";
import { PartitionMetrics } from "./partition-metrics.ts";
import { toBoth, type Watcher } from "./watcher.ts";

/** How soon a checkpoint that could not be written is tried again. */
const RETRY_MS = 1000;

/** Much more than the exports in flight hold. One that outlived two collections would wait for a full one. */
const MOST_GARBAGE_BYTES = 4 * 1024 * 1024;
const reclaim = reclaimer(MOST_GARBAGE_BYTES);

export interface PartitionOptions extends LedgerOptions {
  /** The caller opens and closes them. */
  readonly sinks: readonly NamedSink[];
  readonly outboxLimit: number;
  readonly ownMetrics: OwnMetrics;
  readonly log: Log;
  /** Gives a number from 0 up to 1, for the jitter of retries. */
  readonly random: () => number;
}

/** What another part of the gateway adds to a checkpoint. All of it is committed with that checkpoint, or none. */
export interface Contribution {
  readonly records?: readonly Omit<HealthRecord, "v" | "id">[];
  readonly readings?: readonly GaugeReading[];
  readonly ended?: readonly SeriesValue[];
  readonly changes?: readonly Change[];
  readonly committed?: (() => void) | undefined;
}

/** Called at the start of every checkpoint, with the date and the current node list. Ages go by `Partition.timeline`. */
export type Contributor = (now: number, nodes: readonly NodeStatus[]) => Contribution | Promise<Contribution>;

/** What the core is built from. `openParts` makes it. */
export interface PartitionParts {
  readonly store: Store;
  readonly ledger: Ledger;
  readonly delivery: Delivery;
  /** The value of the `partition` attribute on its metrics and batches. It is only ever a label. */
  readonly label: string | undefined;
  readonly options: PartitionOptions;
}

interface PreparedCheckpoint {
  readonly changes: readonly Change[];
  readonly committed: () => void;
}

/** Loads the ledger and the outbox, and has `start` build a front on them. If anything fails, the store is closed. */
export async function openParts<Front>(
  { store, label, options }: Pick<PartitionParts, "store" | "label" | "options">,
  start: (parts: PartitionParts) => Promise<Front>,
): Promise<Front> {
  let delivery: Delivery | undefined;
  try {
    const ledger = new Ledger(store, options);
    const stored = (): LedgerSnapshot => snapshotOf(ledger.checkpointed, undefined);
    delivery = await Delivery.open({ ...options, store, stored, partition: label, limitBytes: options.outboxLimit });
    return await start({ store, ledger, delivery, label, options });
  } catch (error) {
    await delivery?.close(0);
    await store.close();
    throw error;
  }
}

/**
 * The core of a partition: one ledger and one outbox, checkpointed together in one store. A front makes exports
 * durable and hands them to `count` in the order of their offsets. The fronts are JournalPartition and OffsetPartition.
 */
export abstract class Partition implements Reader {
  readonly store: Store;
  /** The time by which ages are measured. It is stored, and does not step with the date. */
  readonly timeline: Timeline;
  protected readonly ledger: Ledger;
  protected readonly clock: Clock;
  protected readonly telemetry: PartitionMetrics;
  /** The size of the exports that a front has accepted and not yet counted. */
  protected pendingBytes = 0;
  /** Without one, every checkpoint is written. */
  protected readonly idleFilter: IdleFilter | undefined;
  readonly #options: PartitionOptions;
  readonly #label: string | undefined;
  readonly #delivery: Delivery;
  readonly #contributors: Contributor[] = [];
  readonly #slicer: TimeSlicer;
  readonly #warnings: CrowdWarnings;
  /** The tail of the queue in which exports are counted, and checkpoints prepared, one at a time. */
  #lastTask: Promise<unknown> = Promise.resolve();
  #checkpointing: Promise<void> = Promise.resolve();
  #watcher: Watcher | undefined;
  #compacting: Promise<void> | undefined;
  #closing: Promise<void> | undefined;
  #cancelTimer = (): void => {};
  /** A checkpoint that is prepared and not yet on disk. No other is prepared until it is. */
  #uncommitted: PreparedCheckpoint | undefined;
  #storeFailure: string | undefined;
  #checkpointSeconds = 0;
  #compactedAt = 0;

  protected constructor({ store, ledger, delivery, label, options }: PartitionParts) {
    this.store = store;
    this.ledger = ledger;
    this.timeline = ledger.timeline;
    this.clock = options.clock;
    this.#options = options;
    this.#label = label;
    this.#delivery = delivery;
    this.#warnings = new CrowdWarnings(options.log, options.clock);
    this.#slicer = new TimeSlicer(options.clock);
    this.telemetry = new PartitionMetrics(options.ownMetrics, label, () => ({
      ...ledger.sizes,
      pending: this.pendingBytes,
      checkpoint: this.#checkpointSeconds,
    }));
  }

  /** The counts that queries may see. It must hold none that a crash could take back. */
  protected abstract queryView(): LedgerView;

  /** The gateway's own metrics, if this partition publishes them. */
  protected abstract publishedOwnMetrics(): OwnMetrics | undefined;

  /** The changes that discard the front's input up to an offset. They are committed with the checkpoint that holds it. */
  protected abstract trimInput(offset: number): Change[];

  /** Called after each write that fails. */
  protected abstract onStoreFailure(reason: string): void;

  /** Called after each checkpoint that is committed. */
  protected abstract onStoreWorks(): void;

  async nodes(): Promise<NodeStatus[]> {
    return this.ledger.nodes(this.timeline.now());
  }

  async metrics(): Promise<string[]> {
    const own = Object.keys(this.publishedOwnMetrics()?.descriptions ?? {});
    return [...new Set([...this.ledger.metrics(), METRICS.nodeSilent, ...own])].sort();
  }

  select(selection: Selection): Promise<Row[]> {
    const own = this.publishedOwnMetrics();
    const ownSeries = own && Object.hasOwn(own.descriptions, selection.metric) ? own.series() : [];
    return this.ledger.select(this.queryView(), selection, ownSeries, this.timeline.now());
  }

  async tables(selection: Selection): Promise<Table[]> {
    return [await this.ledger.table(this.queryView(), selection, this.timeline.now())];
  }

  /** The totals of the last committed checkpoint. They do not change while the snapshot is held. */
  snapshot(): LedgerSnapshot {
    return snapshotOf(this.ledger.checkpointed, this.publishedOwnMetrics());
  }

  snapshots(): ExposedLedger[] {
    return [{ snapshot: this.snapshot(), partition: this.#label }];
  }

  sinks(): SinkStatus[] {
    return this.#delivery.status();
  }

  get namespaceInCluster(): boolean {
    return this.#options.namespaceInCluster === true;
  }

  /** Why the store cannot be written, or undefined while it works. */
  trouble(): string | undefined {
    return this.#storeFailure;
  }

  contribute(contributor: Contributor): void {
    this.#contributors.push(contributor);
  }

  /** Sets the one watcher, which is made from the last checkpoint. Call it before the next. */
  watch(make: (checkpointed: CheckpointedState) => Watcher): void {
    this.#watcher = make(this.ledger.checkpointed);
  }

  /** Commits the ledger's changes and the next batch of the outbox in one transaction. A failure shows in `trouble`. */
  checkpoint(): Promise<void> {
    this.#checkpointing = this.#checkpointing.then(() => this.#checkpoint());
    return this.#checkpointing;
  }

  /** Takes a last checkpoint, gives the sinks a few seconds, and closes the store. */
  close(): Promise<void> {
    this.#closing ??= (async () => {
      this.#cancelTimer();
      // The checkpoint that failed goes first, and does not hold what was counted after it.
      if (this.#storeFailure) await this.checkpoint();
      await this.checkpoint();
      await this.#release(this.#delivery.close());
    })();
    return this.#closing;
  }

  /** Stops at once, with no last checkpoint or send, because another gateway may own the partition by now. */
  abandon(): Promise<void> {
    this.#cancelTimer();
    const stopped = this.#delivery.close(0);
    this.#closing ??= this.#release(stopped);
    return this.#closing;
  }

  protected get isClosing(): boolean {
    return this.#closing !== undefined;
  }

  /** Where the next batch goes in the outbox. */
  protected get outboxPosition(): number {
    return this.#delivery.position;
  }

  /** Runs a task after all earlier ones, and never while a checkpoint is being prepared. */
  protected enqueue<T>(task: () => Promise<T>): Promise<T> {
    const result = this.#lastTask.then(task);
    this.#lastTask = result.catch(() => {});
    return result;
  }

  /** Adds a durable export to the ledger. Call it from a task given to `enqueue`, or before `start`. */
  protected async count(decoded: Export, arrival: number, offset: number): Promise<void> {
    if (this.#slicer.due) await this.#slicer.yield();
    const tally = this.ledger.count(decoded, arrival, offset);
    this.telemetry.counted(tally);
    this.#warnings.note(tally, decoded.rejections);
    reclaim(decoded.points.wire.bytes.length);
  }

  /** Starts the checkpoint timer. A front calls it once, after it has replayed its input. */
  protected async start(firstCheckpointMs: number): Promise<void> {
    const changes = this.ledger.resume();
    if (changes.length > 0) await this.store.commit(changes).catch((error: unknown) => this.storeFailed(error));
    this.#schedule(firstCheckpointMs);
  }

  protected storeFailed(error: unknown): void {
    this.#storeFailure = messageOf(error);
    this.onStoreFailure(this.#storeFailure);
  }

  async #release(delivered: Promise<void>): Promise<void> {
    await Promise.allSettled([this.#checkpointing, this.#lastTask, this.#compacting, delivered]);
    this.telemetry.close();
    await this.store.close();
  }

  #schedule(delayMs: number): void {
    if (this.#closing) return;
    const { interval } = this.#options;
    this.#cancelTimer = this.clock.after(delayMs, async () => {
      const began = this.clock.elapsed();
      await this.checkpoint().catch((error: unknown) => {
        // Throw outside any promise, so that the process ends even if something handles unhandled rejections.
        process.nextTick(() => {
          throw error;
        });
      });
      // A slow checkpoint is followed by a pause as long as itself, up to the interval, so counting is never starved.
      const tookMs = this.clock.elapsed() - began;
      const usualMs = Math.max(interval - tookMs, Math.min(tookMs, interval));
      this.#schedule(this.#storeFailure ? Math.min(interval, RETRY_MS) : usualMs);
    });
  }

  async #checkpoint(): Promise<void> {
    const began = this.clock.elapsed();
    // If preparing throws, the ledger is half saved, so every later checkpoint rejects too. A restart replays the input.
    const prepared = this.#uncommitted ?? (await this.enqueue(() => this.#prepare()));
    this.#uncommitted = prepared;
    try {
      await this.store.commit(prepared.changes);
    } catch (error) {
      this.storeFailed(error);
      return;
    }
    this.#uncommitted = undefined;
    this.onStoreWorks();
    this.#storeFailure = undefined;
    prepared.committed();
    this.#checkpointSeconds = (this.clock.elapsed() - began) / 1000;
    this.#compacting ??= this.#compactWindows().finally(() => {
      this.#compacting = undefined;
    });
  }

  async #prepare(): Promise<PreparedCheckpoint> {
    const { ledger } = this;
    const now = this.timeline.now();
    const date = this.timeline.dateOf(now);
    const draft = this.#delivery.draft({
      time: date,
      describe: (metric) => ledger.describe(metric),
      startOf: (cluster, node) => ledger.startOf(cluster, node) ?? date,
    });
    const nodes = ledger.nodes(now);
    const contributions = await Promise.all(this.#contributors.map((contributor) => contributor(date, nodes)));
    const slicer = new TimeSlicer(this.clock);
    for (const { records = [], readings = [], ended = [] } of contributions) {
      for (const series of ended) draft.end(series);
      for (const record of records) draft.health(record);
      for (const reading of readings) {
        ledger.set(reading);
        if (slicer.due) await slicer.yield();
      }
    }
    const watcher = this.#watcher;
    const { writes, committed } = await ledger.prepareCheckpoint(now, watcher ? toBoth(draft, watcher.changes) : draft);
    const isLate = ledger.takeBacklogs();
    const conclusion = watcher?.conclude({ now, nodes, isLate }) ?? {};
    for (const change of conclusion.incidents ?? []) draft.incident(change);
    const contributed = [...contributions, conclusion].flatMap(({ changes = [] }) => changes);
    const hasNews = writes.length > 1 || !draft.isEmpty || this.sinks().some(({ lag }) => lag.batches > 0);
    const isSkipped = this.idleFilter?.skips({ offset: ledger.offset, nodes, hasNews, contributed });
    return {
      changes: isSkipped ? [] : writes.concat(contributed, this.#delivery.append(draft), this.trimInput(ledger.offset)),
      committed: () => {
        committed();
        conclusion.committed?.();
        if (!isSkipped) this.#delivery.committed(() => this.snapshot());
        for (const contribution of contributions) contribution.committed?.();
      },
    };
  }

  async #compactWindows(): Promise<void> {
    if (this.timeline.now() - this.#compactedAt < MINUTE) return;
    this.#compactedAt = this.timeline.now();
    try {
      let hasMore = true;
      while (hasMore && !this.#closing) hasMore = await this.ledger.compactWindows(this.timeline.now());
    } catch (error) {
      this.#options.log.warn({ reason: messageOf(error) }, "old window slots could not be merged");
    }
  }
}
