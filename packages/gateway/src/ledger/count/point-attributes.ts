import type { Attributes } from "@outturn/model";
import { decodeAttributes, inOrder, MAX_ATTRIBUTES } from "../../otlp/decode-attributes.ts";
import type { MetricPoints } from "../../otlp/decode-protobuf.ts";
import type { Points } from "../../otlp/points.ts";
import type { Wire } from "../../otlp/wire.ts";
import type { Pairs } from "../state/pairs.ts";
import { AttributeCache } from "./attribute-cache.ts";

/** An attribute with no key is left out. */
const KEYLESS = -1;

/** Reads a point's attributes as the numbers of their pairs. Only one that it has not met before is decoded. */
export class PointAttributes {
  /** Of the point last read, in the order of its bytes. A key may come twice, and then the later one holds. */
  readonly pairs = new Int32Array(MAX_ATTRIBUTES + 1);
  count = 0;
  readonly #known: Pairs;
  #cache = new AttributeCache();

  constructor(known: Pairs) {
    this.#known = known;
  }

  /** How many encoded attributes it remembers. */
  get cached(): number {
    return this.#cache.size;
  }

  /** Returns false if the attributes are malformed or past a limit. */
  read({ attributeField, quantile }: MetricPoints, points: Points, point: number): boolean {
    const { wire } = points;
    const to = points.attributesTo(point);
    let count = 0;
    for (let from = points.attributesFrom(point); from < to; ) {
      wire.at = from;
      wire.varint(to);
      const end = wire.enter(to);
      const pair = this.#cache.get(wire.view, wire.at, end, count) ?? this.#decode(wire, from, end, attributeField);
      from = end;
      if (pair === KEYLESS) continue;
      if (pair === undefined || count === MAX_ATTRIBUTES) return false;
      this.pairs[count++] = pair;
    }
    if (quantile !== undefined) this.pairs[count++] = this.#known.numberOf("quantile", quantile);
    this.count = count;
    return true;
  }

  /** Those of the point last read, as an object. */
  decoded(): Attributes {
    const known = this.#known;
    const pairs = this.pairs.subarray(0, this.count);
    return inOrder(Array.from(pairs, (pair) => [known.keyAt(pair), known.valueAt(pair)] as const));
  }

  /** Call it when the numbers of pairs are freed. */
  forget(): void {
    this.#cache = new AttributeCache();
  }

  /** The field lies from `from` to `end`, and the cursor is at its content. */
  #decode(wire: Wire, from: number, end: number, field: number): number | undefined {
    const content = wire.at;
    const attributes = decodeAttributes(wire, from, end, field);
    if (!attributes) return undefined;
    const [pair = KEYLESS] = this.#known.numbersOf(attributes);
    this.#cache.set(wire.view, content, end, pair);
    return pair;
  }
}
