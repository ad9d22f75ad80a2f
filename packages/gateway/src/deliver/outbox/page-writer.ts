import { type AttributePairs, type Descriptors, isExponential, type SeriesValue, sameBounds } from "@outturn/model";
import { BytesTable, beganWith, TupleTable } from "@outturn/sinks/paged";
import { JsonList } from "./json-list.ts";
import {
  type BatchMetadata,
  ENDED,
  type Figure,
  HAD_COUNTS,
  HEALTH,
  type HealthChange,
  type IncidentChange,
  type PageDictionary,
  ROW,
  TYPES,
} from "./page.ts";

/** A page is closed at about this size, which keeps it within one Kafka message and a few milliseconds. */
const PAGE_BYTES = 192 * 1024;

/** What the rows of one descriptor have in common within a page. */
interface RowNames {
  readonly kind: number;
  readonly cluster: string;
  readonly metric: number;
  readonly attributes: number;
}

/** The lists of a dictionary, in their order. */
type Lists = Readonly<Record<keyof PageDictionary, JsonList>>;

function newLists(): Lists {
  const list = (): JsonList => new JsonList();
  return { metrics: list(), nodes: list(), attributes: list(), objects: list(), incidents: list() };
}

function numberJson(value: number): string {
  return Number.isFinite(value) ? String(value) : "null";
}

/** Writes one page. */
export class PageWriter {
  readonly #names: BatchMetadata;
  readonly #lists: Lists;
  readonly #metrics = new Map<string, number>();
  readonly #nodes = new Map<string, Map<string | undefined, number>>();
  readonly #attributes = new Map<string, number>();
  readonly #byId = new Map<number, RowNames>();
  /** For each pair, the number of its text among the `#escaped`. */
  readonly #pairs = new Map<number, number>();
  readonly #escaped = new BytesTable();
  /** Lists of pairs, and the place of each among the attributes. */
  #pairLists = new TupleTable();
  readonly #pairListPlaces: number[] = [];
  readonly #rows: DataView;
  #descriptors: Descriptors | undefined;
  #lastNode: { readonly cluster: string; readonly node: string | undefined; readonly index: number } | undefined;
  #rowBytes = 0;
  #lastBounds: { readonly bounds: readonly number[]; readonly json: string } = { bounds: [], json: "[]" };

