import {
  type Attributes,
  type Descriptors,
  type Histogram,
  type SeriesColumns,
  type SeriesValue,
  withRoom,
} from "@outturn/model";
import { BytesTable, IdCache, TupleTable } from "@outturn/sinks/paged";
import { type Figure, TYPES } from "./page.ts";

/** A series as a row of a page names it. */
export interface NamedRow extends Pick<SeriesValue, "type" | "metric" | "cluster" | "node"> {
  readonly attributesJson: string;
}

/** The first texts are also kept as strings, which are found faster. Most fleets have no more. */
const MOST_TEXTS_ON_HEAP = 8192;

/** The words of a descriptor's tuple. */
const [TYPE, METRIC, CLUSTER] = [0, 1, 2];

/** The same text for the same attributes in any order. */
function canonicalOf(json: string): string {
  const attributes: Attributes = JSON.parse(json);
  const keys = Object.keys(attributes);
  if (keys.every((key, i) => i === 0 || (keys[i - 1] as string) < key)) return json;
  return JSON.stringify(Object.fromEntries(keys.sort().map((key) => [key, attributes[key]])));
}

/** Gives each series of several batches a slot, counted from 0, by what it is called. It keeps no object for any. */
export class SeriesIndex implements Descriptors {
  readonly space: object = this;
  readonly #most: number;
  /** Metrics, clusters and nodes. */
  readonly #names: (string | undefined)[] = [];
  readonly #nameNumbers = new Map<string | undefined, number>();
  readonly #texts = new BytesTable();
  /** For each text of attributes, the number of its canonical form. */
  #canonical = new Int32Array(0);
  readonly #descriptors = new TupleTable();
  readonly #descriptor = new Int32Array(4);
  /** For each descriptor, the text with which it first came. */
  #textNumbers = new Int32Array(0);
  /** Each is a descriptor and a node. */
  readonly #series = new TupleTable();
  readonly #pair = new Int32Array(2);
  readonly #byForeignId = new IdCache(1);
  readonly #firstTexts = new Map<string, number>();
  #lastSlot = -1;

  constructor(most: number) {
    this.#most = most;
  }

  get size(): number {
    return this.#series.size;
  }

  get isFull(): boolean {
    return this.size >= this.#most;
  }

  /** Adds the series if it is new. Gives -1 if there is no room for it, and then keeps nothing of it. */
  slotOf({ type, metric, cluster, node, attributesJson }: NamedRow): number {
    const mayAdd = !this.isFull;
    return this.#slotOf(this.#idOf(type, metric, cluster, attributesJson, mayAdd), node, mayAdd);
  }

  /** The slot of a series of a snapshot, or -1. */
  find({ descriptors: of, ids, node }: SeriesColumns, row: number): number {
    const id = ids[row] as number;
    const at = this.#byForeignId.at(of, id);
    const { cells } = this.#byForeignId;
    cells[at] ||= 1 + this.#idOf(of.typeOf(id), of.metricOf(id), of.clusterOf(id), of.attributesJsonOf(id), true);
    return this.#slotOf((cells[at] as number) - 1, node, false);
  }

  idAt(slot: number): number {
    return this.#series.words[2 * slot] as number;
  }

  nodeAt(slot: number): string | undefined {
    return this.#names[this.#series.words[2 * slot + 1] as number];
  }

  seriesAt(slot: number, value: Figure): SeriesValue {
    const id = this.idAt(slot);
    const name = { metric: this.metricOf(id), cluster: this.clusterOf(id), node: this.nodeAt(slot) };
    return { ...name, attributes: this.attributesOf(id), type: this.typeOf(id), value } as SeriesValue;
  }

  versionOf(): number {
    return 0;
  }

  typeOf(id: number): SeriesValue["type"] {
    return TYPES[this.#wordOf(id, TYPE)] as SeriesValue["type"];
  }

  metricOf(id: number): string {
    return this.#names[this.#wordOf(id, METRIC)] as string;
  }

  clusterOf(id: number): string {
    return this.#names[this.#wordOf(id, CLUSTER)] as string;
  }

  attributesOf(id: number): Attributes {
    return JSON.parse(this.attributesJsonOf(id));
  }

  attributesJsonOf(id: number): string {
    return this.#texts.textOf(this.#textNumbers[id] as number);
  }

  #wordOf(id: number, word: number): number {
    return this.#descriptors.words[this.#descriptors.startOf(id) + word] as number;
  }

