import { expect, test } from "vitest";
import { noticesOf } from "./notices.ts";

const sink = (name, state) => ({ name, state });
const fleet = {
  nodes: ["live", "left", "silent"].map((state, i) => ({ cluster: "prod", node: `n${i}`, state })),
  health: ["GREEN", "RED"].map((indicator) => ({ cluster: "test", nodeId: "n9", pluginId: "mail", indicator })),
  sinks: [sink("fine", "ok"), sink("hung", "behind"), sink("down", "retrying")],
  lostEngines: [{ cluster: "test", node: "n9", state: "down" }],
  incidents: { incidents: [{ cluster: "test", cause: "engine_unreachable", severity: "critical" }] },
};
const texts = (...given) => noticesOf(...given).map(({ text }) => text);

test("incidents, lost engines, silent nodes, bad checks, and sinks that fail or hang are noticed", () => {
  expect(texts(fleet, {})).toEqual([
    "1 incident open: engine_unreachable",
    "1 engine not serving: n9",
    "1 node silent: n2",
    "1 health check RED: mail on n9",
    "2 sinks in trouble: hung, down",
  ]);
});

test("another cluster's troubles are left out", () => {
  expect(texts({ ...fleet, sinks: [] }, { cluster: "prod" })).toEqual(["1 node silent: n2"]);
});

test("no answer is not taken for good health", () => {
  expect(texts({ nodes: [], lostEngines: [], sinks: [], health: new Error("Busy.") }, {})).toEqual([
    "No answer about health. Busy.",
  ]);
});
