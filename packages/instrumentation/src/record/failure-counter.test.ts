import { failureOf } from "@outturn/model";
import fc from "fast-check";
import { expect, test, vi } from "vitest";
import { createOutturn } from "../outturn.ts";
import { Recorder } from "./recorder.ts";

const bulk = { name: "bulk_action", group: "document", category: "indexing" };
const search = { name: "search_action", group: "search", category: "searching" };
const ok = { status: 200, outcome: "success" };
const conflict = (subject, client) => ({
  status: 400,
  outcome: "client_error",
  failure: { cause: "mapping_conflict", subject },
  client,
});
const HOUR = 3_600_000;

function rowsOf(recorder, metric) {
  const rows = [];
  const { read } = recorder.instruments.find(({ name }) => name === `outturn.${metric}`);
  read((count, attributes) => rows.push({ ...attributes, count }));
  return rows;
}

function totals(rows, ...keys) {
  const sums = {};
  for (const row of rows) {
    const key = keys.flatMap((name) => row[name] ?? []).join(" ");
    sums[key] = (sums[key] ?? 0) + row.count;
  }
  return sums;
}

test("the failed items of outturn.items equal level=item, through full tables, freed slots and lost exports", () => {
  const name = fc.constantFrom(..."abcdef");
  const item = fc.record({
    action: name,
    index: fc.option(name, { nil: undefined }),
    status: fc.constantFrom(200, 400, 401, 429, 503),
    outcome: fc.constantFrom("success", "partial", "rejected", "client_error", "server_error", "unknown"),
    failure: fc.option(fc.record({ cause: name, subject: name, node: name }), { nil: undefined }),
    client: name,
    count: fc.constantFrom(0, 1, 1, 3, 2000, Number.NaN),
  });
  const step = fc.oneof({ weight: 3, arbitrary: item }, fc.constantFrom("wait", "taken", "lost"));
  const property = fc.property(fc.array(step, { maxLength: 100, size: "max" }), fc.boolean(), (steps, tight) => {
    let time = 0;
    const limits = tight ? { series: 6, subjects: 3, clients: 3, failureSeries: 6 } : {};
    const recorder = new Recorder({ actions: 3, indices: 3, ...limits }, { now: () => time });
    const hold = recorder.retention.hold();
    // A series that starts anew has new attributes, as it has a new start time.
    const received = new Map();
    for (const one of [...steps, "taken"]) {
      if (one === "wait") time += HOUR;
      else if (one === "lost") recorder.retention.sweep();
      else if (one === "taken") {
        hold.taken = recorder.retention.sweep();
        for (const { read } of recorder.instruments) read((count, attributes) => received.set(attributes, count));
      } else recorder.item({ ...bulk, name: one.action }, "index", one.index, one, one.count);
    }
    const rows = [...received].map(([attributes, count]) => ({ ...attributes, count }));
    const failed = ({ outcome, count }) => count > 0 && outcome !== "success" && outcome !== "unknown";
    const failures = rows.filter(({ level }) => level === "item");
    const items = rows.filter((row) => row.operation && failed(row));
    const keys = tight ? ["outcome"] : ["action", "index", "outcome"];
    expect(totals(failures, ...keys)).toEqual(totals(items, ...keys));
    const sent = steps.filter(failed).map((one) => ({ ...one, cause: failureOf(one).cause }));
    expect(totals(failures, "cause")).toEqual(totals(sent, "cause"));
    const live = rowsOf(recorder, "failures").map(({ count, ...attributes }) => JSON.stringify(attributes));
    expect(new Set(live).size).toBe(live.length);
  });
  fc.assert(property, { seed: 15, numRuns: 100 });
});

test.each([
  ["subject", (name) => conflict(name, "shipper")],
  ["client", (name) => conflict("price", name)],
])("after and among 100,000 rare values of %s, the common ones keep their names", (attribute, verdictOf) => {
  const log = { warn: vi.fn() };
  const recorder = new Recorder({}, { log });
  for (let n = 0; n < 100_000; n++) {
    recorder.item(bulk, "index", "orders", verdictOf(`rare${n}`));
    if (n >= 50_000 && n % 100 === 0) recorder.item(bulk, "index", "orders", verdictOf(`common${(n / 100) % 5}`));
  }
  const rows = rowsOf(recorder, "failures");
  expect(totals(rows, "cause", "index")).toEqual({ "mapping_conflict orders": 100_500 });
  expect(rows).toHaveLength(106);
  // Each was `_other` once, before it had shown itself to be common.
  expect(totals(rows, attribute)).toMatchObject({ common0: 99, common1: 99, common2: 99, common3: 99, common4: 99 });
  expect(log.warn.mock.calls).toEqual([[{ limit: `${attribute}s` }, expect.stringContaining("_other")]]);
});

