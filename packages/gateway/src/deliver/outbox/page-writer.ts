import type { AttributePairs, Descriptors, SeriesValue } from "@outturn/model";
import { beganWith, TupleTable } from "@outturn/sinks/paged";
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

/** A member of a JSON object, as it stands within a JSON string. */
interface EscapedPair {
  readonly text: string;
  readonly bytes: number;
}

/** Writes one page. */
export class PageWriter {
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
  readonly #byId = new Map<number, RowNames>();
  readonly #pairs = new Map<number, EscapedPair>();
  /** Lists of pairs, and the place of each among the attributes. */
  #pairLists = new TupleTable();
  readonly #pairListPlaces: number[] = [];
  readonly #rows: DataView;
  #descriptors: Descriptors | undefined;
  #lastNode: { readonly cluster: string; readonly node: string | undefined; readonly index: number } | undefined;
  #rowBytes = 0;
  #textBytes = 0;

  /** It takes over the memory of a `finished` writer. */
  constructor(names: BatchMetadata, finished?: PageWriter) {
    this.#names = names;
    this.#rows = finished ? finished.#rows : new DataView(new ArrayBuffer(PAGE_BYTES + ROW.bytes));
    if (finished) new Uint8Array(this.#rows.buffer).fill(0, 0, finished.#rowBytes);
  }

  get isFull(): boolean {
    return this.#rowBytes + this.#textBytes >= PAGE_BYTES;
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
    const lists = Object.entries(this.#texts)
      .filter(([name, texts]) => name !== "incidents" || texts.length > 0)
      .map(([name, texts]) => `"${name}":[${texts.join(",")}]`);
    const dictionary = `{${lists.join(",")}}`;
    const length = Buffer.byteLength(dictionary);
    const page = Buffer.allocUnsafe(4 + length + this.#rowBytes);
    page.write(dictionary, page.writeUInt32LE(length));
    page.set(new Uint8Array(this.#rows.buffer, 0, this.#rowBytes), 4 + length);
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
      rows.setFloat64(at + ROW.value, this.#enter("objects", JSON.stringify([value, increase])), true);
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

  #enter(list: keyof PageDictionary, text: string, bytes: number = Buffer.byteLength(text)): number {
    this.#textBytes += bytes;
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

  #placeOfJson(json: string): number {
    const place = this.#attributes.get(json) ?? this.#enter("attributes", JSON.stringify(json));
    this.#attributes.set(json, place);
    return place;
  }

  /** Sets that no two nodes share still have most pairs in common, so each pair is escaped and measured once. */
  #placeOfPairs(of: AttributePairs, id: number): number {
    const pairs: number[] = [];
    for (let i = 0, count = of.pairCountOf(id); i < count; i++) pairs.push(of.pairOf(id, i));
    const list = this.#pairLists.numberOf(pairs);
    if (list < this.#pairListPlaces.length) return this.#pairListPlaces[list] as number;
    let members = "";
    let bytes = '"{}"'.length;
    for (const pair of pairs) {
      const escaped = this.#pairs.get(pair) ?? this.#escape(of, pair);
      bytes += escaped.bytes + (members ? 1 : 0);
      members = members ? `${members},${escaped.text}` : escaped.text;
    }
    this.#pairListPlaces.push(this.#enter("attributes", `"{${members}}"`, bytes));
    return this.#pairListPlaces[list] as number;
  }

  #escape(of: AttributePairs, pair: number): EscapedPair {
    const text = JSON.stringify(of.pairJsonOf(pair)).slice(1, -1);
    const escaped = { text, bytes: Buffer.byteLength(text) };
    this.#pairs.set(pair, escaped);
    return escaped;
  }
}
