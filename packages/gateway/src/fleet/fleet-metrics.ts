import type { OwnMetrics } from "../telemetry/own-metrics.ts";

const SKIP_REASONS = ["undecodable", "too_large", "expired", "rejected_result"] as const;

export interface FleetStatus {
  readonly gateways: number;
  /** Undefined until Kafka has been reached. */
  readonly partitions: number | undefined;
  readonly serving: number;
  readonly restoring: number;
  readonly lags: readonly { readonly topic: string; readonly partition: number; readonly lag: number | undefined }[];
}

/** The outturn.fleet.* metrics of one gateway. */
export class FleetMetrics {
  readonly skipped: (messages: number, reason: (typeof SKIP_REASONS)[number]) => void;
  readonly oversized: (points: number) => void;
  readonly failed: (times: number) => void;
  readonly tookOver: (partitions: number) => void;

  constructor(own: OwnMetrics, group: string, status: () => FleetStatus) {
    const skipped = own.counter("outturn.fleet.skipped_messages", "Kafka messages that were not counted, by reason");
    this.skipped = (messages, reason) => skipped(messages, { reason });
    this.oversized = own.counter("outturn.fleet.oversized_points", "Points too large for a Kafka message");
    this.tookOver = own.counter("outturn.fleet.takeovers", "Partitions that were restored and served");
    this.failed = own.counter("outturn.fleet.failures", "Times that work on a partition failed and began again");
    this.failed(0);
    for (const reason of SKIP_REASONS) this.skipped(0, reason);
    this.oversized(0);
    this.tookOver(0);

    own.gauge("outturn.fleet.gateways", "Gateways in the group", "", () => [[{ group }, status().gateways]]);
    own.gauge("outturn.fleet.partitions", "Partitions of the whole fleet", "", () => {
      const { partitions } = status();
      return partitions === undefined ? [] : [[{ group }, partitions]];
    });
    own.gauge("outturn.fleet.owned_partitions", "Partitions of this gateway, by state", "", () =>
      (["serving", "restoring"] as const).map((state) => [{ group, state }, status()[state]] as const),
    );
    own.gauge("outturn.fleet.lag", "Messages that wait in a partition which this gateway reads", "{message}", () =>
      status().lags.flatMap(({ topic, partition, lag }) =>
        lag === undefined ? [] : [[{ topic, partition: String(partition) }, lag] as const],
      ),
    );
  }
}
