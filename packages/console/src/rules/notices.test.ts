import { expect, test } from "vitest";
import { noticesOf } from "./notices.ts";

const sink = (name, state, seconds) => ({ name, state, lag: { seconds } });
const fleet = {
  nodes: ["live", "left", "silent"].map((state, i) => ({ cluster: "prod", node: `n${i}`, state })),
  health: ["GREEN", "RED"].map((indicator) => ({ cluster: "test", nodeId: "n9", pluginId: "mail", indicator })),
  sinks: [sink("fine", "ok", 4), sink("hung", "ok", 61), sink("down", "retrying", 1)],
};
const texts = (...given) => noticesOf(...given).map(({ text }) => text);

test("silent nodes, bad checks, and sinks that fail or hang are noticed", () => {
  expect(texts(fleet, {})).toEqual([
    "1 node silent: n2",
    "1 health check RED: mail on n9",
    "2 sinks in trouble: hung, down",
  ]);
});

test("another cluster's troubles are left out", () => {
  expect(texts({ ...fleet, sinks: [] }, { cluster: "prod" })).toEqual(["1 node silent: n2"]);
});

test("no answer is not taken for good health", () => {
  expect(texts({ nodes: [], sinks: [], health: new Error("Busy.") }, {})).toEqual(["No answer about health. Busy."]);
});
