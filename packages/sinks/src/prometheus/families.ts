import type { MetricDescription, SeriesValue } from "@outturn/model";
import { descriptionOf } from "../series.ts";
import type { Labels } from "./labels.ts";
import { metricName, unitName } from "./names.ts";

export type Descriptions = Readonly<Record<string, MetricDescription>>;

/** What one metric is called in Prometheus, for nodes or for sums over them. */
export interface Family {
  /** From 1 up. */
  readonly number: number;
  readonly metric: string;
  readonly name: string;
  readonly type: SeriesValue["type"];
  readonly help: string;
  readonly unit: string;
  /** Its `__name__` labels. Only a histogram uses the last three. */
  readonly names: Readonly<Record<"plain" | "bucket" | "sum" | "count", number>>;
  readonly described: MetricDescription;
  checkedAgainst: Descriptions;
}

const KINDS = { counter: 0, gauge: 2, histogram: 4 } as const;

function isAsDescribed(family: Family, metrics: Descriptions): boolean {
  if (family.checkedAgainst === metrics) return true;
  const { unit, description } = descriptionOf(metrics, family.metric);
  if (family.described.unit !== unit || family.described.description !== description) return false;
  family.checkedAgainst = metrics;
  return true;
}

/** A metric whose description changes gets a new family, since its unit is part of its name. */
export class Families {
  readonly #labels: Labels;
  readonly #all: (Family | undefined)[] = [undefined];
  readonly #byMetric = new Map<string, Family[]>();

  constructor(labels: Labels) {
    this.#labels = labels;
  }

  get size(): number {
    return this.#all.length - 1;
  }

  /** The family of this number, unless there is none or its metric is now described otherwise. */
  at(number: number, metrics: Descriptions): Family | undefined {
    const family = this.#all[number];
    return family && isAsDescribed(family, metrics) ? family : undefined;
  }

  of(metric: string, type: SeriesValue["type"], isSum: boolean, metrics: Descriptions): Family {
    const kinds = this.#byMetric.get(metric) ?? [];
    const kind = KINDS[type] + Number(isSum);
    const known = kinds[kind];
    if (known && isAsDescribed(known, metrics)) return known;

    const described = descriptionOf(metrics, metric);
    const name = metricName(metric, described.unit, type, isSum);
    const plain = this.#labels.numberOf("__name__", name);
    const part = (suffix: string): number =>
      type === "histogram" ? this.#labels.numberOf("__name__", name + suffix) : plain;
    const family = {
      number: this.#all.length,
      metric,
      name,
      type,
      help: `${described.description || metric}${isSum ? " (sum over nodes)" : ""}`,
      unit: unitName(described.unit, type),
      names: { plain, bucket: part("_bucket"), sum: part("_sum"), count: part("_count") },
      described,
      checkedAgainst: metrics,
    };
    this.#all.push(family);
    kinds[kind] = family;
    this.#byMetric.set(metric, kinds);
    return family;
  }
}
