// Turns series into Prometheus's samples. Every series is written in every interval, so what a descriptor translates
// to is worked out once and kept under its id, as a few numbers. Writing a series again then makes no object or string.
import type { Attributes, ExplicitHistogram, ExponentialHistogram, Histogram, SeriesColumns } from "@outturn/model";
import { IdCache } from "../columns/id-cache.ts";
import { histogramAt, type Lists, type SeriesList } from "../columns/series-list.ts";
import { Collisions, fingerprintOf, variantOf } from "./collisions.ts";
import { type Descriptions, Families, type Family } from "./families.ts";
import { Labels, NO_LABEL, type SampleLabels } from "./labels.ts";
import { type Label, labelsOf } from "./names.ts";

/** The coarsest scale that a native histogram can have. */
const LEAST_SCALE = -4;

/** A translator is overgrown with this many entries more than three times what its current series need. */
const MOST_STALE = 100_000;

/** The cells that are kept for a descriptor. The last two are for a node's series, and again for the sum over nodes. */
const JOB = 0;
const FINGERPRINT = 1;
const FAMILY = 2;
const SET = 3;
const FOR_SUM = 2;
const CELLS = 6;

/** It is one object, which changes for each sample. */
export interface Sample extends SampleLabels {
  readonly labels: Labels;
  readonly family: Family;
}

export interface SampleWriter {
  float(sample: Sample, value: number): void;
  native(sample: Sample, value: ExponentialHistogram): void;
}

export interface TranslatorOptions {
  readonly externalLabels: Readonly<Record<string, string>>;
  /** A label of the sums over nodes. */
  readonly partition?: string | undefined;
  /** Without them, an exponential histogram is written as its count and sum. */
  readonly nativeHistograms: boolean;
}

/** What one object of attributes translates to. */
interface Translated {
  readonly fingerprint: number;
  /** By the kind of series, since the labels that are taken differ. */
  readonly sets: number[];
}

export function fitsNative(histogram: Histogram | undefined): histogram is ExponentialHistogram {
  return histogram !== undefined && "scale" in histogram && histogram.scale >= LEAST_SCALE;
}

export function sampleCountOf(columns: SeriesColumns, row: number): number {
  const histogram = histogramAt(columns, row);
  if (!histogram) return 1;
  return 3 + ("bounds" in histogram ? histogram.bounds.length : 0);
}

export function floatText(value: number): string {
  return value === Number.POSITIVE_INFINITY ? "+Inf" : value === Number.NEGATIVE_INFINITY ? "-Inf" : String(value);
}

/** Translates the series of one ledger. It forgets nothing, so replace it when it `isOvergrown`. */
export class Translator {
  readonly #hasNatives: boolean;
  readonly #external: readonly Label[];
  readonly #partition: readonly Label[];
  readonly #taken: ReadonlySet<string>;
  readonly #labels = new Labels();
  readonly #families = new Families(this.#labels);
  readonly #collisions = new Collisions();
  readonly #byId = new IdCache(CELLS);
  /** For series that have no lasting id. */
  readonly #byAttributes = new WeakMap<Attributes, Translated>();
  readonly #jobs = new Map<string, number>();
  readonly #bounds = new Map<number, number>();
  readonly #variants = new Map<string, number>();
  readonly #sample: { -readonly [Key in keyof Sample]: Sample[Key] };
  #node: string | undefined;
  #scanned = 0;
  #isScanning = false;
  /** The entries for each series when it was new, and so held nothing stale. */
  #entriesEach: number | undefined;

  constructor({ externalLabels, partition, nativeHistograms }: TranslatorOptions) {
    this.#hasNatives = nativeHistograms;
    this.#external = Object.entries(externalLabels);
    this.#partition = partition === undefined ? [] : [["partition", partition]];
    this.#taken = new Set(["job", "instance", ...Object.keys(externalLabels)]);
    const family = this.#families.of("", "gauge", false, {});
    const labels = this.#labels;
    this.#sample = { labels, family, set: 0, name: NO_LABEL, instance: NO_LABEL, job: NO_LABEL, bound: NO_LABEL };
  }

