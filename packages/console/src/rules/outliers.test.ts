import { expect, test } from "vitest";
import { oneForEachNode, outliersAmong, outliersOf } from "./outliers.ts";

/** Samples as `failed/total`. */
const samples = (text) =>
  text.split(" ").map((sample, position) => {
    const [failed, total] = sample.split("/").map(Number);
    return { position, failed, total, requests: total };
  });

test.each([
  ["one fails and its peers do not", "0/500 0/500 100/500", [2]],
  ["there are only two", "100/500 2/500", [0]],
  ["two of three have been upgraded", "100/500 1/500 120/500", [0, 2]],
  ["one fails all of twenty", "0/500 0/500 20/20", [2]],
  ["one has three requests", "0/500 0/500 3/3", []],
  ["the only peer has three requests", "0/3 100/500", []],
  ["a peer has too few to show that it does better", "0/20 1000/10000", []],
  ["one is alone", "400/500", []],
  ["all fail alike", "250/500 260/500 240/500", []],
  ["the gap is certain but small", "10/1000000 10/1000000 900/1000000", []],
  ["the gap is certain but under double", "20000/100000 20000/100000 30000/100000", []],
  ["there are four failures", "0/5000 0/5000 4/20", []],
  ["one does better than the rest", "0/500 100/500 100/500 100/500", []],
])("when %s", (_, text, positions) => {
  expect(outliersAmong(samples(text)).map(([{ position }]) => position)).toEqual(positions);
});

test("chance alone calls out a node in under 1% of fleets", () => {
  let state = 1;
  const random = () => {
    state = (state * 48_271) % 2_147_483_647;
    return state / 2_147_483_647;
  };
  const node = () => {
    const total = 20 + Math.floor(random() * 300);
    return { total, requests: total, failed: Array.from({ length: total }).filter(() => random() < 0.05).length };
  };
  const fleets = Array.from({ length: 300 }, () => Array.from({ length: 10 }, node));
  expect(fleets.filter((fleet) => outliersAmong(fleet).length > 0).length).toBeLessThan(3);
});

const row = (node, action, value, more = {}) => ({ key: { cluster: "prod", node, action, ...more }, value });
const traffic = (attempts, failures) => ({
  attempts: { requests: [], items: [], ...attempts },
  failures: { requests: [], items: [], ...failures },
});
const rejected = { outcome: "rejected", reason: "full" };

test("a rare action and a new outcome are not drowned by the rest", () => {
  const requests = ["n1", "n2"].flatMap((node) => [row(node, "search", 100_000), row(node, "bulk", 1000)]);
  const common = ["n1", "n2"].map((node) => row(node, "bulk", 400, { outcome: "client_error" }));
  expect(outliersOf(traffic({ requests }, { requests: [...common, row("n2", "bulk", 100, rejected)] }))).toEqual([
    { ...row("n2", "bulk").key, ...rejected, kind: "requests", rate: 0.1, peer: "n1", peerRate: 0, excess: 100 },
  ]);
});

test.each([
  ["gets other traffic", row("n2", "search", 500)],
  ["is in another cluster", row("n2", "bulk", 500, { cluster: "test" })],
  ["is no longer listed", row(undefined, "bulk", 500)],
])("a node that %s is no peer", (_, other) => {
  const requests = [row("n1", "bulk", 500), other];
  expect(outliersOf(traffic({ requests }, { requests: [row("n1", "bulk", 400, rejected)] }))).toEqual([]);
});

test.each([
  [3, []],
  [30, ["n2"]],
])("thousands of failed items in %i requests call out %j", (count, nodes) => {
  const attempts = {
    requests: [row("n1", "bulk", 500), row("n2", "bulk", count)],
    items: [row("n1", "bulk", 50_000), row("n2", "bulk", 3000)],
  };
  const failures = {
    requests: [row("n2", "bulk", count, { outcome: "partial" })],
    items: [row("n2", "bulk", 3000, rejected)],
  };
  expect(oneForEachNode(outliersOf(traffic(attempts, failures))).map(({ node }) => node)).toEqual(nodes);
});
