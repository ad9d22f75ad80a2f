import type { Readable } from "node:stream";
import { LogOnce, messageOf, OutturnError } from "@outturn/model";
import type { ExposedLedger } from "../deliver/snapshot-lists.ts";
import type { LedgerView } from "../ledger/query/select.ts";
import { snapshotOf } from "../ledger/state/snapshot.ts";
import { decodeExport, type Export } from "../otlp/decode-protobuf.ts";
import type { Intake, Receipt } from "../otlp/intake.ts";
import { writeArchive } from "../store/backup/archive.ts";
import { discard } from "../store/discard.ts";
import { Journal } from "../store/journal.ts";
import { isHeldBack } from "../store/restored.ts";
import type { Change, CopyableStore, Store } from "../store/store.ts";
import type { OwnMetrics } from "../telemetry/own-metrics.ts";
import { openParts, Partition, type PartitionOptions, type PartitionParts } from "./partition.ts";
import { recoveryContributor } from "./recovery.ts";

const CHECKPOINT_AFTER_REPLAY_MS = 1;

/**
 * The single gateway's front. An export is counted only after it is in the journal, and in the journal's order, so a
 * replay after a crash restores every count that a query has seen.
 */
export class JournalPartition extends Partition implements Intake {
  readonly #options: PartitionOptions;
  readonly #journal: Journal;
  readonly #logOnce: LogOnce;

  /** Takes the store over: it is closed with the partition, or at once if the partition cannot be opened. */
  static open(store: Store, options: PartitionOptions): Promise<JournalPartition> {
    return openParts({ store, label: undefined, options }, async (parts) => {
      const partition = new JournalPartition(parts);
      await partition.#replay();
      return partition;
    });
  }

  private constructor(parts: PartitionParts) {
    super(parts);
    this.#options = parts.options;
    this.#logOnce = new LogOnce(parts.options.log);
    this.#journal = new Journal(parts.store, parts.ledger.offset);
  }

  async ingest(request: Uint8Array): Promise<Receipt> {
    if (this.isClosing) throw new OutturnError("OUTTURN_UNAVAILABLE", "The gateway is stopping.");
    // Refuse until a checkpoint succeeds. Only a checkpoint trims the journal, which would otherwise keep growing.
    const storeFailure = this.trouble();
    if (storeFailure) throw this.#refusal("store", storeFailure);
    if (this.pendingBytes > 0 && this.pendingBytes + request.length > this.#options.limits.pending) {
      throw this.#refusal("overload", "The gateway is behind: more exports are waiting than limits.pending allows.");
    }
    const decoded = decodeExport(request);
    if (decoded.reports.length > 0) {
      this.pendingBytes += request.length;
      try {
        await this.#journalAndCount(request, decoded);
      } catch (error) {
        throw this.#refusal("store", messageOf(error));
      } finally {
        this.pendingBytes -= request.length;
      }
      discard([decoded.points.cells]);
    }
    this.telemetry.rejected(decoded.rejections);
    return decoded.rejections.receipt();
  }

  override snapshots(): ExposedLedger[] {
    if (!isHeldBack(this.store)) return super.snapshots();
    const withoutTotals = { ...this.ledger.checkpointed, nodes: [], sums: [] };
    return [{ snapshot: snapshotOf(withoutTotals, this.#options.ownMetrics), partition: undefined }];
  }

  /** Every acknowledged export is in the copy, either in the checkpoint or in the journal. */
  backup(): Readable {
    return writeArchive((this.store as CopyableStore).copy(), this.clock.now());
  }

  protected override queryView(): LedgerView {
    return this.ledger.liveView();
  }

  protected override publishedOwnMetrics(): OwnMetrics {
    return this.#options.ownMetrics;
  }

  protected override trimInput(offset: number): Change[] {
    return this.#journal.trim(offset);
  }

  protected override onStoreFailure(reason: string): void {
    this.#logOnce.began("store", "refusing exports until the store works again", {
      level: "error",
      fields: { reason },
    });
  }

  protected override onStoreWorks(): void {
    this.#logOnce.ended("store", "the store works again");
  }

  async #replay(): Promise<void> {
    const checkpointed = this.ledger.offset;
    for (const { request, arrival, offset } of this.#journal.replay()) {
      await this.count(decodeExport(request), arrival, offset);
    }
    // Checkpoint right after a replay. Otherwise a crash loop would never trim the journal.
    await this.start(this.ledger.offset > checkpointed ? CHECKPOINT_AFTER_REPLAY_MS : this.#options.interval);
    const { store, ledger } = this;
    const recover = recoveryContributor({ ...this.#options, store, ledger, position: () => this.outboxPosition });
    if (recover) this.contribute(recover);
  }

  #journalAndCount(request: Uint8Array, decoded: Export): Promise<void> {
    const arrival = this.timeline.now();
    // The append starts outside the queue, so that exports which arrive together share one disk write.
    const appended = this.#journal.append(request, arrival);
    appended.catch((error: unknown) => this.storeFailed(error));
    return this.enqueue(async () => this.count(decoded, arrival, await appended));
  }

  #refusal(reason: "overload" | "store", message: string): OutturnError {
    this.telemetry.refused(reason);
    return new OutturnError("OUTTURN_UNAVAILABLE", message);
  }
}