  /** It takes over the memory of a `finished` writer. */
  constructor(names: BatchMetadata, finished?: PageWriter) {
    this.#names = names;
    this.#rows = finished ? finished.#rows : new DataView(new ArrayBuffer(PAGE_BYTES + ROW.bytes));
    this.#lists = finished ? finished.#lists : newLists();
    for (const list of Object.values(this.#lists)) list.clear();
    if (finished) new Uint8Array(this.#rows.buffer).fill(0, 0, finished.#rowBytes);
  }

  get isFull(): boolean {
    const { metrics, nodes, attributes, objects, incidents } = this.#lists;
    const textBytes = metrics.length + nodes.length + attributes.length + objects.length + incidents.length;
    return this.#rowBytes + textBytes >= PAGE_BYTES;
  }

  addRow(of: Descriptors, id: number, node: string | undefined, value: Figure, increase: Figure): void {
    if (of !== this.#descriptors) this.#turnTo(of);
    let names = this.#byId.get(id);
    if (!names) {
      const attributes = of.pairs ? this.#placeOfPairs(of.pairs, id) : this.#placeOfJson(of.attributesJsonOf(id));
      names = this.#namesOf(of.typeOf(id), of.metricOf(id), of.clusterOf(id), attributes);
      this.#byId.set(id, names);
    }
    this.#row(names, node, value, increase);
  }

  add({ type, metric, cluster, node, attributes, value }: SeriesValue, increase: Figure): void {
    this.#row(
      this.#namesOf(type, metric, cluster, this.#placeOfJson(JSON.stringify(attributes))),
      node,
      value,
      increase,
    );
  }

  end({ type, metric, cluster, node, attributes, value }: SeriesValue): void {
    const names = this.#namesOf(type, metric, cluster, this.#placeOfJson(JSON.stringify(attributes)));
    this.#row({ ...names, kind: names.kind + ENDED }, node, value, 0);
  }

  health(change: HealthChange): void {
    this.#rows.setUint16(this.#rowBytes + ROW.kind, HEALTH, true);
    this.#rows.setFloat64(this.#rowBytes + ROW.value, this.#enter("objects", JSON.stringify(change)), true);
    this.#rowBytes += ROW.bytes;
  }

  incident(change: IncidentChange): void {
    this.#enter("incidents", JSON.stringify(change));
  }

  finish(): Uint8Array {
    const dictionary = Object.entries(this.#lists)
      .filter(([name, list]) => name !== "incidents" || list.count > 0)
      .flatMap(([name, list], place) => [Buffer.from(`${place === 0 ? "{" : "],"}"${name}":[`), list.bytes])
      .concat(Buffer.from("]}"));
    const rows = new Uint8Array(this.#rows.buffer, 0, this.#rowBytes);
    const page = Buffer.concat([Buffer.alloc(4), ...dictionary, rows]);
    page.writeUInt32LE(page.length - 4 - rows.length);
    return page;
  }

  #turnTo(descriptors: Descriptors): void {
    if (this.#descriptors) this.#pairLists = new TupleTable();
    this.#descriptors = descriptors;
    this.#pairListPlaces.length = 0;
    this.#pairs.clear();
    this.#byId.clear();
  }

  #namesOf(type: SeriesValue["type"], metric: string, cluster: string, attributes: number): RowNames {
    return {
      kind: TYPES.indexOf(type),
      cluster,
      metric: this.#metrics.get(metric) ?? this.#enterMetric(metric),
      attributes,
    };
  }

  #row(
    { kind, cluster, metric, attributes }: RowNames,
    node: string | undefined,
    value: Figure,
    increase: Figure,
  ): void {
    const rows = this.#rows;
    const at = this.#rowBytes;
    const type = TYPES[kind % ENDED];
    rows.setUint16(at + ROW.kind, kind, true);
    rows.setUint16(at + ROW.metric, metric, true);
    rows.setUint16(at + ROW.node, this.#nodeOf(cluster, node), true);
    rows.setUint16(at + ROW.attributes, attributes, true);
    if (type === "histogram") {
      if (kind < ENDED && !beganWith(value, increase)) rows.setFloat64(at + ROW.increase, HAD_COUNTS, true);
      rows.setFloat64(
        at + ROW.value,
        this.#enter("objects", `[${this.#jsonOf(value)},${this.#jsonOf(increase)}]`),
        true,
      );
    } else {
      if (type === "counter") rows.setFloat64(at + ROW.increase, increase as number, true);
      rows.setFloat64(at + ROW.value, value as number, true);
    }
    this.#rowBytes += ROW.bytes;
  }

  #nodeOf(cluster: string, node: string | undefined): number {
    const last = this.#lastNode;
    if (last?.cluster === cluster && last.node === node) return last.index;
    const index = this.#nodes.get(cluster)?.get(node) ?? this.#enterNode(cluster, node);
    this.#lastNode = { cluster, node, index };
    return index;
  }

  #enter(list: keyof PageDictionary, json: string): number {
    return this.#lists[list].add(json);
  }

  /** Formatting the bounds is most of the work, and most histograms have those of the one before. */
  #jsonOf(figure: Figure): string {
    if (typeof figure === "number" || isExponential(figure)) return JSON.stringify(figure);
    const { count, sum, bounds, counts } = figure;
    if (!sameBounds(bounds, this.#lastBounds.bounds)) this.#lastBounds = { bounds, json: JSON.stringify(bounds) };
    const figures = `"count":${numberJson(count)},"sum":${numberJson(sum)}`;
    return `{${figures},"bounds":${this.#lastBounds.json},"counts":${JSON.stringify(counts)}}`;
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

  #placeOfJson(json: string): number {
    const place = this.#attributes.get(json) ?? this.#enter("attributes", JSON.stringify(json));
    this.#attributes.set(json, place);
    return place;
  }

  /** Sets that no two nodes share still have most pairs in common, so each pair is escaped once. */
  #placeOfPairs(of: AttributePairs, id: number): number {
    const pairs: number[] = [];
    for (let i = 0, count = of.pairCountOf(id); i < count; i++) pairs.push(of.pairOf(id, i));
    const list = this.#pairLists.numberOf(pairs);
    if (list < this.#pairListPlaces.length) return this.#pairListPlaces[list] as number;
    const members = pairs.map((pair) => this.#pairs.get(pair) ?? this.#escape(of, pair));
    this.#pairListPlaces.push(this.#lists.attributes.addQuotedObject(this.#escaped, members));
    return this.#pairListPlaces[list] as number;
  }

  #escape(of: AttributePairs, pair: number): number {
    const member = this.#escaped.numberOfText(JSON.stringify(of.pairJsonOf(pair)).slice(1, -1));
    this.#pairs.set(pair, member);
    return member;
  }
}
