import { type Attributes, type AttributeValue, withRoom } from "@outturn/model";
import { HashIndex } from "./hash-index.ts";
import type { Pairs } from "./pairs.ts";

/** What the entries of one metric have in common. */
export interface Family {
  /** An entry's stored form is a JSON list that ends with its attributes. This is the text before them. */
  readonly prefix: string;
}

/** The `prefix` of the entries whose stored form begins with these fields. */
export function prefixOf(fields: readonly (string | boolean)[]): string {
  return `${JSON.stringify(fields).slice(0, -1)},`;
}

/** Numbered entries, each a family and a list of attribute pairs. They lie in columns, with no object or text each. */
export class LabelTable<F extends Family> {
  readonly index = new HashIndex();
  readonly #pairs: Pairs;
  readonly #families: (F | undefined)[] = [];
  /** Where each entry's list begins in `#lists`. A list is its length, and then its pairs. */
  #starts: Int32Array = new Int32Array(0);
  #lists: Int32Array = new Int32Array(0);
  #used = 0;
  #wasted = 0;

  constructor(pairs: Pairs) {
    this.#pairs = pairs;
  }

  /** The pairs must have different keys, and stand in the order in which an object lists those. */
  add(hash: number, family: F, pairs: readonly number[]): number {
    if (this.#wasted > this.#used / 2) this.#compact();
    const entry = this.index.add(hash);
    this.#families[entry] = family;
    this.#starts = withRoom(this.#starts, entry + 1);
    this.#starts[entry] = this.#used;
    this.#lists = withRoom(this.#lists, this.#used + 1 + pairs.length);
    this.#lists[this.#used++] = pairs.length;
    for (const pair of pairs) {
      this.#lists[this.#used++] = pair;
      this.#pairs.hold(pair);
    }
    return entry;
  }

  remove(entry: number): void {
    const count = this.pairCountOf(entry);
    for (let i = 0; i < count; i++) this.#pairs.release(this.pairOf(entry, i));
    this.#wasted += 1 + count;
    this.#families[entry] = undefined;
    this.index.remove(entry);
  }

  has(entry: number): boolean {
    return this.#families[entry] !== undefined;
  }

  familyOf(entry: number): F {
    return this.#families[entry] as F;
  }

  pairCountOf(entry: number): number {
    return this.#lists[this.#starts[entry] as number] as number;
  }

  pairOf(entry: number, i: number): number {
    return this.#lists[(this.#starts[entry] as number) + 1 + i] as number;
  }

  /** A new object each time. */
  attributesOf(entry: number): Attributes {
    let attributes: Record<string, AttributeValue> = {};
    for (let i = 0, count = this.pairCountOf(entry); i < count; i++) {
      const pair = this.pairOf(entry, i);
      const key = this.#pairs.keyAt(pair);
      // An assignment to this key would go to the prototype's setter, and be lost.
      if (key === "__proto__") attributes = { ...attributes, [key]: this.#pairs.valueAt(pair) };
      else attributes[key] = this.#pairs.valueAt(pair);
    }
    return attributes;
  }

  attributesJsonOf(entry: number): string {
    let json = "{";
    for (let i = 0, count = this.pairCountOf(entry); i < count; i++) {
      if (i > 0) json += ",";
      json += this.#pairs.jsonAt(this.pairOf(entry, i));
    }
    return `${json}}`;
  }

  storedFormOf(entry: number): string {
    return `${this.familyOf(entry).prefix}${this.attributesJsonOf(entry)}]`;
  }

  #compact(): void {
    const lists = new Int32Array(this.#used - this.#wasted);
    let used = 0;
    for (let entry = 0; entry < this.index.end; entry++) {
      if (!this.has(entry)) continue;
      const start = this.#starts[entry] as number;
      const last = start + this.pairCountOf(entry);
      this.#starts[entry] = used;
      for (let at = start; at <= last; at++) lists[used++] = this.#lists[at] as number;
    }
    this.#lists = lists;
    this.#used = used;
    this.#wasted = 0;
  }
}
