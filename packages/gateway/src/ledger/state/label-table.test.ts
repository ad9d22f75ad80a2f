import { expect, test } from "vitest";
import { LabelTable, prefixOf } from "./label-table.ts";
import { Pairs } from "./pairs.ts";

test("entries keep their attributes while others come and go, and unused pairs are let go", () => {
  const pairs = new Pairs();
  const table = new LabelTable(pairs);
  const family = { prefix: prefixOf(["prod", true]) };
  const held = new Map();
  for (let i = 0; i < 600; i++) {
    const attributes = { own: `value-${i}`, ...(i % 3 > 0 && { shared: i % 2 }) };
    held.set(table.add(i, family, pairs.numbersOf(attributes)), attributes);
    if (i % 10 > 0) {
      const entry = [...held.keys()][i % held.size];
      table.remove(entry);
      held.delete(entry);
    }
    if (i % 50 === 49) pairs.sweep();
  }
  for (const [entry, attributes] of held) {
    expect(table.attributesOf(entry)).toEqual(attributes);
    expect(table.storedFormOf(entry)).toBe(JSON.stringify(["prod", true, attributes]));
  }
  const inUse = new Set([...held.values()].flatMap((attributes) => Object.entries(attributes).map(String)));
  expect([held.size, pairs.size, pairs.unused]).toEqual([60, inUse.size, 0]);
});