  #slotOf(id: number, node: string | undefined, mayAdd: boolean): number {
    const nodeNumber = this.#numberOf(node, mayAdd);
    // Batches and snapshots list their series in much the same order, and a guess misses no cache as a search does.
    const next = this.#lastSlot + 1;
    const isNext = next < this.size && this.idAt(next) === id && this.#series.words[2 * next + 1] === nodeNumber;
    this.#pair[0] = id;
    this.#pair[1] = nodeNumber;
    const slot = isNext ? next : this.#series.numberOf(this.#pair, 2, mayAdd);
    if (slot >= 0) this.#lastSlot = slot;
    return slot;
  }

  #idOf(type: SeriesValue["type"], metric: string, cluster: string, json: string, mayAdd: boolean): number {
    const text = this.#textNumberOf(json, mayAdd);
    const tuple = this.#descriptor;
    tuple[TYPE] = TYPES.indexOf(type);
    tuple[METRIC] = this.#numberOf(metric, mayAdd);
    tuple[CLUSTER] = this.#numberOf(cluster, mayAdd);
    tuple[3] = text < 0 ? this.#texts.numberOfText(canonicalOf(json), false) : (this.#canonical[text] as number);
    const { size } = this.#descriptors;
    const id = this.#descriptors.numberOf(tuple, tuple.length, mayAdd);
    if (id === size) {
      this.#textNumbers = withRoom(this.#textNumbers, size + 1);
      this.#textNumbers[id] = text;
    }
    return id;
  }

  #textNumberOf(json: string, mayAdd: boolean): number {
    const known = this.#firstTexts.get(json) ?? this.#texts.numberOfText(json, false);
    if (known >= 0 || !mayAdd) return known;
    const canonicalJson = canonicalOf(json);
    const canonical = this.#texts.numberOfText(canonicalJson);
    const text = canonicalJson === json ? canonical : this.#texts.numberOfText(json);
    this.#canonical = withRoom(this.#canonical, this.#texts.size);
    this.#canonical[text] = this.#canonical[canonical] = canonical;
    if (this.#firstTexts.size < MOST_TEXTS_ON_HEAP) this.#firstTexts.set(json, text);
    return text;
  }

  #numberOf(name: string | undefined, mayAdd: boolean): number {
    const known = this.#nameNumbers.get(name);
    if (known !== undefined || !mayAdd) return known ?? -1;
    this.#nameNumbers.set(name, this.#names.length);
    return this.#names.push(name) - 1;
  }
}

/** A number, a histogram or nothing for each slot, and a few flags. */
export class Figures {
  #numbers = new Float64Array(0);
  /** The lowest bit says that the slot has a number. */
  #flags = new Uint8Array(0);
  readonly #histograms = new Map<number, Histogram>();

  get(slot: number): Figure | undefined {
    return this.has(slot, 1) ? this.#numbers[slot] : this.#histograms.get(slot);
  }

  set(slot: number, figure: Figure | undefined): void {
    this.mark(slot, 1, typeof figure === "number");
    if (typeof figure === "object") this.#histograms.set(slot, figure);
    else if (figure === undefined) this.#histograms.delete(slot);
    else {
      this.#numbers = withRoom(this.#numbers, slot + 1);
      this.#numbers[slot] = figure;
    }
  }

  has(slot: number, flag: number): boolean {
    return slot < this.#flags.length && ((this.#flags[slot] as number) & flag) !== 0;
  }

  /** `flag` is a power of two from 2 to 128. */
  mark(slot: number, flag: number, holds: boolean): void {
    this.#flags = withRoom(this.#flags, slot + 1);
    this.#flags[slot] = ((this.#flags[slot] as number) & ~flag) | (holds ? flag : 0);
  }
}
