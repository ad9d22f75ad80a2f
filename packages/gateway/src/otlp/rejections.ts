import type { Receipt } from "./intake.ts";

/** Why a point is rejected, as the gateway's metrics name it and as the sender is told. */
export const REJECTIONS = {
  no_time: "no time",
  no_value: "no value",
  bad_value: "a value that is infinite, too large, or for a count negative or not a number",
  no_temporality: "no aggregation temporality",
  bad_name: "a metric, cluster or node name that is empty or over 255 bytes",
  bad_attributes: "attributes that are malformed, too many, too large or nested too deeply",
  bad_histogram: "buckets or quantiles that are malformed or too many",
  too_late: "an interval too far behind its stream's newest",
  stream_limit: "a new stream past limits.streamsPerSource or limits.streams",
  replica_limit:
    "a start time for which there is no room, as too many replicas send one resource (give each its own service.instance.id)",
  source_limit: "a new source past limits.sources",
} as const;

export type Rejection = keyof typeof REJECTIONS;

/** The rejected points of one export. */
export class Rejections {
  readonly byReason = new Map<Rejection, { count: number; metric: string }>();

  add(reason: Rejection, metric: string, count = 1): void {
    const known = this.byReason.get(reason);
    if (known) known.count += count;
    else this.byReason.set(reason, { count, metric });
  }

  receipt(): Receipt {
    let rejectedPoints = 0;
    const parts: string[] = [];
    for (const [reason, { count, metric }] of this.byReason) {
      rejectedPoints += count;
      parts.push(`${count} with ${REJECTIONS[reason]} (the first in ${JSON.stringify(metric.slice(0, 100))})`);
    }
    return { rejectedPoints, message: parts.length > 0 ? `Rejected points: ${parts.join("; ")}.` : "" };
  }
}
