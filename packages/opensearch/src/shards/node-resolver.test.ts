import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { LONGEST_WAIT_FOR_NAME_MS, NodeResolver } from "./node-resolver.ts";

beforeEach(() => vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout", "performance"] }));
afterEach(() => vi.useRealTimers());

const action = { name: "search_action", group: "search", category: "searching" };
const NAMES = { status: 200, json: { nodes: { id3: { name: "n3" } } } };
const after = (ms, reply) => new Promise((resolve) => setTimeout(resolve, ms, reply));

function resolving(answer) {
  const counted = [];
  const ask = vi.fn(answer);
  const note = (verdict) => counted.push(verdict.failure?.node ?? "none");
  const recorder = { request() {}, item: (...item) => note(item[3]), summary: ({ verdict }) => note(verdict) };
  const resolver = new NodeResolver({ recorder, ask });
  const verdictOf = (failure) => ({ status: 200, outcome: "partial", failure: { cause: "other", ...failure } });
  return {
    counted,
    ask,
    resolver,
    fail: (nodeId, node) => resolver.summary({ action, verdict: verdictOf({ nodeId, node }) }),
    failItem: (nodeId) => resolver.item(action, "search", "a", verdictOf({ nodeId })),
  };
}

test("failures that come before the answer wait for it, and hold up no other count", async () => {
  const { counted, ask, fail, failItem } = resolving(() => after(3000, NAMES));
  fail("id3");
  failItem("id3");
  fail(undefined);
  expect(counted).toEqual(["none"]);
  await vi.advanceTimersByTimeAsync(3000);
  fail("id3");
  expect(counted).toEqual(["none", "n3", "n3", "n3"]);
  expect(ask).toHaveBeenCalledTimes(1);
});

test("a look-up that fails at first is tried again while the count waits", async () => {
  const replies = [() => Promise.reject(new Error("reset")), async () => NAMES];
  const { counted, fail } = resolving(() => replies.shift()());
  fail("id3");
  await vi.advanceTimersByTimeAsync(1000);
  expect(counted).toEqual(["n3"]);
});

test("an answer that comes too late does not rename the node until it has been quiet", async () => {
  const { counted, fail } = resolving(() => after(LONGEST_WAIT_FOR_NAME_MS + 1000, NAMES));
  for (const waitMs of [60_000, 280_000, 300_000, 0]) {
    fail("id3");
    await vi.advanceTimersByTimeAsync(waitMs);
  }
  expect(counted).toEqual(["id3", "id3", "id3", "n3"]);
});

test.each([401, 403])("under %i the id is shown at once, and the look-ups back off", async (status) => {
  const { counted, ask, fail } = resolving(async () => ({ status, json: undefined }));
  for (let second = 1; second <= 600; second++) {
    fail("id3");
    await vi.advanceTimersByTimeAsync(0);
    expect(counted).toHaveLength(second);
    await vi.advanceTimersByTimeAsync(1000);
  }
  expect(new Set(counted)).toEqual(new Set(["id3"]));
  expect(ask.mock.calls.length).toBeLessThan(30);
});

test("a role that may not read the cluster state gets the names from the nodes' info", async () => {
  const { counted, fail } = resolving(async (target) => (target.startsWith("/_nodes") ? NAMES : { status: 403 }));
  fail("id3");
  await vi.advanceTimersByTimeAsync(0);
  expect(counted).toEqual(["n3"]);
});

test("a node that has left keeps its name, and one that was never listed shows its id", async () => {
  const replies = [NAMES];
  const { counted, resolver, fail } = resolving(async () => replies.shift() ?? { status: 200, json: { nodes: {} } });
  resolver.refresh();
  await vi.advanceTimersByTimeAsync(0);
  fail("id9");
  await vi.advanceTimersByTimeAsync(1000);
  fail("id3");
  fail("id4", "n4");
  fail("id4");
  expect(counted).toEqual(["id9", "n3", "n4", "n4"]);
});

test("no count is lost when more wait than may", () => {
  const { counted, failItem } = resolving(() => new Promise(() => {}));
  for (let n = 0; n < 10_001; n++) failItem("id3");
  expect(counted).toHaveLength(10_001);
});
