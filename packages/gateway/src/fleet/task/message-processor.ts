import type { ConsumerMessage, PartitionReader } from "@outturn/kafka";
import { OutturnError } from "@outturn/model";
import type { HealthResults } from "../../health/results.ts";
import type { OffsetPartition } from "../../partition/offset-partition.ts";
import { jsonChange, readJson } from "../../store/checkpoint.ts";
import type { FleetMetrics } from "../fleet-metrics.ts";
import { messageKindOf } from "../message-key.ts";

const EMPTY_EXPORT = new Uint8Array();

/** The last message that was processed. If its offset holds another message now, the topic was deleted and made again. */
type Landmark = Pick<ConsumerMessage, "offset" | "timestamp">;

/** Hands each message of the repartition topic to the partition, or to its health results. */
export class MessageProcessor {
  readonly #partition: OffsetPartition;
  readonly #health: HealthResults;
  readonly #metrics: FleetMetrics;
  #landmark: Landmark | undefined;

  constructor(partition: OffsetPartition, health: HealthResults, metrics: FleetMetrics) {
    this.#partition = partition;
    this.#health = health;
    this.#metrics = metrics;
    this.#landmark = readJson(partition.store, "partition", "landmark");
    partition.contribute(() => ({
      changes: this.#landmark ? [jsonChange("partition", "landmark", this.#landmark)] : [],
    }));
  }

  /** The offset of the first message that the partition has not counted. */
  async resumeOffset(reader: PartitionReader): Promise<number> {
    const start = await reader.start();
    const landmark = this.#landmark;
    if (!landmark) return this.#partition.offset;
    const found = await reader.messageAt(landmark.offset);
    const isSameTopic = landmark.offset < start || found?.timestamp === landmark.timestamp;
    return isSameTopic ? this.#partition.offset : start;
  }

  async process(messages: readonly ConsumerMessage[]): Promise<void> {
    // Health results are committed before the offset moves past them. If they are read again, their ids show the repeat.
    const results = messages.filter(({ key }) => messageKindOf(key) === "health");
    await Promise.all(results.map(({ value }) => this.#storeResults(value ?? EMPTY_EXPORT)));
    for (const { key, value, offset, timestamp } of messages) {
      // An empty export counts nothing and moves the offset on.
      const request = value && messageKindOf(key) === "metrics" ? value : EMPTY_EXPORT;
      try {
        await this.#partition.take(request, offset + 1);
      } catch (error) {
        this.#skipIfUndecodable(error);
        await this.#partition.take(EMPTY_EXPORT, offset + 1);
      }
      this.#landmark = { offset, timestamp };
    }
  }

  async #storeResults(request: Uint8Array): Promise<void> {
    try {
      const { rejectedPoints } = await this.#health.ingest(request);
      if (rejectedPoints > 0) this.#metrics.skipped(1, "rejected_result");
    } catch (error) {
      this.#skipIfUndecodable(error);
    }
  }

  #skipIfUndecodable(error: unknown): void {
    if (!(error instanceof OutturnError && error.code === "OUTTURN_INPUT_UNDECODABLE")) throw error;
    this.#metrics.skipped(1, "undecodable");
  }
}
