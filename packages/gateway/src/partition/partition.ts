import {
  type HealthRecord,
  type Log,
  METRICS,
  messageOf,
  OutturnError,
  type SeriesValue,
  type Snapshot,
} from "@outturn/model";
import type { Exposed, NamedSink } from "@outturn/sinks";
import { Delivery } from "../deliver/delivery.ts";
import type { SinkStatus } from "../deliver/status.ts";
import { Ledger, type LedgerOptions, type Reading } from "../ledger/ledger.ts";
import type { NodeStatus, Reader, Row, Selection, Table } from "../ledger/reader.ts";
import { snapshotOf } from "../ledger/state/snapshot.ts";
import { decodeExport, type Export } from "../otlp/decode-protobuf.ts";
import type { Intake, Receipt } from "../otlp/intake.ts";
import { Journal } from "../store/journal.ts";
import { openStore } from "../store/lmdb-store.ts";
import type { Change, Store } from "../store/store.ts";
import type { OwnMetrics } from "../telemetry/own-metrics.ts";
import { Pace } from "../time/time-slicer.ts";
import { MINUTE } from "../time/units.ts";
import { LedgerMetrics } from "./partition-metrics.ts";

/** How soon a checkpoint that could not be written is tried again. */
const RETRY_MS = 1000;

export interface PartitionOptions extends LedgerOptions {
  /** Open already, and left open. */
  readonly sinks: readonly NamedSink[];
  readonly outboxLimit: number;
  readonly ownMetrics: OwnMetrics;
  readonly log: Log;
  /**
   * Its number in a fleet. There Kafka is the journal, exports come in by `take`, and queries see only what a
   * checkpoint has committed. The gateway's own metrics are left to its partition with no number.
   */
  readonly partition?: string | undefined;
  /** With a clock of its own, a partition has no timer, and its owner calls `checkpoint`. */
  readonly clock?: (() => number) | undefined;
}

/** What another part of the gateway adds to a checkpoint. All of it is committed with that checkpoint, or none. */
export interface Contribution {
  readonly records?: readonly Omit<HealthRecord, "v" | "id">[];
  readonly readings?: readonly Reading[];
  readonly ended?: readonly SeriesValue[];
  readonly changes?: readonly Change[];
  readonly committed?: (() => void) | undefined;
}

/** Asked at the start of every checkpoint, with the node list as it then stands. */
export type Contributor = (now: number, nodes: readonly NodeStatus[]) => Contribution | Promise<Contribution>;

/**
 * One ledger with its journal and its outbox. An export is counted only after it is in the journal, and exports are
 * counted in the journal's order, so a replay after a crash arrives at whatever a reader has seen.
 */
export class Partition implements Intake, Reader {
  readonly store: Store;
  readonly #options: PartitionOptions;
  readonly #clock: () => number;
  readonly #ledger: Ledger;
  readonly #journal: Journal;
  /** The gateway's own metrics, if it is this partition that shows them. */
  readonly #shown: OwnMetrics | undefined;
  readonly #delivery: Delivery;
  readonly #metrics: LedgerMetrics;
  readonly #contributors: Contributor[] = [];
  readonly #pace = new Pace();
  /** Exports are counted, and checkpoints cut, one at a time. */
  #turn: Promise<unknown> = Promise.resolve();
  #checkpointing: Promise<void> = Promise.resolve();
  #tidying: Promise<void> | undefined;
  #closing: Promise<void> | undefined;
  #timer: NodeJS.Timeout | undefined;
  /** A checkpoint that is cut and not yet on disk. No other is cut until it is. */
  #uncommitted: { readonly changes: readonly Change[]; readonly committed: () => void } | undefined;
  #trouble: string | undefined;
  #pendingBytes = 0;
  #checkpointSeconds = 0;
  #tidiedAt = 0;

  /** Takes the store over: it is closed with the partition, or at once if the partition cannot be opened. */
  static async open(store: Store, options: PartitionOptions): Promise<Partition> {
    let delivery: Delivery | undefined;
    try {
      const ledger = new Ledger(store, options);
      delivery = await Delivery.open({ ...options, store, limit: options.outboxLimit });
      const partition = new Partition(store, ledger, delivery, options);
      await partition.#replay();
      return partition;
    } catch (error) {
      await delivery?.close(0);
      await store.close();
      throw error;
    }
  }

