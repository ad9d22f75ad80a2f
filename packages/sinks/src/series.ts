import { setImmediate } from "node:timers/promises";
import {
  type Histogram,
  type MetricDescription,
  type OutturnRecord,
  type SeriesValue,
  subtractHistograms,
} from "@outturn/model";

const PAGE = 4000;
const UNDESCRIBED: MetricDescription = { unit: "", description: "" };

export type Pages = AsyncIterable<readonly SeriesValue[]>;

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

/** Whether a counter or a histogram began with this increase. */
export function isNew(series: SeriesValue, increase: number | Histogram): boolean {
  return series.type !== "gauge" && countOf(increase) >= countOf(series.value) * (1 - ROUNDING);
}

/** A series as it was before an increase. Undefined for a gauge, a new series, or a histogram with only a count to go by. */
export function seriesBefore(series: SeriesValue, increase: number | Histogram): SeriesValue | undefined {
  if (series.type === "gauge" || isNew(series, increase)) return undefined;
  if (series.type !== "histogram") return { ...series, value: difference(series.value, countOf(increase)) };
  if (typeof increase === "number") return undefined;
  const sum = difference(series.value.sum, increase.sum);
  return { ...series, value: { ...subtractHistograms(series.value, increase), sum } };
}

/** The series that `pick` finds in a list of any length, letting the event loop run between pages. */
export async function* pagesOf<T>(items: readonly T[], pick: (item: T) => SeriesValue | undefined): Pages {
  for (let start = 0; start < items.length; start += PAGE) {
    if (start > 0) await setImmediate();
    yield items
      .slice(start, start + PAGE)
      .map(pick)
      .filter((series) => series !== undefined);
  }
}

/** Regroups pages into lists that weigh no more than `most`, unless one series alone does. */
export async function* regrouped(pages: Pages, most: number, weigh: (series: SeriesValue) => number): Pages {
  let group: SeriesValue[] = [];
  let weight = 0;
  for await (const page of pages) {
    for (const series of page) {
      const own = weigh(series);
      if (weight + own > most && group.length > 0) {
        yield group;
        group = [];
        weight = 0;
      }
      group.push(series);
      weight += own;
    }
    await setImmediate();
  }
  if (group.length > 0) yield group;
}

export function halves<T>(items: readonly T[]): T[][] {
  const middle = Math.ceil(items.length / 2);
  return [items.slice(0, middle), items.slice(middle)];
}
