import type { LedgerView } from "../ledger/query/select.ts";
import { decodeExport } from "../otlp/decode-protobuf.ts";
import type { Change, Store } from "../store/store.ts";
import { IdleFilter } from "./idle-filter.ts";
import { openParts, Partition, type PartitionOptions } from "./partition.ts";

/** The fleet's front. Kafka holds the exports, and each checkpoint stores the offset together with its counts. */
export class OffsetPartition extends Partition {
  protected override readonly idleFilter: IdleFilter = new IdleFilter(this.store, this.clock);

  /** Takes the store over: it is closed with the partition, or at once if the partition cannot be opened. */
  static open(store: Store, number: number, options: PartitionOptions): Promise<OffsetPartition> {
    return openParts({ store, label: String(number), options }, async (parts) => {
      const partition = new OffsetPartition(parts);
      await partition.start(options.interval);
      return partition;
    });
  }

  /** The offset that `take` was last given. After opening, it is that of the last checkpoint. */
  get offset(): number {
    return this.ledger.offset;
  }

  /** Counts an export that is already durable in Kafka. */
  take(request: Uint8Array, offset: number): Promise<void> {
    return this.enqueue(async () => {
      const decoded = decodeExport(request);
      await this.count(decoded, this.timeline.now(), offset);
      this.telemetry.rejected(decoded.rejections);
    });
  }

  /** The next owner resumes from the last checkpoint. Showing later counts would let a total fall after a rebalance. */
  protected override queryView(): LedgerView {
    return this.ledger.committedView();
  }

  /** A gateway's own metrics must not move with a partition, so it publishes them through one on its own disk. */
  protected override publishedOwnMetrics(): undefined {
    return undefined;
  }

  /** The topic's retention discards old exports. */
  protected override trimInput(): Change[] {
    return [];
  }

  /** The fleet logs a failed commit itself, when it reopens the partition. */
  protected override onStoreFailure(): void {}

  protected override onStoreWorks(): void {}
}
