import { type Attributes, type AttributeValue, OTLP_SCHEMA, type SeriesColumns } from "@outturn/model";
import protobuf from "protobufjs/light.js";
import { IdCache } from "../columns/id-cache.ts";
import { BytesTable, TupleTable } from "../columns/tables.ts";
import { varintBytes, writeField } from "../wire.ts";

export const OTLP_TYPES = protobuf.Root.fromJSON(OTLP_SCHEMA);
const KEY_VALUE = OTLP_TYPES.lookupType("KeyValue");

/** It is overgrown with this many entries more than four for each point of the last batch. */
const MOST_STALE = 100_000;

function anyValue(value: AttributeValue): object {
  if (typeof value === "string") return { stringValue: value };
  if (typeof value === "boolean") return { boolValue: value };
  return Number.isSafeInteger(value) ? { intValue: value } : { doubleValue: value };
}

export function keyValues(attributes: Attributes): object[] {
  return Object.entries(attributes).map(([key, value]) => ({ key, value: anyValue(value) }));
}

/** The attributes of points. Each distinct key and value is encoded once, and a set is a list of their numbers. */
export class PointAttributes {
  readonly #pairs = new BytesTable();
  readonly #sets = new TupleTable();
  readonly #byId = new IdCache(1);
  /** For series that have no lasting id. */
  readonly #byAttributes = new WeakMap<Attributes, number>();
  #points = 0;

  /** Itself, or a new one if most of what it holds is of series that are gone. */
  forNextBatch(): PointAttributes {
    const isOvergrown = this.#pairs.size + this.#sets.size > 4 * this.#points + MOST_STALE;
    this.#points = 0;
    return isOvergrown ? new PointAttributes() : this;
  }

  setOf({ descriptors, ids }: SeriesColumns, row: number): number {
    this.#points++;
    const at = this.#byId.at(descriptors, ids[row] as number);
    const { cells } = this.#byId;
    if (cells[at] === 0) {
      const attributes = descriptors.attributesOf(ids[row] as number);
      const set = this.#byAttributes.get(attributes) ?? this.#enter(attributes);
      if (!descriptors.space) this.#byAttributes.set(attributes, set);
      cells[at] = set + 1;
    }
    return (cells[at] as number) - 1;
  }

  /** The size of a set as fields of a point. */
  lengthOf(set: number): number {
    let sum = 0;
    for (let at = this.#sets.startOf(set); at < this.#sets.startOf(set + 1); at++) {
      const length = this.#pairs.lengthOf(this.#sets.words[at] as number);
      sum += 1 + varintBytes(length) + length;
    }
    return sum;
  }

  /** Writes those fields, and up to three bytes past the end that it returns. */
  write(set: number, tag: number, bytes: Uint8Array, view: DataView, start: number): number {
    let end = start;
    for (let at = this.#sets.startOf(set); at < this.#sets.startOf(set + 1); at++) {
      const pair = this.#sets.words[at] as number;
      end = this.#pairs.copy(pair, view, writeField(bytes, end, tag, this.#pairs.lengthOf(pair)));
    }
    return end;
  }

  #enter(attributes: Attributes): number {
    const pairs = keyValues(attributes).map((pair) => {
      const bytes = KEY_VALUE.encode(pair).finish();
      this.#pairs.room(bytes.length).set(bytes);
      return this.#pairs.numberOfWritten(bytes.length);
    });
    return this.#sets.numberOf(pairs);
  }
}
