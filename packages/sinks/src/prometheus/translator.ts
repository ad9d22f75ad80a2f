// Turns series into Prometheus's samples. The same few attribute sets come from every node in every interval,
// so their labels are worked out once, found again by the identity of the object, and kept apart from the node's.
import type {
  Attributes,
  ExplicitHistogram,
  ExponentialHistogram,
  MetricDescription,
  SeriesValue,
} from "@outturn/model";
import { descriptionOf } from "../series.ts";
import { byName, type Label, labelsOf, metricName, unitName } from "./names.ts";

/** Past these, a cache starts afresh. */
const MOST_METRICS = 20_000;
const MOST_LABEL_SETS = 100_000;

/** The coarsest scale that a native histogram can have. */
const LEAST_SCALE = -4;

type Descriptions = Readonly<Record<string, MetricDescription>>;

export interface Family {
  readonly name: string;
  readonly type: SeriesValue["type"];
  readonly help: string;
  readonly unit: string;
}

/** All of a sample's labels but `job` and `instance`, sorted, with `__name__` among them. */
export interface LabelSet {
  readonly family: Family;
  readonly labels: readonly Label[];
}

export interface SampleWriter {
  float(set: LabelSet, series: SeriesValue, value: number): void;
  /** Without it, an exponential histogram is written as its count and sum. */
  native?: ((set: LabelSet, series: SeriesValue, value: ExponentialHistogram) => void) | undefined;
}

interface Translation {
  readonly family: Family;
  readonly described: MetricDescription;
  /** By the suffix of the name, or the bound of the bucket. */
  readonly sets: WeakMap<Attributes, Map<string | number, LabelSet>>;
  checkedAgainst: Descriptions;
}

export function fitsNative(series: SeriesValue): series is SeriesValue & { value: ExponentialHistogram } {
  return series.type === "histogram" && "scale" in series.value && series.value.scale >= LEAST_SCALE;
}

export function sampleCountOf(series: SeriesValue): number {
  if (series.type !== "histogram") return 1;
  return 3 + ("bounds" in series.value ? series.value.bounds.length : 0);
}

export function floatText(value: number): string {
  return value === Number.POSITIVE_INFINITY ? "+Inf" : value === Number.NEGATIVE_INFINITY ? "-Inf" : String(value);
}

const KINDS = { counter: 0, gauge: 2, histogram: 4 } as const;

export class Translator {
  readonly #external: readonly Label[];
  readonly #partition: readonly Label[];
  readonly #taken: ReadonlySet<string>;
  readonly #byMetric = new Map<string, Translation[]>();
  #labelSets = 0;

  constructor(externalLabels: Readonly<Record<string, string>>, partition: string | undefined) {
    this.#external = Object.entries(externalLabels);
    this.#partition = partition === undefined ? [] : [["partition", partition]];
    this.#taken = new Set(["job", "instance", ...Object.keys(externalLabels)]);
  }

  familyOf(series: SeriesValue, metrics: Descriptions): Family {
    return this.#translationOf(series, metrics).family;
  }

  write(series: SeriesValue, metrics: Descriptions, writer: SampleWriter): void {
    const translation = this.#translationOf(series, metrics);
    if (series.type !== "histogram") {
      writer.float(this.#setOf(translation, series, ""), series, series.value);
      return;
    }
    if (writer.native && fitsNative(series)) {
      writer.native(this.#setOf(translation, series, ""), series, series.value);
      return;
    }
    const { count, sum, bounds = [], counts = [] }: Partial<ExplicitHistogram> = series.value;
    let below = 0;
    for (const [bucket, bound] of bounds.entries()) {
      below += counts[bucket] ?? 0;
      if (Number.isFinite(bound)) writer.float(this.#setOf(translation, series, bound), series, below);
    }
    writer.float(this.#setOf(translation, series, Number.POSITIVE_INFINITY), series, count);
    writer.float(this.#setOf(translation, series, "_sum"), series, sum);
    writer.float(this.#setOf(translation, series, "_count"), series, count);
  }

  #translationOf({ metric, type, node }: SeriesValue, metrics: Descriptions): Translation {
    const kind = KINDS[type] + (node === undefined ? 1 : 0);
    const known = this.#byMetric.get(metric)?.[kind];
    if (known?.checkedAgainst === metrics) return known;

    const described = descriptionOf(metrics, metric);
    if (known?.described.unit === described.unit && known.described.description === described.description) {
      known.checkedAgainst = metrics;
      return known;
    }
    if (this.#byMetric.size >= MOST_METRICS) this.#forget();
    const name = metricName(metric, described.unit, type, node === undefined);
    const help = `${described.description || metric}${node === undefined ? " (sum over nodes)" : ""}`;
    const family = { name, type, help, unit: unitName(described.unit, type) };
    const kinds = this.#byMetric.get(metric) ?? [];
    kinds[kind] = { family, described, sets: new WeakMap(), checkedAgainst: metrics };
    this.#byMetric.set(metric, kinds);
    return kinds[kind];
  }

  #setOf({ family, sets }: Translation, { attributes, node }: SeriesValue, part: string | number): LabelSet {
    const known = sets.get(attributes)?.get(part);
    if (known) return known;

    if (++this.#labelSets > MOST_LABEL_SETS) this.#forget();
    const partition = node === undefined ? this.#partition : [];
    const taken = (name: string): boolean =>
      this.#taken.has(name) || name === partition[0]?.[0] || (name === "le" && family.type === "histogram");
    const labels = [...labelsOf(attributes, taken), ...this.#external, ...partition];
    if (typeof part === "string") labels.push(["__name__", family.name + part]);
    else labels.push(["__name__", `${family.name}_bucket`], ["le", floatText(part)]);
    const set = { family, labels: labels.sort(byName) };
    sets.set(attributes, (sets.get(attributes) ?? new Map()).set(part, set));
    return set;
  }

  #forget(): void {
    this.#byMetric.clear();
    this.#labelSets = 0;
  }
}
