import { systemClock } from "@outturn/runtime";
import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { followNames } from "./names.ts";
import { ProbeGate } from "./probe-gate.ts";

const HOUR = 3_600_000;
beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

/** A server that takes 10 ms over each answer. */
function gated(statusOf) {
  const server = { statusOf, sent: [], inFlight: 0, most: 0 };
  const send = async (target) => {
    server.most = Math.max(server.most, ++server.inFlight);
    await new Promise((resolve) => setTimeout(resolve, 10));
    server.inFlight--;
    const status = server.statusOf(target);
    server.sent.push({ target, status, at: performance.now() });
    return { status, json: undefined };
  };
  const gate = new ProbeGate(send, systemClock, 5000);
  const round = async (targets = ["/a", "/b", "/c", "/d", "/e", "/f"]) => {
    const replies = Promise.all(targets.map((target) => gate.probe(target)));
    await vi.advanceTimersByTimeAsync(30_000);
    return (await replies).map(({ status }) => status);
  };
  return { server, gate, round };
}

test.each([
  ["is always wrong", () => 401],
  ["is revoked while several probes are in flight", (n) => (n < 6 ? 200 : 401)],
  ["works on every other node", (n) => (n % 2 ? 401 : 200)],
])("a password that %s gets at most four 401s in any hour, and is still tried", async (_, statusOf) => {
  const { server, round } = gated(() => statusOf(server.sent.length));
  for (let elapsed = 0; elapsed < 4 * HOUR; elapsed += 30_000) await round();
  const times = server.sent.filter(({ status }) => status === 401).map(({ at }) => at);
  expect(times.length).toBeGreaterThan(8);
  expect(times.filter((at, index) => times[index + 4] - at <= HOUR)).toEqual([]);
});

test("probes go one at a time until one succeeds", async () => {
  const { server, round } = gated(() => 503);
  await round();
  expect(server.most).toBe(1);
  server.statusOf = () => 200;
  await round();
  expect(server.most).toBe(4);
});

test("new credentials are tried at once", async () => {
  const { server, gate, round } = gated(() => 401);
  for (let count = 0; count < 10; count++) await round();
  server.statusOf = () => 200;
  expect(await round(["/"])).toEqual([401]);
  gate.credentialsChanged();
  expect(await round(["/"])).toEqual([200]);
});

test("a 403 holds back only that probe, and not for ever", async () => {
  const { server, round } = gated((target) => (target === "/a" ? 403 : 200));
  for (let count = 0; count < 60; count++) expect(await round(["/a", "/b"])).toEqual([403, 200]);
  expect(server.sent.filter(({ target }) => target === "/b")).toHaveLength(60);
  expect(server.sent.filter(({ target }) => target === "/a").length).toBeLessThan(20);
  server.statusOf = () => 200;
  await vi.advanceTimersByTimeAsync(300_000);
  expect(await round(["/a"])).toEqual([200]);
});

test("the wait for a turn counts toward the time limit", async () => {
  const gate = new ProbeGate(() => new Promise(() => {}), systemClock, 50);
  const faults = Promise.all(["/a", "/b"].map((target) => gate.probe(target).catch((error) => error.message)));
  await vi.advanceTimersByTimeAsync(50);
  expect(await faults).toEqual(Array(2).fill("no whole reply in 50 ms"));
});

test.each([
  ["is renamed", (n) => (n < 3 ? "old" : "new"), ["old", "new"]],
  ["is a balancer over two nodes", (n) => `n${n % 2}`, ["n0"]],
  ["is a balancer whose first node has left", (n) => (n === 0 ? "n0" : `m${Math.floor(n / 3) % 2}`), ["n0"]],
])("the names of an upstream that %s", async (_, nameOf, expected) => {
  let asked = 0;
  const seen = [];
  const stop = new AbortController();
  const following = followNames({
    probe: async () => ({ status: 200, json: { cluster_name: "prod", name: nameOf(asked++) } }),
    given: {},
    log: { warn() {} },
    clock: systemClock,
    closing: stop.signal,
    onNames: ({ node }) => seen.push(node),
  });
  await vi.advanceTimersByTimeAsync(HOUR);
  stop.abort();
  await following;
  expect(seen).toEqual(expected);
});
