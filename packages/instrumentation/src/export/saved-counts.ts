// Sends the counts that an earlier process saved. keeper.ts says why that is exact.
import { resourceFromAttributes } from "@opentelemetry/resources";
import { DataPointType, type MetricData, type ResourceMetrics } from "@opentelemetry/sdk-metrics";
import { type Attributes, METRICS } from "@outturn/model";
import { SCOPE } from "../instrument.ts";
import { otlpEncoding } from "./encoding.ts";
import type { ExportOptions } from "./export-options.ts";
import { GatewayClient } from "./gateway-client.ts";
import type { KeptMetric, KeptValue, StreamOrigin } from "./keeper.ts";
import { aggregationTemporality, hrTime, startTimeOf, valueType } from "./metric-collector.ts";
import { pushSettings } from "./push-settings.ts";

/** A gateway forgets a process after seven days. This leaves an hour for slow delivery. */
const SURELY_REMEMBERED_MS = (7 * 24 - 1) * 3_600_000;

export interface SavedSeries {
  readonly metric: KeptMetric;
  readonly attributes: Attributes;
  readonly since: number;
  readonly value: KeptValue;
}

export interface SavedCounts extends StreamOrigin {
  /** When the last value was read, in ms since 1970. */
  readonly savedAt: number;
  readonly series: readonly SavedSeries[];
}

export interface SavedCountsSender {
  readonly gateway: string;
  /** Resolves with the gateway's status, and rejects if it gives none. */
  send(counts: SavedCounts, signal: AbortSignal): Promise<number>;
  close(): void;
}

/**
 * A gateway works out a stream's age from the export's time. Old streams are sent with their true age, so that a gateway
 * which may have counted and forgotten them takes them only as a baseline.
 */
function exportTimeOf({ savedAt, series }: SavedCounts, now: number): number {
  const old = series.some(({ since }) => now - since > SURELY_REMEMBERED_MS);
  return series.reduce((time, { since }) => Math.max(time, since + 1), old ? now : savedAt);
}

function exportOf(counts: SavedCounts, now: number): ResourceMetrics {
  const endTime = hrTime(exportTimeOf(counts, now));
  const byMetric = new Map<KeptMetric, object[]>();
  for (const { metric, attributes, since, value } of counts.series) {
    const point = {
      attributes,
      startTime: startTimeOf(since, counts.startNanoseconds),
      endTime,
      value: value as unknown,
    };
    if (typeof value !== "number") {
      const [sum, ...buckets] = value;
      const count = buckets.reduce((total, one) => total + one, 0);
      point.value = { buckets: { boundaries: metric.bounds, counts: buckets }, count, sum };
    }
    if (!byMetric.has(metric)) byMetric.set(metric, []);
    byMetric.get(metric)?.push(point);
  }
  const metrics = Array.from(byMetric, ([{ name, description, unit = "", bounds }, dataPoints]) => ({
    descriptor: { name, description, unit, valueType },
    aggregationTemporality,
    dataPoints,
    ...(bounds ? { dataPointType: DataPointType.HISTOGRAM } : { dataPointType: DataPointType.SUM, isMonotonic: true }),
  })) as MetricData[];
  // That process has ended. Without its goodbye, the gateway would wait to hear from it again.
  metrics.push({
    descriptor: { name: METRICS.exportInterval, description: "", unit: "s", valueType },
    aggregationTemporality,
    dataPointType: DataPointType.GAUGE,
    dataPoints: [{ attributes: {}, startTime: endTime, endTime, value: 0 }],
  });
  return { resource: resourceFromAttributes(counts.resource), scopeMetrics: [{ scope: { name: SCOPE }, metrics }] };
}

/** One sender for each gateway that a push with these options would have. That push logs any fault in them. */
export function savedCountsSenders(options: ExportOptions): SavedCountsSender[] {
  const settings = pushSettings(options, () => {});
  const encoding = otlpEncoding(settings);
  return settings.endpoints.map((url) => {
    const client = new GatewayClient(url, settings);
    return {
      gateway: client.name,
      async send(counts, signal): Promise<number> {
        return (await client.post("/v1/metrics", await encoding.encode(exportOf(counts, Date.now())), signal)).status;
      },
      close: () => client.close(),
    };
  });
}
