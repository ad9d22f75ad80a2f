import { expect, test } from "vitest";
import { failuresOf, withHistory } from "./failures.ts";
import { ratesOf } from "./rates.ts";

const MINUTE = 60_000;
const NOW = 1000 * MINUTE;
const bulk = { cluster: "prod", action: "bulk" };
const failed = (reason, value, more = {}, last = NOW) => ({ key: { ...bulk, reason, ...more }, value, last });
const trend = (reason, values, step = MINUTE) => ({
  key: { ...bulk, reason },
  first: 0,
  points: values.map((value, i) => ({ time: NOW - (values.length - i) * step, value })),
});
const both = (rows) => ({ requests: [], items: [], ...rows });
const rank = (failures, trends, attempts) =>
  failuresOf({ attempts: both(attempts), failures: both(failures) }, both(trends), NOW);
const reasons = (failures) => failures.map(({ key }) => key.reason);

test("what fails most now comes before what failed more earlier", () => {
  const items = [failed("over", 9000, {}, NOW - 3 * MINUTE), failed("fading", 502), failed("new", 40)];
  const trends = [trend("over", [9000, 0, 0, 0]), trend("fading", [500, 0, 1, 1]), trend("new", [0, 0, 0, 40])];
  const failures = rank({ items }, { items: trends });
  expect(reasons(failures)).toEqual(["new", "fading", "over"]);
  expect(failures.map(({ ongoing }) => ongoing)).toEqual([true, true, false]);
});

test("one cause on several nodes is one line, as a share of those nodes' attempts", () => {
  const attempts = ["n1", "n2", "n3"].map((node) => ({ key: { ...bulk, node }, value: 100 }));
  const items = [failed("full", 10, { node: "n1" }), failed("full", 40, { node: "n2" })];
  expect(rank({ items }, {}, { items: attempts })).toMatchObject([
    { count: 50, share: 0.25, nodes: [{ name: "n2" }, { name: "n1" }] },
  ]);
});

test("a partial request is listed unless its items are", () => {
  const requests = [failed("item_failures", 9), failed("timed_out", 2)];
  expect(reasons(rank({ requests }))).toEqual(["item_failures", "timed_out"]);
  expect(reasons(rank({ requests, items: [failed("full", 30)] }))).toEqual(["full", "timed_out"]);
});

test.each([
  ["gives the start", [0, 0, 0, 7, 7, 7], { time: NOW - 15 * MINUTE, orEarlier: false }],
  ["is full too", [7, 7, 7, 7, 7, 7], { time: NOW - 30 * MINUTE, orEarlier: true }],
  ["lacks it", [], { time: NOW - 3 * MINUTE, orEarlier: true }],
])("a failure fills the window, and the history %s", (_, values, onset) => {
  const failures = rank({ items: [failed("full", 3)] }, { items: [trend("full", [1, 1, 1])] });
  expect(withHistory(failures, both({ items: [trend("full", values, 5 * MINUTE)] }))[0].onset).toEqual(onset);
});

test("a reason narrows the failures and not the total, and a step without traffic has no rate", () => {
  const row = (outcome, reason, values) => ({
    ...trend(reason, values),
    key: { outcome, reason },
    value: values[0] + values[2],
  });
  const rows = [
    row("success", "created", [5, 0, 10]),
    row("rejected", "full", [2, 0, 0]),
    row("rejected", "breaker", [1, 0, 0]),
    row("unknown", "filtered", [2, 0, 0]),
  ];
  expect(ratesOf(rows, ["rejected"], {})).toMatchObject({ total: 20, failed: 3, unknown: 2 });
  expect(ratesOf(rows, ["rejected"], { reason: "full" })).toMatchObject({
    total: 20,
    layers: [{ count: 2, shares: [0.2, undefined, 0] }],
  });
});