test("days of new names make few series in all, and a common failure after them has all its labels", () => {
  let time = 0;
  const recorder = new Recorder({ subjects: 30, clients: 30, failureSeries: 200 }, { now: () => time });
  const hold = recorder.retention.hold();
  const everSent = new Set();
  for (let hour = 0; hour < 100; hour++, time += HOUR + 1) {
    for (let n = 0; n < 40; n++) recorder.item(bulk, "index", "a", conflict(`f${hour}.${n}`, `c${hour}.${n % 7}`));
    hold.taken = recorder.retention.sweep();
    for (const { count, ...attributes } of rowsOf(recorder, "failures")) everSent.add(JSON.stringify(attributes));
  }
  expect(everSent.size).toBeLessThan(400);
  for (let n = 0; n < 100; n++) recorder.item(bulk, "index", "a", conflict("price", "shop"));
  expect(totals(rowsOf(recorder, "failures"), "subject", "client")["price shop"]).toBeGreaterThan(90);
});

test("searches take none of the items' slots, and a list counts once under each of its labels", () => {
  const recorder = new Recorder({ indices: 2 });
  for (const index of ["logs-2026.12.01,logs-2026.12.02,users,-old", "third", undefined]) {
    recorder.summary({ action: search, verdict: ok, seconds: 0.5, index, byIndex: true });
  }
  recorder.item(bulk, "index", "orders", ok);
  expect(recorder.counts().items).toMatchObject([{ index: "orders" }]);
  expect(totals(rowsOf(recorder, "index.time"), "index")).toEqual({ "logs-*": 0.5, users: 0.5, _other: 0.5, "": 0.5 });
});

test("past the limit of their series, the counters by index keep every count", () => {
  const recorder = new Recorder({ indexSeries: 4 });
  for (const index of "abcda") recorder.summary({ action: search, verdict: ok, seconds: 1, index, byIndex: true });
  for (const metric of ["index.requests", "index.time"]) {
    expect(totals(rowsOf(recorder, metric), "index")).toEqual({ a: 2, b: 1, _other: 2 });
  }
});

test("a failure is news when it is new, and when it returns after a quiet minute", () => {
  let time = 0;
  const recorder = new Recorder({}, { now: () => time });
  const listener = vi.fn();
  recorder.failures.onNews.add(listener);
  const isNews = (waitMs, subject) => {
    recorder.retention.sweep();
    time += waitMs;
    listener.mockClear();
    recorder.item(bulk, "index", "a", conflict(subject));
    return listener.mock.calls.length > 0;
  };
  expect([isNews(0, "a"), isNews(5000, "a"), isNews(0, "b"), isNews(60_000, "a")]).toEqual([true, false, true, true]);
});

test("a service gives its own cause, subject, index and client, and a failure counts at one level", () => {
  const classify = (error) => error.own;
  const { track, recorder } = createOutturn({ gateway: [], classify });
  const throwing = (error) => () => {
    throw error;
  };
  expect(() => track("a", throwing({ own: { status: 409, cause: "out_of_stock", subject: "leeds" } }))).toThrow();
  expect(() => track("b", throwing(new RangeError("secret")))).toThrow();
  track("c", (attempt) => {
    attempt.index("logs-2026.12.17");
    attempt.client("importer");
    attempt.fail(new Error(), { cause: "no spaces allowed" });
  });
  track("d", (attempt) => {
    attempt.item({ operation: "index", index: "orders", status: 422, cause: "bad_price", subject: "price", count: 2 });
    attempt.item({ operation: "index", index: "orders", result: "created" });
    attempt.item({ operation: "index", index: "users", result: "created" });
    attempt.item({ operation: "index", index: "carts", cause: "no_owner" });
    attempt.fail(new Error());
  });
  expect(totals(rowsOf(recorder, "failures"), "action", "level", "index", "cause", "subject", "client")).toEqual({
    "a request out_of_stock leeds": 1,
    "b request other range_error": 1,
    "c request logs-* _other importer": 1,
    "d item orders bad_price price": 2,
    "d item carts no_owner": 1,
  });
  expect(totals(rowsOf(recorder, "index.requests"), "index", "outcome")).toEqual({
    "logs-* server_error": 1,
    "orders partial": 1,
    "users success": 1,
    "carts server_error": 1,
  });
});

test("a component's full counter warns, and frees idle keys with no count lost or repeated", () => {
  let time = 0;
  const log = { warn: vi.fn() };
  const recorder = new Recorder({}, { log, now: () => time });
  const hold = recorder.retention.hold();
  const outturn = createOutturn({ gateway: [], recorder });
  const counter = outturn.component("c").counter("by.*");
  const exported = () => {
    hold.taken = recorder.retention.sweep();
    const { metrics } = outturn.collect().scopeMetrics[0];
    const { dataPoints } = metrics.find(({ descriptor }) => descriptor.name === "outturn.component.c.by");
    return Object.fromEntries(dataPoints.map(({ attributes, value }) => [attributes.key, value]));
  };
  for (let key = 0; key < 502; key++) counter.add(1, `k${key}`);
  expect(log.warn.mock.calls).toEqual([[{ limit: "keys of outturn.component.c.by" }, expect.stringContaining("500")]]);
  time += HOUR;
  for (const key of ["k0", "late"]) counter.add(1, key);
  expect(exported()).toMatchObject({ k0: 2, k499: 1, _other: 2, late: 1 });
  expect(exported()).toEqual({ k0: 2, _other: 2, late: 1 });
  counter.add(3, "k499");
  expect(exported().k499).toBe(3);
  return outturn.shutdown();
});
