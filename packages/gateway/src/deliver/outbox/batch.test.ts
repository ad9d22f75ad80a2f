import { systemClock } from "@outturn/runtime";
import fc from "fast-check";
import { expect, test } from "vitest";
import { BatchDraft, DamagedBatch } from "./batch.ts";
import { MERGE_LIMITS, mergeBatches } from "./merge.ts";
import { openBatch, readBatch } from "./stored-batch.ts";

const NAMES = { describe: (metric) => ({ unit: "s", description: metric }), startOf: (_, node) => node.length };

/** Keeps drafts in memory, which is all of a store that reading and merging use. */
function shelf() {
  const values = new Map();
  const store = { id: "s", get: (table, key) => values.get(`${table} ${key}`) };
  const keep = (draft) => {
    const place = { key: `k${values.size}`, label: "7", time: draft.time, since: 0, before: {} };
    const [header, changes] = draft.finish(place);
    for (const { table, key, value } of changes) values.set(`${table} ${key}`, value);
    return header;
  };
  const write = (fill) => {
    const draft = new BatchDraft(1000 + values.size, NAMES);
    fill(draft);
    return keep(draft);
  };
  const merge = async (fills, limits = MERGE_LIMITS) => {
    const { draft, dropped } = await mergeBatches(
      store,
      fills.map(write),
      limits,
      new AbortController().signal,
      systemClock,
    );
    return { ...(await readBatch(store, keep(draft), systemClock)), dropped };
  };
  return { store, values, write, merge, roundTrip: (fill) => readBatch(store, write(fill), systemClock) };
}

const series = (value, rest = {}) => ({
  type: "counter",
  metric: "m",
  cluster: "c",
  node: "n",
  attributes: {},
  value,
  ...rest,
});
const histogram = (...counts) => ({ count: counts[0] + counts[1], sum: counts[1], bounds: [1], counts });

test("a batch is read back as it was written", async () => {
  const text = fc.oneof(fc.string({ unit: "binary" }), fc.constantFrom("__proto__", "", "n"));
  const value = fc.oneof(text, fc.integer(), fc.boolean());
  const attributes = fc.array(fc.tuple(text, value), { maxLength: 3 }).map(Object.fromEntries);
  const buckets = fc.tuple(fc.nat(), fc.nat()).map((counts) => histogram(...counts));
  const entry = fc
    .tuple(
      fc.record({ metric: text, cluster: text, node: text, attributes }),
      fc.oneof(
        fc.record({ type: fc.constant("counter"), increase: fc.double(), total: fc.double() }),
        fc.record({ type: fc.constant("gauge"), value: fc.double() }),
        fc.record({ type: fc.constant("histogram"), increase: buckets, total: buckets }),
      ),
    )
    .map(([name, figures]) => ({ ...name, ...figures }));

  await fc.assert(
    fc.asyncProperty(fc.array(entry), async (entries) => {
      const batch = await shelf().roundTrip((draft) => {
        for (const { total, increase, ...rest } of entries) draft.add({ value: total, ...rest }, increase);
      });
      expect(batch.records).toEqual(entries.map((own, n) => ({ v: 1, id: `s:7:${n}`, time: batch.time, ...own })));
      for (const { metric, cluster, node } of entries) {
        expect(new Map(Object.entries(batch.metrics)).get(metric)).toEqual({ unit: "s", description: metric });
        expect(batch.nodes).toContainEqual({ cluster, node, start: node.length });
      }
    }),
    { seed: 1, numRuns: 60 },
  );
});

test("a large batch is kept in values that each fit a Kafka message", async () => {
  const { roundTrip, values } = shelf();
  const sets = Array.from({ length: 100 }, (_, n) => ({ index: "é".repeat(n * 20) }));
  const { records } = await roundTrip((draft) => {
    for (let n = 0; n < 30_000; n++) draft.add(series(n, { node: `n${n >> 7}`, attributes: sets[n % 100] }), 1);
  });
  expect(Math.max(...[...values.values()].map(({ length }) => length))).toBeLessThan(256 * 1024);
  expect(records.length).toBe(30_000);
  expect(records.at(-1)).toMatchObject({ id: "s:7:29999", node: "n234", attributes: sets[99], total: 29_999 });
});

test("a merge adds increases up and keeps the latest totals, gauges and ends", async () => {
  const gone = { node: "gone" };
  const back = { node: "back" };
  const batch = await shelf().merge([
    (draft) => {
      draft.add(series(12, { attributes: { a: 1, b: 2 } }), 2);
      draft.add(series(5, { attributes: { a: "1", b: 2 } }), 5);
      draft.add(series(9, { type: "gauge" }), 0);
      draft.add(series(histogram(4, 1), { type: "histogram" }), histogram(1, 1));
      draft.add(series(20, { node: undefined }), 7);
      draft.add(series(3, gone), 3);
      draft.end(series(8, back));
    },
    (draft) => {
      draft.add(series(15, { attributes: { b: 2, a: 1 } }), 3);
      draft.add(series(4, { type: "gauge" }), 0);
      draft.add(series(histogram(6, 1), { type: "histogram" }), histogram(2, 0));
      draft.add(series(23, { node: undefined }), 3);
      draft.end(series(3, gone));
      draft.add(series(1, back), 1);
    },
  ]);
  expect(batch).toMatchObject({
    records: [
      { increase: 5, total: 15 },
      { increase: 5, total: 5 },
      { type: "gauge", value: 4 },
      { increase: histogram(3, 1), total: histogram(6, 1) },
      { ...gone, increase: 3, total: 3 },
      { ...back, increase: 1, total: 1 },
    ],
    sums: [{ increase: 10, value: 23 }],
    ended: [gone],
    metrics: { m: { unit: "s" } },
    dropped: 0,
  });
});