  get isOvergrown(): boolean {
    // A scan may outlast its deadline, and the next attempt must then carry on with what that has translated.
    if (this.#isScanning) return false;
    return this.#entries > 3 * this.#scanned * Math.max(1, this.#entriesEach ?? 0) + MOST_STALE;
  }

  /** Call it with all series that are to be written, before any is. It finds those that would be taken for one. */
  async scan(lists: () => Lists, metrics: Descriptions, isEverySeries: boolean): Promise<void> {
    let scanned = 0;
    this.#isScanning = true;
    for await (const list of lists()) {
      list.each((columns, row) => this.#claim(columns, row, metrics));
      scanned += list.length;
    }
    this.#isScanning = false;
    this.#scanned = isEverySeries ? scanned : Math.max(this.#scanned, scanned);
    if (scanned > 0) this.#entriesEach ??= this.#entries / scanned;
    if (!this.#collisions.hasAny) return;
    for await (const list of lists()) list.each((columns, row) => this.#moveApart(columns, row, metrics));
  }

  familyOf(columns: SeriesColumns, row: number, metrics: Descriptions): Family {
    this.#moveTo(columns, row, metrics);
    return this.#sample.family;
  }

  write(list: SeriesList, metrics: Descriptions, writer: SampleWriter): void {
    const sample = this.#sample;
    for (const { columns, from, to } of list.spans) {
      if (columns.node !== this.#node) this.#moveToNode(columns.node);
      for (let row = from; row < to; row++) {
        if (this.#collisions.hasAny) this.#moveApart(columns, row, metrics);
        else this.#moveTo(columns, row, metrics);
        sample.name = sample.family.names.plain;
        const histogram = histogramAt(columns, row);
        if (!histogram) writer.float(sample, columns.values[row] as number);
        else if (this.#hasNatives && fitsNative(histogram)) writer.native(sample, histogram);
        else this.#writeBuckets(histogram, writer);
      }
    }
  }

  get #entries(): number {
    return this.#labels.size + this.#families.size + this.#collisions.size;
  }

  #writeBuckets(histogram: Histogram, writer: SampleWriter): void {
    const sample = this.#sample;
    const { names } = sample.family;
    const {
      count,
      sum,
      bounds = [],
      counts = [],
    }: Partial<ExplicitHistogram> & Pick<Histogram, "count" | "sum"> = histogram;
    sample.name = names.bucket;
    let below = 0;
    for (let bucket = 0; bucket < bounds.length; bucket++) {
      const bound = bounds[bucket] as number;
      below += counts[bucket] ?? 0;
      if (!Number.isFinite(bound)) continue;
      sample.bound = this.#boundOf(bound);
      writer.float(sample, below);
    }
    sample.bound = this.#boundOf(Number.POSITIVE_INFINITY);
    writer.float(sample, count);
    sample.bound = NO_LABEL;
    sample.name = names.sum;
    writer.float(sample, sum);
    sample.name = names.count;
    writer.float(sample, count);
  }

  /** Gives the sample the family, set and job of a series, and returns the fingerprint of its attributes. */
  #moveTo({ descriptors, ids, node }: SeriesColumns, row: number, metrics: Descriptions): number {
    const id = ids[row] as number;
    const at = this.#byId.at(descriptors, id);
    const { cells } = this.#byId;
    const own = node === undefined ? at + FOR_SUM : at;
    let family = this.#families.at(cells[own + FAMILY] as number, metrics);
    if (!family) {
      const isSum = node === undefined;
      const other = isSum ? at : at + FOR_SUM;
      family = this.#families.of(descriptors.metricOf(id), descriptors.typeOf(id), isSum, metrics);
      cells[own + FAMILY] = family.number;
      if (cells[other + FAMILY] !== 0 && this.#partition.length === 0) cells[own + SET] = cells[other + SET] as number;
      else {
        const attributes = descriptors.attributesOf(id);
        const translated = this.#byAttributes.get(attributes) ?? { fingerprint: fingerprintOf(attributes), sets: [] };
        if (!descriptors.space) this.#byAttributes.set(attributes, translated);
        const kind = (family.type === "histogram" ? 1 : 0) + (isSum && this.#partition.length > 0 ? 2 : 0);
        cells[own + SET] = translated.sets[kind] ??= this.#setOf(attributes, family, isSum);
        cells[at + FINGERPRINT] = translated.fingerprint;
        cells[at + JOB] = this.#jobOf(descriptors.clusterOf(id));
      }
    }
    const sample = this.#sample;
    sample.family = family;
    sample.set = cells[own + SET] as number;
    sample.job = cells[at + JOB] as number;
    return cells[at + FINGERPRINT] as number;
  }

  /** As `#moveTo`, and notes the series' names. */
  #claim(columns: SeriesColumns, row: number, metrics: Descriptions): number {
    const fingerprint = this.#moveTo(columns, row, metrics);
    this.#collisions.claim(columns, row, this.#sample, fingerprint, this.#isInParts(columns, row));
    return fingerprint;
  }

  /** As `#claim`, with the label that tells the series from an older one of the same name. */
  #moveApart(columns: SeriesColumns, row: number, metrics: Descriptions): void {
    const fingerprint = this.#claim(columns, row, metrics);
    const sample = this.#sample;
    if (this.#collisions.keepsName(columns, row, sample, fingerprint, this.#isInParts(columns, row))) return;
    const key = `${sample.family.number} ${sample.set} ${fingerprint}`;
    sample.set =
      this.#variants.get(key) ?? this.#setOf(variantOf(columns, row), sample.family, columns.node === undefined);
    this.#variants.set(key, sample.set);
  }

  #isInParts(columns: SeriesColumns, row: number): boolean {
    const histogram = histogramAt(columns, row);
    return histogram !== undefined && !(this.#hasNatives && fitsNative(histogram));
  }

  #setOf(attributes: Attributes, { type }: Family, isSum: boolean): number {
    const partition = isSum ? this.#partition : [];
    const taken = (name: string): boolean =>
      this.#taken.has(name) || name === partition[0]?.[0] || (name === "le" && type === "histogram");
    return this.#labels.setOf(labelsOf(attributes, taken).concat(this.#external, partition));
  }

  /** An empty value is no label. */
  #moveToNode(node: string | undefined): void {
    this.#node = node;
    this.#sample.instance = node ? this.#labels.numberOf("instance", node) : NO_LABEL;
  }

  #jobOf(cluster: string): number {
    if (!this.#jobs.has(cluster)) this.#jobs.set(cluster, cluster ? this.#labels.numberOf("job", cluster) : NO_LABEL);
    return this.#jobs.get(cluster) as number;
  }

  #boundOf(bound: number): number {
    let label = this.#bounds.get(bound);
    if (label === undefined) {
      label = this.#labels.numberOf("le", floatText(bound));
      this.#bounds.set(bound, label);
    }
    return label;
  }
}
