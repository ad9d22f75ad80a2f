import type { OwnMetrics } from "../telemetry/own-metrics.ts";

const SKIPS = ["undecodable", "too_large", "expired", "rejected_result"] as const;

export interface Standing {
  readonly gateways: number;
  /** Undefined until Kafka has been reached. */
  readonly partitions: number | undefined;
  readonly serving: number;
  readonly restoring: number;
  readonly lags: readonly { readonly topic: string; readonly partition: number; readonly lag: number | undefined }[];
}

/** What a gateway says about its part in a fleet. */
export class FleetMetrics {
  readonly skipped: (messages: number, reason: (typeof SKIPS)[number]) => void;
  readonly oversized: (points: number) => void;
  readonly failed: (times: number) => void;
  readonly tookOver: (partitions: number) => void;

  constructor(own: OwnMetrics, group: string, standing: () => Standing) {
    const skipped = own.counter("outturn.fleet.skipped_messages", "Kafka messages that were not counted, by reason");
    this.skipped = (messages, reason) => skipped(messages, { reason });
    this.oversized = own.counter("outturn.fleet.oversized_points", "Points too large for a Kafka message");
    this.tookOver = own.counter("outturn.fleet.takeovers", "Partitions that were restored and served");
    this.failed = own.counter("outturn.fleet.failures", "Times that work on a partition failed and began again");
    this.failed(0);
    for (const reason of SKIPS) this.skipped(0, reason);
    this.oversized(0);
    this.tookOver(0);

    own.gauge("outturn.fleet.gateways", "Gateways in the group", "", () => [[{ group }, standing().gateways]]);
    own.gauge("outturn.fleet.partitions", "Partitions of the whole fleet", "", () => {
      const { partitions } = standing();
      return partitions === undefined ? [] : [[{ group }, partitions]];
    });
    own.gauge("outturn.fleet.owned_partitions", "Partitions of this gateway, by state", "", () =>
      (["serving", "restoring"] as const).map((state) => [{ group, state }, standing()[state]] as const),
    );
    own.gauge("outturn.fleet.lag", "Messages that wait in a partition which this gateway reads", "{message}", () =>
      standing().lags.flatMap(({ topic, partition, lag }) =>
        lag === undefined ? [] : [[{ topic, partition: String(partition) }, lag] as const],
      ),
    );
  }
}
