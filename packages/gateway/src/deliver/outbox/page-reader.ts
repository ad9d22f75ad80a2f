import type { Attributes, Histogram, SeriesValue } from "@outturn/model";
import { beganWith } from "@outturn/sinks/paged";
import {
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

/** Where the long lists of a dictionary begin. No text within it can look so, because its quotes would be escaped. */
const LONG_LISTS = '],"attributes":[';

/** How many parsed sets of attributes the pages of one reading share. */
const MOST_SHARED_SETS = 4096;

type LongLists = Omit<PageDictionary, "metrics" | "nodes">;

function entryAt<T>(list: readonly T[], index: number): T {
  const entry = list[index];
  if (entry === undefined) throw new Error("A row points outside its page.");
  return entry;
}

/**
 * A cursor over the rows of a page. It reads a field only when it is asked for, and parses attributes and histograms
 * only if some row's are, so looking through a page for a few rows costs next to nothing.
 */
export class PageReader {
  readonly metrics: PageDictionary["metrics"];
  readonly nodes: PageDictionary["nodes"];
  readonly #bytes: Buffer;
  readonly #view: DataView;
  readonly #longListsAt: number;
  readonly #rowsAt: number;
  readonly #shared: Map<string, Attributes>;
  readonly #sets: Attributes[] = [];
  #longLists: LongLists | undefined;
  #at: number;
  #kind = 0;

  /** Equal attributes are one object, as far as the `shared` map has room. */
  constructor(page: Uint8Array, shared: Map<string, Attributes> = new Map()) {
    this.#bytes = Buffer.from(page.buffer, page.byteOffset, page.byteLength);
    this.#view = new DataView(page.buffer, page.byteOffset, page.byteLength);
    this.#shared = shared;
    this.#rowsAt = 4 + this.#view.getUint32(0, true);
    this.#longListsAt = this.#bytes.indexOf(LONG_LISTS, 4) + 2;
    if (this.#rowsAt > page.length || (page.length - this.#rowsAt) % ROW.bytes !== 0) {
      throw new Error("The page is cut short.");
    }
    const names: PageDictionary = JSON.parse(`${this.#bytes.toString("utf8", 4, this.#longListsAt - 1)}}`);
    this.metrics = names.metrics;
    this.nodes = names.nodes;
    this.#at = this.#rowsAt - ROW.bytes;
  }

  get rows(): number {
    return (this.#bytes.length - this.#rowsAt) / ROW.bytes;
  }

  get incidents(): readonly IncidentChange[] {
    return this.#long.incidents ?? [];
  }

  /** Moves to the next row, and gives false after the last. */
  next(): boolean {
    this.#at += ROW.bytes;
    if (this.#at >= this.#bytes.length) return false;
    this.#kind = this.#index(ROW.kind);
    return true;
  }

  /** Such a row has `health`, and none of the other fields. */
  get isHealth(): boolean {
    return this.#kind === HEALTH;
  }

  get health(): HealthChange {
    return this.#object as HealthChange;
  }

  /** Health changes, and changes of a node's series, are records. They are numbered in the order of their rows. */
  get isRecord(): boolean {
    return this.isHealth || (!this.hasEnded && this.node !== undefined);
  }

  get hasEnded(): boolean {
    return this.#kind >= ENDED;
  }

  get type(): SeriesValue["type"] {
    return entryAt(TYPES, this.#kind % ENDED);
  }

  get metric(): string {
    return entryAt(this.metrics, this.#index(ROW.metric))[0];
  }

  get cluster(): string {
    return entryAt(this.nodes, this.#index(ROW.node))[0];
  }

  get node(): string | undefined {
    return entryAt(this.nodes, this.#index(ROW.node))[1] ?? undefined;
  }

  get attributesJson(): string {
    return entryAt(this.#long.attributes, this.#index(ROW.attributes));
  }

  get attributes(): Attributes {
    const index = this.#index(ROW.attributes);
    this.#sets[index] ??= this.#parsed(this.attributesJson);
    return this.#sets[index];
  }

  get value(): Figure {
    return this.type === "histogram" ? this.#histograms[0] : this.#double(ROW.value);
  }

  get increase(): Figure {
    return this.type === "histogram" ? this.#histograms[1] : this.#double(ROW.increase);
  }

  /** Whether a counter or a histogram began with this row. */
  get isNew(): boolean {
    const { type } = this;
    if (type === "gauge" || (type === "histogram" && this.#double(ROW.increase) === HAD_COUNTS)) return false;
    return beganWith(this.value, this.increase);
  }

  series(): SeriesValue {
    const { metric, cluster, node, attributes, type, value } = this;
    return { metric, cluster, node, attributes, type, value } as SeriesValue;
  }

  get #long(): LongLists {
    this.#longLists ??= JSON.parse(`{${this.#bytes.toString("utf8", this.#longListsAt, this.#rowsAt)}`) as LongLists;
    return this.#longLists;
  }

  get #object(): unknown {
    return entryAt(this.#long.objects, this.#double(ROW.value));
  }

  get #histograms(): [total: Histogram, increase: Figure] {
    return this.#object as [Histogram, Figure];
  }

  #index(field: number): number {
    return this.#view.getUint16(this.#at + field, true);
  }

  #double(field: number): number {
    return this.#view.getFloat64(this.#at + field, true);
  }

  #parsed(json: string): Attributes {
    const known = this.#shared.get(json);
    if (known) return known;
    const attributes: Attributes = JSON.parse(json);
    if (this.#shared.size < MOST_SHARED_SETS) this.#shared.set(json, attributes);
    return attributes;
  }
}
