import fc from "fast-check";
import { expect, test } from "vitest";
import { Recorder } from "./recorder.ts";

const bulk = { name: "bulk_action", group: "document", category: "indexing" };
const ok = { status: 200, outcome: "success" };
const conflict = { status: 409, outcome: "client_error", reason: "version_conflict_engine_exception" };

function tally(rows, keys) {
  const totals = new Map();
  for (const row of rows) {
    const key = JSON.stringify(keys.map((name) => row[name]));
    totals.set(key, (totals.get(key) ?? 0) + row.count);
  }
  return totals;
}

const events = fc.array(
  fc.record({
    action: fc.constantFrom("a", "b", "c", "__proto__", "_other"),
    group: fc.constantFrom("document", "search"),
    operation: fc.constantFrom("index", "delete"),
    index: fc.constantFrom(undefined, "x", "y", "z", "__proto__", "7"),
    status: fc.constantFrom(200, 404, 429),
    outcome: fc.constantFrom("success", "client_error"),
    reason: fc.constantFrom(undefined, "p", "q", "r"),
    count: fc.integer({ min: 1, max: 3 }),
  }),
  { maxLength: 300, size: "max" },
);

function recorded(all, limits) {
  const recorder = new Recorder(limits);
  for (const event of all) {
    const action = { name: event.action, group: event.group, category: "others" };
    for (let n = 0; n < event.count; n++) recorder.request(action, event);
    recorder.item(action, event.operation, event.index, event, event.count);
  }
  return recorder.counts();
}

const REQUEST = ["action", "group", "status", "outcome", "reason"];
const ITEM = ["action", "operation", "index", "status", "outcome", "reason"];

test("counts what a plain tally counts, in one series for each set of attributes", () => {
  const property = fc.property(events, (all) => {
    const { requests, items } = recorded(all);
    expect(tally(requests, REQUEST)).toEqual(tally(all, REQUEST));
    expect(tally(items, ITEM)).toEqual(tally(all, ITEM));
    expect([requests.length, items.length]).toEqual([tally(all, REQUEST).size, tally(all, ITEM).size]);
  });
  fc.assert(property, { seed: 1, numRuns: 30 });
});

test("no limit loses a count, a status or an outcome, and each one bounds its attribute", () => {
  const limit = fc.integer({ min: 0, max: 4 });
  const limits = fc.record({ actions: limit, indices: limit, reasons: limit, series: fc.integer({ min: 0, max: 60 }) });
  const property = fc.property(events, limits, (all, given) => {
    const { requests, items } = recorded(all, given);
    expect(tally(requests, ["group", "status", "outcome"])).toEqual(tally(all, ["group", "status", "outcome"]));
    expect(tally(items, ["operation", "status", "outcome"])).toEqual(tally(all, ["operation", "status", "outcome"]));
    expect([tally(requests, REQUEST).size, tally(items, ITEM).size]).toEqual([requests.length, items.length]);
    const named = (key) => new Set(items.map((row) => row[key]).filter((value) => value && value !== "_other")).size;
    expect(named("action")).toBeLessThanOrEqual(given.actions);
    expect(named("index")).toBeLessThanOrEqual(given.indices);
    expect(named("reason")).toBeLessThanOrEqual(given.reasons);
    const open = items.filter((row) =>
      [row.action, row.index, row.reason].some((value) => value && value !== "_other"),
    );
    expect(open.length).toBeLessThanOrEqual(Math.ceil(given.series * 1.2));
  });
  fc.assert(property, { seed: 2, numRuns: 100 });
});

test("at the series limit, known series go on and new ones keep their action", () => {
  const recorder = new Recorder({ series: 1 });
  for (const index of ["a", "b", "a", "c"]) recorder.item(bulk, "index", index, conflict);
  expect(recorder.counts().items).toMatchObject([
    { action: "bulk_action", index: "a", reason: conflict.reason, count: 2 },
    { action: "bulk_action", index: "_other", reason: "_other", status: 409, outcome: "client_error", count: 2 },
  ]);
});

test("more dated indices than it remembers are still one series", () => {
  const recorder = new Recorder();
  for (let n = 0; n < 5000; n++) recorder.item(bulk, "index", `logs-${String(n).padStart(6, "0")}`, ok);
  expect(recorder.counts().items).toEqual([
    { action: "bulk_action", operation: "index", index: "logs-*", ...ok, count: 5000 },
  ]);
});

test("free text, an endless name and an impossible status never become attributes", () => {
  const recorder = new Recorder();
  recorder.item(bulk, "index", "x".repeat(256), { status: Number.NaN, outcome: "server_error", reason: "no user bob" });
  expect(recorder.counts().items).toMatchObject([{ index: "_other", reason: "_other", status: 500, count: 1 }]);
});

test("a count or a duration that is no number spoils no total", () => {
  const recorder = new Recorder();
  for (const bad of [Number.NaN, -1, Number.POSITIVE_INFINITY]) {
    recorder.item(bulk, "index", "a", ok, bad);
    recorder.request(bulk, ok, bad);
  }
  for (const seconds of [0.001, 0.002, 100]) recorder.request(bulk, ok, seconds);
  const [{ counts, sum }] = recorder.durations();
  expect([counts[0], counts[1], counts.at(-1), sum]).toEqual([1, 1, 1, 100.003]);
  expect(recorder.counts()).toMatchObject({ requests: [{ count: 6 }], items: [] });
});

test("items that share a series keep their own causes", () => {
  const recorder = new Recorder({ reasons: 0 });
  const refused = (status, reason, failure) => ({ status, outcome: "client_error", reason, failure });
  const closed = refused(400, "index_closed_exception");
  const bare = refused(413, undefined);
  for (const verdict of [
    refused(400, "odd_exception"),
    closed,
    bare,
    refused(413, undefined, { cause: "bad_query" }),
    bare,
  ])
    recorder.item(bulk, "index", "a", verdict);
  const causes = {};
  recorder.failures.instrument.read((count, { cause }) => Object.assign(causes, { [cause]: count }));
  expect(recorder.counts().items.map(({ count }) => count)).toEqual([2, 3]);
  expect(causes).toEqual({ other: 1, index_closed: 1, too_large: 2, bad_query: 1 });
});
