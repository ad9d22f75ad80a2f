import { expect, test } from "vitest";
import { gridsOf, lanesOf, periodOf, troublesOf } from "./health.ts";

const iso = (time) => new Date(time).toISOString();
const names = { cluster: "prod", nodeId: "n1", pluginId: "mail" };
const check = (time, indicator) => ({ ...names, timestamp: iso(time), indicator });
const since = (time, indicator) => ({ ...names, since: iso(time), indicator });

test.each([
  ["has been green since before", [], [since(5, "GREEN")], 0, "GREEN 100-200"],
  [
    "was red for two checks",
    [check(170, "GREEN"), check(150, "RED"), check(130, "RED"), check(110, "GREEN")],
    [since(170, "GREEN")],
    0,
    "GREEN 110-130, RED 130-170, GREEN 170-200",
  ],
  ["changed after the period", [check(110, "RED")], [since(900, "GREEN")], 0, "RED 110-200"],
  ["is on a node that left", [check(110, "GREEN"), check(140, "GREEN")], [], 0, "GREEN 110-140"],
  ["has checks missing", [check(110, "RED")], [since(160, "GREEN")], 150, "RED 110-110, GREEN 160-200"],
  ["came after the period", [], [since(900, "GREEN")], 0, ""],
])("the timeline of a plugin that %s", (_, entries, latest, wholeFrom, expected) => {
  const spells = lanesOf({ entries, wholeFrom }, latest, { from: 100, to: 200 }).flatMap((lane) => lane.spells);
  expect(spells.map(({ indicator, from, to }) => `${indicator} ${from}-${to}`).join(", ")).toBe(expected);
});

test("each cluster has a grid, with its least healthy node and plugin first", () => {
  const grids = gridsOf([
    since(0, "GREEN"),
    { ...since(0, "RED"), nodeId: "n2", pluginId: "store" },
    { ...since(0, "GREEN"), cluster: "test" },
  ]);
  expect(grids).toMatchObject([
    { cluster: "prod", plugins: ["store", "mail"], nodes: [{ node: "n2" }, { node: "n1" }] },
    { cluster: "test", plugins: ["mail"] },
  ]);
});

test("only what is amiss is a trouble", () => {
  const entry = { dependencies: [{ db: "available" }, { mail: "down" }], indices: [{ a: "green" }, { b: "red" }] };
  expect(troublesOf(entry)).toEqual(["mail: down", "b: red"]);
});

test.each([
  [{}, { from: 40_000, to: 100_000 }],
  [
    { from: iso(1000), to: iso(2000) },
    { from: 1000, to: 2000 },
  ],
  [
    { from: iso(1000), to: iso(900_000) },
    { from: 1000, to: 100_000 },
  ],
  [{ from: "whenever" }, { from: 40_000, to: 100_000 }],
])("the period of %j", (filters, period) => {
  expect(periodOf({ window: "1m", filters }, 100_000)).toEqual(period);
});
