import { seriesAt } from "@outturn/model";
import fc from "fast-check";
import { expect, test } from "vitest";
import { IdCache } from "./id-cache.ts";
import { regrouped, SeriesList } from "./series-list.ts";
import { BytesTable, TupleTable } from "./tables.ts";

const SEEDED = { seed: 1, numRuns: 30 };

test("a table numbers tuples as a Map would, while it grows", () => {
  const tuple = fc.array(fc.oneof(fc.integer({ min: -1, max: 2 }), fc.integer()), { maxLength: 5 });
  fc.assert(
    fc.property(fc.array(fc.tuple(tuple, fc.boolean()), { minLength: 500, maxLength: 700 }), (asked) => {
      const [table, map] = [new TupleTable(), new Map()];
      const expected = asked.map(([words, mayAdd]) => {
        if (mayAdd && !map.has(`${words}`)) map.set(`${words}`, map.size);
        return map.get(`${words}`) ?? -1;
      });
      expect(asked.map(([words, mayAdd]) => table.numberOf(words, words.length, mayAdd))).toEqual(expected);
    }),
    { ...SEEDED, numRuns: 10 },
  );
});

test("texts of any length come back from their numbers, and are copied whole", () => {
  const text = fc.oneof(fc.string({ unit: "binary" }), fc.constantFrom("", "\0", "\0\0", "a\0", "é".repeat(3000)));
  fc.assert(
    fc.property(fc.array(text), (texts) => {
      const table = new BytesTable();
      const numbers = texts.map((one) => table.numberOfText(one));
      expect(numbers.map((number) => table.textOf(number))).toEqual(texts);
      expect(table.size).toBe(new Set(texts).size);
      const target = new DataView(new ArrayBuffer(Buffer.byteLength(texts.join("")) + 3));
      const end = numbers.reduce((at, number) => table.copy(number, target, at), 0);
      expect(Buffer.from(target.buffer, 0, end).toString()).toBe(texts.join(""));
    }),
    SEEDED,
  );
});

test("what is kept for an id holds within its catalog, until the id is reused", () => {
  const cache = new IdCache(2);
  const space = {};
  const swap = (descriptors, id, value) => {
    const at = cache.at(descriptors, id);
    const held = cache.cells[at + 1];
    cache.cells[at + 1] = value;
    return held;
  };
  const view = (own, version) => ({ space: own, versionOf: () => version });
  expect(swap(view(space, 0), 3, 7)).toBe(0);
  expect(swap(view(space, 0), 5000, 8)).toBe(0);
  expect(swap(view({}, 0), 3, 9)).toBe(0);
  expect(swap(view(space, 0), 3, 7)).toBe(7);
  expect(swap(view(space, 1), 3, 6)).toBe(0);
  // A snapshot from before the reuse may still be read.
  expect(swap(view(space, 0), 3, 7)).toBe(0);
  expect([1, 2].map((value) => swap(view(undefined, 0), 3, value))).toEqual([0, 0]);
  // Ids that come in order meet the end of the cells wherever it lies.
  const growing = view({}, 0);
  const ids = [...new Array(100).keys()];
  expect(ids.map((id) => swap(growing, id, id))).toEqual(ids.map(() => 0));
  expect(ids.map((id) => swap(growing, id, 0))).toEqual(ids);
});

test("a list is cut and filtered as an array of its series would be", () => {
  const place = fc.nat({ max: 25 });
  fc.assert(
    fc.property(fc.array(fc.nat({ max: 5 }), { maxLength: 20 }), place, place, (values, start, end) => {
      const series = values.map((value) => ({
        type: "gauge",
        metric: "m",
        cluster: "c",
        node: `n${value >> 2}`,
        attributes: {},
        value,
      }));
      const kept = SeriesList.of(series).filter((columns, row) => columns.values[row] !== 1);
      const expected = series.filter(({ value }) => value !== 1);
      expect(kept.slice(start).map(seriesAt)).toEqual(expected.slice(start));
      expect(kept.slice(start, end).map(seriesAt)).toEqual(expected.slice(start, end));
      expect(kept.slice(start, end).length).toBe(expected.slice(start, end).length);
    }),
    SEEDED,
  );
});

test("regrouped lists keep every series in order, and each is as full as its limit allows", async () => {
  await fc.assert(
    fc.asyncProperty(fc.array(fc.array(fc.integer({ min: 1, max: 12 }))), async (weights) => {
      const series = weights.map((page) =>
        page.map((value) => ({
          type: "gauge",
          metric: "m",
          cluster: "c",
          node: `n${value % 2}`,
          attributes: {},
          value,
        })),
      );
      const weigh = (columns, row) => columns.values[row];
      const groups = [];
      for await (const list of regrouped(series.map(SeriesList.of), 10, weigh)) groups.push(list);
      expect(groups.flatMap((list) => list.map(seriesAt))).toEqual(series.flat());
      for (const [number, list] of groups.entries()) {
        expect(list.length === 1 || list.sum(weigh) <= 10).toBe(true);
        expect(list.sum(weigh) + (groups[number + 1]?.map(weigh)[0] ?? Infinity)).toBeGreaterThan(10);
      }
    }),
    SEEDED,
  );
});
