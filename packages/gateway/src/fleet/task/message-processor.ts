import { OutturnError } from "@outturn/model";
import type { LogMessage, PartitionLog } from "@outturn/sinks/kafka-client";
import type { HealthResults } from "../../health/results.ts";
import type { OffsetPartition } from "../../partition/offset-partition.ts";
import { jsonChange, readJson } from "../../store/checkpoint.ts";
import type { FleetMetrics } from "../fleet-metrics.ts";
import { subjectOf } from "../ingest/rekey.ts";

const NOTHING = new Uint8Array();

type Landmark = Pick<LogMessage, "offset" | "timestamp">;

/** Counts the messages of the exports topic into their partition. */
export class Feed {
  readonly #partition: OffsetPartition;
  readonly #health: HealthResults;
  readonly #metrics: FleetMetrics;
  /** A message that was counted, by which a topic that was deleted and made again is told from the old one. */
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
  async resumeIn(source: PartitionLog): Promise<number> {
    const [start, landmark] = [await source.start(), this.#landmark];
    if (!landmark) return this.#partition.offset;
    const found = await source.messageAt(landmark.offset);
    return landmark.offset < start || found?.timestamp === landmark.timestamp ? this.#partition.offset : start;
  }

  async take(messages: readonly LogMessage[]): Promise<void> {
    // Results are committed before the offset passes them. Those that a new owner reads again, it knows by their ids.
    const results = messages.filter(({ key }) => subjectOf(key) === "health");
    await Promise.all(
      results.map(({ value }) =>
        this.#health.ingest(value ?? NOTHING).then(
          ({ rejectedPoints }) => this.#metrics.skipped(Math.sign(rejectedPoints), "rejected_result"),
          (error: unknown) => this.#skip(error),
        ),
      ),
    );
    for (const { key, value, offset, timestamp } of messages) {
      const request = (subjectOf(key) === "metrics" && value) || NOTHING;
      await this.#partition.take(request, offset + 1).catch((error: unknown) => {
        this.#skip(error);
        return this.#partition.take(NOTHING, offset + 1);
      });
      this.#landmark = { offset, timestamp };
    }
  }

  #skip(error: unknown): void {
    if (!(error instanceof OutturnError && error.code === "OUTTURN_INPUT_UNDECODABLE")) throw error;
    this.#metrics.skipped(1, "undecodable");
  }
}
