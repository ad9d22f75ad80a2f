import {
  type Histogram,
  type MetricDescription,
  type OutturnRecord,
  type SeriesValue,
  subtractHistograms,
} from "@outturn/model";

const UNDESCRIBED: MetricDescription = { unit: "", description: "" };

export function descriptionOf(metrics: Readonly<Record<string, MetricDescription>>, metric: string): MetricDescription {
  return (Object.hasOwn(metrics, metric) && metrics[metric]) || UNDESCRIBED;
}

/** A record as a series with its total or its increase. A health record is an event, and has neither. */
export function seriesOf(record: OutturnRecord, figure: "total" | "increase"): SeriesValue | undefined {
  if (record.type === "health") return undefined;
  if (record.type === "gauge") return record;
  const { metric, cluster, node, attributes } = record;
  return record.type === "counter"
    ? { metric, cluster, node, attributes, type: "counter", value: record[figure] }
    : { metric, cluster, node, attributes, type: "histogram", value: record[figure] };
}

/** The share of a total by which increases that were added up may miss it. */
const ROUNDING = 1e-12;

/** Where the subtraction may have been rounded, it errs upwards: a counter that falls at all reads as a reset. */
function difference(total: number, increase: number): number {
  const isExact = increase <= total / 2 || (Number.isInteger(total) && Number.isInteger(increase));
  return isExact ? total - increase : Math.min(total, total - increase + total * ROUNDING);
}

function countOf(figure: number | Histogram): number {
  return typeof figure === "number" ? figure : figure.count;
}

/** Whether a total began with this increase. */
export function beganWith(total: number | Histogram, increase: number | Histogram): boolean {
  return countOf(increase) >= countOf(total) * (1 - ROUNDING);
}

/** Whether a counter or a histogram began with this increase. */
export function isNew(series: SeriesValue, increase: number | Histogram): boolean {
  return series.type !== "gauge" && beganWith(series.value, increase);
}

/** A total as it was before an increase. Undefined if it began with it, or is a histogram with only a count to go by. */
export function valueBefore(total: number | Histogram, increase: number | Histogram): number | Histogram | undefined {
  if (beganWith(total, increase)) return undefined;
  if (typeof total === "number") return difference(total, countOf(increase));
  if (typeof increase === "number") return undefined;
  return { ...subtractHistograms(total, increase), sum: difference(total.sum, increase.sum) };
}

/** A series as it was before an increase. Undefined for a gauge, a new series, or a histogram with only a count to go by. */
export function seriesBefore(series: SeriesValue, increase: number | Histogram): SeriesValue | undefined {
  const value = series.type === "gauge" ? undefined : valueBefore(series.value, increase);
  return value === undefined ? undefined : ({ ...series, value } as SeriesValue);
}

export function halves<List extends { length: number; slice(start: number, end?: number): List }>(list: List): List[] {
  const middle = Math.ceil(list.length / 2);
  return [list.slice(0, middle), list.slice(middle)];
}

/** Text that names one node. */
export function nodeKeyOf(cluster: string, node: string | undefined): string {
  return `${cluster.length}:${cluster}${node === undefined ? "" : `/${node}`}`;
}
