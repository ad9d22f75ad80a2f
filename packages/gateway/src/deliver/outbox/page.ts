// A batch is stored as pages. A page names each metric, node and attribute set once, in JSON, and then has one
// row of numbers for each entry. So a counter costs 24 bytes and no serialising, which is most of a busy flush.
import type {
  Attributes,
  Descriptors,
  HealthRecord,
  Histogram,
  IncidentRecord,
  MetricDescription,
  SeriesValue,
} from "@outturn/model";

/** A page is closed at about this size, which keeps it within one Kafka message and a few milliseconds. */
const PAGE_BYTES = 192 * 1024;

/** Kind, metric, node and attributes as 16 bits each, then the increase and the value as doubles. */
const ROW_BYTES = 24;

const KINDS = { counter: 0, gauge: 1, histogram: 2, health: 3 } as const;
const ENDED = 4;

export type Figure = number | Histogram;
export type HealthChange = Omit<HealthRecord, "v" | "id">;
export type IncidentChange = Omit<IncidentRecord, "v" | "id">;

/** What a batch stores about the metrics and nodes in it. */
export interface BatchMetadata {
  describe(metric: string): MetricDescription | undefined;
  /** When the node's totals last began from zero. */
  startOf(cluster: string, node: string): number;
}

/** Takes the entries of a batch. */
export interface BatchEntries {
  /** A series that changed, with its total. Without a node it is a cluster's sum. A gauge's increase is ignored. */
  add(series: SeriesValue, increase: number | Histogram): void;
  /** A series that is no longer current, with its last value. */
  end(series: SeriesValue): void;
  health(change: HealthChange): void;
  incident?(change: IncidentChange): void;
}

export interface PageDictionary {
  readonly metrics: [name: string, described: MetricDescription | null][];
  readonly nodes: [cluster: string, node: string | null, start: number][];
  /** Each set is a JSON string, which a reader uses as the key to share one object between pages. */
  readonly attributes: string[];
  /** Histograms and health changes, which rows point at in place of a number. */
  readonly objects: unknown[];
  /** They have no rows, so a gateway of release 0.1.0 that takes the partition over does not see them. */
  readonly incidents?: IncidentChange[];
}

