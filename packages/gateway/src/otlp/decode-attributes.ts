import type { Attributes, AttributeValue } from "@outturn/model";
import { DELIMITED, FIXED64, Malformed, tag, VARINT, type Wire } from "./wire.ts";

export const MAX_ATTRIBUTES = 128;
const MAX_DEPTH = 8;

type Nested = AttributeValue | Nested[] | { [key: string]: Nested };

/** The same attributes in any order give the same object, key for key, and so the same JSON. */
export function inOrder<T>(entries: Iterable<readonly [string, T]>): Record<string, T> {
  return Object.fromEntries([...entries].sort(([a], [b]) => (a < b ? -1 : a > b ? 1 : 0)));
}

function repeated<T>(wire: Wire, end: number, field: number, read: (end: number) => T): T[] {
  const items: T[] = [];
  while (wire.at < end) {
    const tagged = wire.varint(end);
    if (tagged === tag(field, DELIMITED)) items.push(read(wire.enter(end)));
    else wire.skip(tagged, end);
  }
  return items;
}

function anyValue(wire: Wire, end: number, depth: number): Nested {
  if (depth > MAX_DEPTH) throw new Malformed("nested too deeply");
  let value: Nested = "";
  while (wire.at < end) {
    const tagged = wire.varint(end);
    if (tagged === tag(1, DELIMITED)) value = wire.text(end);
    else if (tagged === tag(2, VARINT)) value = wire.varint(end) !== 0;
    else if (tagged === tag(3, VARINT)) {
      const integer = wire.signedVarint(end);
      value = Number.isSafeInteger(Number(integer)) ? Number(integer) : String(integer);
    } else if (tagged === tag(4, FIXED64)) {
      const double = wire.double(end);
      value = Number.isFinite(double) ? double : String(double);
    } else if (tagged === tag(5, DELIMITED)) {
      value = repeated(wire, wire.enter(end), 1, (to) => anyValue(wire, to, depth + 1));
    } else if (tagged === tag(6, DELIMITED)) {
      value = inOrder(repeated(wire, wire.enter(end), 1, (to) => keyValue(wire, to, depth + 1)));
    } else if (tagged === tag(7, DELIMITED)) {
      value = wire.bytes.toString("base64", wire.take(wire.varint(end), end), wire.at);
    } else wire.skip(tagged, end);
  }
  return value;
}

function keyValue(wire: Wire, end: number, depth: number): [string, Nested] {
  const entry: [string, Nested] = ["", ""];
  while (wire.at < end) {
    const tagged = wire.varint(end);
    if (tagged === tag(1, DELIMITED)) entry[0] = wire.text(end);
    else if (tagged === tag(2, DELIMITED)) entry[1] = anyValue(wire, wire.enter(end), depth);
    else wire.skip(tagged, end);
  }
  return entry;
}

/**
 * The attributes that stand as `field` between two positions, or undefined if they are malformed or past a limit.
 * Lists and maps become JSON text, and bytes become base64.
 */
export function decodeAttributes(wire: Wire, from: number, to: number, field: number): Attributes | undefined {
  wire.at = from;
  try {
    const entries = repeated(wire, to, field, (end) => keyValue(wire, end, 0)).filter(([key]) => key !== "");
    if (entries.length > MAX_ATTRIBUTES) return undefined;
    return inOrder(entries.map(([key, value]) => [key, typeof value === "object" ? JSON.stringify(value) : value]));
  } catch (error) {
    if (error instanceof Malformed) return undefined;
    throw error;
  }
}