test("what a merged batch has no room for is counted", async () => {
  const fill = (n) => (draft) => {
    draft.add(series(n, { node: "first" }), 1);
    draft.add(series(1, { node: `n${n}` }), 1);
    draft.health({ type: "health", message: `h${n}` });
  };
  const batch = await shelf().merge([1, 2, 3].map(fill), { series: 2, healthRecords: 2 });
  expect(batch).toMatchObject({
    records: [{ node: "first", increase: 3 }, { node: "n1" }, { message: "h2" }, { message: "h3" }],
    dropped: 3,
  });
});

async function itemsOf(pages) {
  const items = [];
  for await (const page of pages) items.push(...page);
  return items;
}

test("page by page, a filtered batch has the records, ids and series that it has whole, from any record on", async () => {
  const { store, write } = shelf();
  const header = write((draft) => {
    for (let n = 0; n < 60; n++) {
      const own = { node: n % 5 === 0 ? undefined : `n${n % 2}`, attributes: { n, long: "x".repeat(20_000) } };
      if (n % 7 === 0) draft.health({ type: "health", metric: "h", cluster: "c", node: "n1", attributes: { n } });
      if (n % 11 === 0) draft.end(series(n, own));
      else if (n % 3 === 0) draft.add(series(histogram(1, n % 2), { ...own, type: "histogram" }), histogram(1, 0));
      else draft.add(series(1 + (n % 2), own), 1);
    }
  });
  // It leaves nothing of some pages.
  const keeps = ({ attributes: { n } }) => n % 4 !== 1 && (n < 15 || n > 40);
  const whole = await readBatch(store, header, systemClock);
  const paged = await openBatch(store, header, systemClock, { keeps });
  const [records, sums, ended] = [whole.records, whole.sums, whole.ended].map((list) => list.filter(keeps));
  const health = records.filter(({ type }) => type === "health").length;

  expect(header.pages).toBeGreaterThan(4);
  expect(paged.counts).toEqual({ records: records.length, health, sums: sums.length, ended: ended.length });
  expect([paged.metrics, paged.nodes]).toEqual([whole.metrics, whole.nodes]);
  for (let skipped = 0; skipped <= records.length + 1; skipped++) {
    expect(await itemsOf(paged.records(skipped))).toEqual(records.slice(skipped));
  }
  expect(await itemsOf(paged.ended())).toEqual(ended);
  const numbers = (list) => list.map(({ attributes }) => attributes.n).sort();
  const begun = await itemsOf(paged.changes((_cluster, _node, isNew) => isNew));
  const even = [...records, ...sums].filter(({ type, attributes }) => type !== "health" && attributes.n % 2 === 0);
  expect(numbers(begun.map((change) => change.series))).toEqual(numbers(even));
});

test.each([
  ["is cut within a row", (page) => page.subarray(0, -5)],
  ["is cut within its names", (page) => page.subarray(0, 60)],
  ["has a row that names no node", (page) => Buffer.from(page).fill(9, page.length - 20, page.length - 18)],
])("a batch with a page that %s is found damaged before any of it is sent", async (_, damage) => {
  const { store, values, write } = shelf();
  const header = write((draft) => draft.add(series(1), 1));
  const key = `outbox-pages ${header.key}/0`;
  values.set(key, damage(values.get(key)));
  await expect(openBatch(store, header, systemClock)).rejects.toThrow(DamagedBatch);
});

test("attributes that come as numbered pairs are stored as the same bytes", () => {
  const text = fc.oneof(fc.string({ unit: "binary" }), fc.constantFrom('"', "\\", "\ud800", "a", "b"));
  const sets = fc.array(fc.dictionary(text, fc.oneof(text, fc.integer()), { maxKeys: 3 }), { minLength: 1 });
  fc.assert(
    fc.property(sets, (all) => {
      const members = all.map((set) => Object.keys(set).map((key) => JSON.stringify({ [key]: set[key] }).slice(1, -1)));
      const distinct = [...new Set(members.flat())];
      const pairs = {
        pairCountOf: (id) => members[id].length,
        pairOf: (id, place) => distinct.indexOf(members[id][place]),
        pairJsonOf: (pair) => distinct[pair],
      };
      const named = { typeOf: () => "counter", metricOf: () => "m", clusterOf: () => "c" };
      const [paired, plain] = [{ pairs }, { attributesJsonOf: (id) => JSON.stringify(all[id]) }].map((own) => {
        const { values, write } = shelf();
        const descriptors = { ...named, ...own };
        const { key } = write((draft) => {
          for (const id of all.keys()) draft.addRow(descriptors, id, "n", 2, 1);
        });
        return values.get(`outbox-pages ${key}/0`).toString("latin1");
      });
      expect(paired).toBe(plain);
    }),
    { seed: 1 },
  );
});