export class PageWriter implements BatchEntries {
  readonly #names: BatchMetadata;
  readonly #texts: Record<keyof PageDictionary, string[]> = {
    metrics: [],
    nodes: [],
    attributes: [],
    objects: [],
    incidents: [],
  };
  readonly #metrics = new Map<string, number>();
  readonly #nodes = new Map<string, Map<string | undefined, number>>();
  readonly #attributes = new Map<string, number>();
  readonly #rows = new DataView(new ArrayBuffer(PAGE_BYTES + ROW_BYTES));
  #rowBytes = 0;
  #textBytes = 0;

  constructor(names: BatchMetadata) {
    this.#names = names;
  }

  get isFull(): boolean {
    return this.#rowBytes + this.#textBytes >= PAGE_BYTES;
  }

  add(series: SeriesValue, increase: number | Histogram): void {
    this.#seriesRow(KINDS[series.type], series, series.type === "gauge" ? 0 : increase);
  }

  addRow(of: Descriptors, id: number, node: string | undefined, value: Figure, increase: Figure): void {
    const type = of.typeOf(id);
    const figure = type === "gauge" ? 0 : increase;
    this.#row(KINDS[type], of.metricOf(id), of.clusterOf(id), node, of.attributesJsonOf(id), value, figure);
  }

  end(series: SeriesValue): void {
    this.#seriesRow(KINDS[series.type] + ENDED, series, 0);
  }

  health(change: HealthChange): void {
    this.#rows.setUint16(this.#rowBytes, KINDS.health, true);
    this.#rows.setFloat64(this.#rowBytes + 16, this.#enter("objects", JSON.stringify(change)), true);
    this.#rowBytes += ROW_BYTES;
  }

  incident(change: IncidentChange): void {
    this.#enter("incidents", JSON.stringify(change));
  }

  finish(): Uint8Array {
    const lists = Object.entries(this.#texts)
      .filter(([name, texts]) => name !== "incidents" || texts.length > 0)
      .map(([name, texts]) => `"${name}":[${texts.join(",")}]`);
    const dictionary = Buffer.from(`{${lists.join(",")}}`);
    const length = Buffer.alloc(4);
    length.writeUInt32LE(dictionary.length);
    return Buffer.concat([length, dictionary, new Uint8Array(this.#rows.buffer, 0, this.#rowBytes)]);
  }

  #seriesRow(kind: number, { metric, cluster, node, attributes, value }: SeriesValue, increase: Figure): void {
    this.#row(kind, metric, cluster, node, JSON.stringify(attributes), value, increase);
  }

  #row(
    kind: number,
    metric: string,
    cluster: string,
    node: string | undefined,
    attributes: string,
    value: Figure,
    increase: Figure,
  ): void {
    const rows = this.#rows;
    const at = this.#rowBytes;
    rows.setUint16(at, kind, true);
    rows.setUint16(at + 2, this.#metrics.get(metric) ?? this.#enterMetric(metric), true);
    rows.setUint16(at + 4, this.#nodes.get(cluster)?.get(node) ?? this.#enterNode(cluster, node), true);
    rows.setUint16(at + 6, this.#attributes.get(attributes) ?? this.#enterAttributes(attributes), true);
    if (kind % ENDED === KINDS.histogram) {
      rows.setFloat64(at + 16, this.#enter("objects", JSON.stringify([value, increase])), true);
    } else {
      rows.setFloat64(at + 8, increase as number, true);
      rows.setFloat64(at + 16, value as number, true);
    }
    this.#rowBytes += ROW_BYTES;
  }

  #enter(list: keyof PageDictionary, text: string): number {
    this.#textBytes += Buffer.byteLength(text);
    return this.#texts[list].push(text) - 1;
  }

  #enterMetric(metric: string): number {
    const index = this.#enter("metrics", JSON.stringify([metric, this.#names.describe(metric)]));
    this.#metrics.set(metric, index);
    return index;
  }

  #enterNode(cluster: string, node: string | undefined): number {
    const start = node === undefined ? 0 : this.#names.startOf(cluster, node);
    const index = this.#enter("nodes", JSON.stringify([cluster, node, start]));
    this.#nodes.set(cluster, (this.#nodes.get(cluster) ?? new Map()).set(node, index));
    return index;
  }

  #enterAttributes(attributes: string): number {
    const index = this.#enter("attributes", JSON.stringify(attributes));
    this.#attributes.set(attributes, index);
    return index;
  }
}

function entryAt<T>(list: readonly T[], index: number): T {
  const entry = list[index];
  if (entry === undefined) throw new Error("A row points outside its page.");
  return entry;
}

/** Hands a page's entries over in their order, and returns the names that they use. Adds to the `known` sets. */
export function readPage(page: Uint8Array, entries: BatchEntries, known: Map<string, Attributes>): PageDictionary {
  const view = new DataView(page.buffer, page.byteOffset, page.byteLength);
  const rowsAt = 4 + view.getUint32(0, true);
  const dictionary: PageDictionary = JSON.parse(new TextDecoder().decode(page.subarray(4, rowsAt)));
  const sets = dictionary.attributes.map((text): Attributes => {
    const attributes = known.get(text) ?? JSON.parse(text);
    known.set(text, attributes);
    return attributes;
  });
  for (let at = rowsAt; at < page.length; at += ROW_BYTES) {
    const kind = view.getUint16(at, true);
    const figure = view.getFloat64(at + 16, true);
    if (kind === KINDS.health) {
      entries.health(entryAt(dictionary.objects, figure) as HealthChange);
      continue;
    }
    const metric = entryAt(dictionary.metrics, view.getUint16(at + 2, true))[0];
    const place = entryAt(dictionary.nodes, view.getUint16(at + 4, true));
    const cluster = place[0];
    const node = place[1] ?? undefined;
    const attributes = entryAt(sets, view.getUint16(at + 6, true));
    let increase: number | Histogram = view.getFloat64(at + 8, true);
    let series: SeriesValue;
    if (kind % ENDED === KINDS.histogram) {
      const pair = entryAt(dictionary.objects, figure) as [Histogram, Histogram];
      series = { metric, cluster, node, attributes, type: "histogram", value: pair[0] };
      increase = pair[1];
    } else {
      const type = kind % ENDED === KINDS.counter ? "counter" : "gauge";
      series = { metric, cluster, node, attributes, type, value: figure };
    }
    if (kind >= ENDED) entries.end(series);
    else entries.add(series, increase);
  }
  for (const change of dictionary.incidents ?? []) entries.incident?.(change);
  return dictionary;
}