  private constructor(store: Store, ledger: Ledger, delivery: Delivery, options: PartitionOptions) {
    this.store = store;
    this.#options = options;
    this.#clock = options.clock ?? Date.now;
    this.#ledger = ledger;
    this.#delivery = delivery;
    this.#journal = new Journal(store, ledger.offset);
    this.#shown = this.#inFleet ? undefined : options.ownMetrics;
    this.#metrics = new LedgerMetrics(options.ownMetrics, options.partition, () => ({
      ...ledger.sizes,
      pending: this.#pendingBytes,
      checkpoint: this.#checkpointSeconds,
    }));
  }

  /** The offset that `take` was last given. */
  get offset(): number {
    return this.#ledger.offset;
  }

  async ingest(request: Uint8Array): Promise<Receipt> {
    if (this.#closing) throw new OutturnError("OUTTURN_UNAVAILABLE", "The gateway is stopping.");
    // Until a checkpoint gets through, since a journal that cannot be trimmed must not go on growing.
    if (this.#trouble) throw this.#refusal("store", this.#trouble);
    if (this.#pendingBytes > 0 && this.#pendingBytes + request.length > this.#options.limits.pending) {
      throw this.#refusal("overload", "The gateway is behind: more exports are waiting than limits.pending allows.");
    }
    const decoded = decodeExport(request);
    if (decoded.reports.length > 0) {
      this.#pendingBytes += request.length;
      try {
        await this.#journalAndCount(request, decoded);
      } catch (error) {
        throw this.#refusal("store", messageOf(error));
      } finally {
        this.#pendingBytes -= request.length;
      }
    }
    this.#metrics.rejected(decoded.rejections);
    return decoded.rejections.receipt();
  }

  /** Counts an export that is durable elsewhere. The next checkpoint holds the offset together with its counts. */
  take(request: Uint8Array, offset: number): Promise<void> {
    return this.#inTurn(async () => {
      if (this.#pace.due) await this.#pace.rest();
      const decoded = decodeExport(request);
      this.#metrics.counted(this.#ledger.count(decoded, this.#clock(), offset));
      this.#metrics.rejected(decoded.rejections);
    });
  }

  async nodes(): Promise<NodeStatus[]> {
    return this.#ledger.nodes(this.#clock());
  }

  async metrics(): Promise<string[]> {
    const own = Object.keys(this.#shown?.descriptions ?? {});
    return [...new Set([...this.#ledger.metrics(), METRICS.nodeSilent, ...own])].sort();
  }

  select(selection: Selection): Promise<Row[]> {
    const own = this.#shown && Object.hasOwn(this.#shown.descriptions, selection.metric) ? this.#shown.series() : [];
    return this.#ledger.select(selection, own, this.#clock(), this.#inFleet);
  }

  async tables(selection: Selection): Promise<Table[]> {
    return [await this.#ledger.table(selection, this.#clock(), this.#inFleet)];
  }

  /** The totals of the last committed checkpoint. They stay as they are for as long as the snapshot is held. */
  snapshot(): Snapshot {
    return snapshotOf(this.#ledger.settled, this.#shown);
  }

  snapshots(): Exposed[] {
    return [{ snapshot: this.snapshot(), partition: this.#options.partition }];
  }

  sinks(): SinkStatus[] {
    return this.#delivery.status();
  }

  /** Why exports are being refused, if they are. */
  trouble(): string | undefined {
    return this.#trouble;
  }

  contribute(contributor: Contributor): void {
    this.#contributors.push(contributor);
  }

  /** Checkpoints the ledger, appends a batch to the outbox and trims the journal. A failure shows in `trouble`. */
  checkpoint(): Promise<void> {
    this.#checkpointing = this.#checkpointing.then(() => this.#checkpoint());
    return this.#checkpointing;
  }

  close(): Promise<void> {
    this.#closing ??= (async () => {
      clearTimeout(this.#timer);
      if (this.#trouble) await this.checkpoint();
      await this.checkpoint();
      await this.#release(this.#delivery.close());
    })();
    return this.#closing;
  }

  /** Stops at once, with no last checkpoint or send, for a partition that another gateway may have by now. */
  abandon(): Promise<void> {
    clearTimeout(this.#timer);
    const stopped = this.#delivery.close(0);
    this.#closing ??= this.#release(stopped);
    return this.#closing;
  }

  get #inFleet(): boolean {
    return this.#options.partition !== undefined;
  }

  async #release(delivered: Promise<void>): Promise<void> {
    await Promise.allSettled([this.#checkpointing, this.#turn, this.#tidying, delivered]);
    this.#metrics.close();
    await this.store.close();
  }

  async #replay(): Promise<void> {
    const checkpointed = this.#ledger.offset;
    for (const { request, arrival, offset } of this.#journal.replay()) {
      this.#metrics.counted(this.#ledger.count(decodeExport(request), arrival, offset));
      if (this.#pace.due) await this.#pace.rest();
    }
    this.#ledger.resume(this.#clock());
    // At once after a crash, or one that came sooner than the interval each time would let the journal grow for good.
    this.#schedule(this.#ledger.offset > checkpointed ? 0 : this.#options.interval);
  }

  #journalAndCount(request: Uint8Array, decoded: Export): Promise<void> {
    const arrival = this.#clock();
    const appended = this.#journal.append(request, arrival);
    appended.catch((error: unknown) => this.#setTrouble(messageOf(error)));
    return this.#inTurn(async () => {
      const offset = await appended;
      if (this.#pace.due) await this.#pace.rest();
      this.#metrics.counted(this.#ledger.count(decoded, arrival, offset));
    });
  }

  #inTurn<T>(work: () => Promise<T>): Promise<T> {
    const result = this.#turn.then(work);
    this.#turn = result.catch(() => {});
    return result;
  }

  #schedule(delay: number): void {
    const { clock, interval } = this.#options;
    if (clock || this.#closing) return;
    this.#timer = setTimeout(async () => {
      const began = performance.now();
      await this.checkpoint().catch((error: unknown) => {
        // Thrown outside any promise, so that it ends the process whoever listens for rejections.
        process.nextTick(() => {
          throw error;
        });
      });
      // When checkpoints take longer than the interval, exports still get as much time as they do.
      const took = performance.now() - began;
      this.#schedule(
        this.#trouble ? Math.min(interval, RETRY_MS) : Math.max(interval - took, Math.min(took, interval)),
      );
    }, delay);
  }

  async #checkpoint(): Promise<void> {
    const began = performance.now();
    // A cut that throws is half done, and no later one may follow it. The next start recovers from the journal.
    const uncommitted = this.#uncommitted ?? (await this.#inTurn(() => this.#cut()));
    this.#uncommitted = uncommitted;
    try {
      await this.store.commit(uncommitted.changes);
    } catch (error) {
      this.#setTrouble(messageOf(error));
      return;
    }
    this.#uncommitted = undefined;
    this.#setTrouble(undefined);
    uncommitted.committed();
    this.#checkpointSeconds = (performance.now() - began) / 1000;
    this.#tidying ??= this.#tidy().finally(() => {
      this.#tidying = undefined;
    });
  }

  async #cut(): Promise<{ changes: Change[]; committed: () => void }> {
    const ledger = this.#ledger;
    const now = this.#clock();
    const draft = this.#delivery.draft({
      time: now,
      describe: (metric) => ledger.describe(metric),
      startOf: (cluster, node) => ledger.startOf(cluster, node) ?? now,
    });
    const contributions = await Promise.all(
      this.#contributors.map((contributor) => contributor(now, ledger.nodes(now))),
    );
    const pace = new Pace();
    for (const { records = [], readings = [], ended = [] } of contributions) {
      for (const series of ended) draft.end(series);
      for (const record of records) draft.health(record);
      for (const reading of readings) {
        ledger.set(reading);
        if (pace.due) await pace.rest();
      }
    }
    const { writes, committed } = await ledger.cut(now, draft);
    const contributed = contributions.flatMap(({ changes = [] }) => changes);
    const trimmed = this.#inFleet ? [] : this.#journal.trim(ledger.offset);
    return {
      changes: writes.concat(contributed, this.#delivery.append(draft), trimmed),
      committed: () => {
        committed();
        this.#delivery.committed(() => this.snapshot());
        for (const contribution of contributions) contribution.committed?.();
      },
    };
  }

  async #tidy(): Promise<void> {
    if (Math.abs(this.#clock() - this.#tidiedAt) < MINUTE) return;
    this.#tidiedAt = this.#clock();
    try {
      while (!this.#closing && (await this.#ledger.tidy(this.#clock())));
    } catch (error) {
      this.#options.log.warn({ reason: messageOf(error) }, "old window slots could not be merged");
    }
  }

  #setTrouble(trouble: string | undefined): void {
    const { log } = this.#options;
    if (trouble && !this.#trouble && !this.#inFleet)
      log.error({ reason: trouble }, "refusing exports until the store works again");
    if (!trouble && this.#trouble) log.info({}, "the store works again");
    this.#trouble = trouble;
  }

  #refusal(reason: "overload" | "store", message: string): OutturnError {
    this.#metrics.refused(reason);
    return new OutturnError("OUTTURN_UNAVAILABLE", message);
  }
}

/** Opens the partition whose store is in the folder `data`. */
export async function openPartition(options: PartitionOptions & { readonly data: string }): Promise<Partition> {
  return Partition.open(await openStore(options.data), options);
}
