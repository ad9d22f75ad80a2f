import { Recorder } from "@outturn/instrumentation";
import { expect, onTestFinished, test, vi } from "vitest";
import { IndexResolver, LONGEST_HOLD_MS, MOST_HELD_COUNTS } from "./index-resolver.ts";

const bulk = { name: "bulk_action", group: "document", category: "indexing" };
const ok = { status: 201, outcome: "success" };
const bad = { status: 400, outcome: "client_error" };
const stream = { status: 200, json: { data_streams: [{ backing_indices: [".ds-app-000001"] }] } };

function resolving(ask) {
  const recorder = new Recorder();
  const resolver = new IndexResolver({ recorder, ask });
  const count = (index, verdict, sent) => resolver.item(bulk, "index", index, verdict, 1, sent);
  const rows = () => recorder.counts().items.map((row) => `${row.index} ${row.status} ${row.count}`);
  return { resolver, count, rows };
}

test("a failure takes the index of its name's successes, unless the name is an index too", () => {
  const { count, rows } = resolving();
  count("shop-v2", ok, "shop");
  count("shop", bad, "shop");
  count("orders", ok, "orders");
  count("rerouted", ok, "orders");
  count("orders", bad, "orders");
  expect(rows()).toEqual(["shop-v2 201 1", "shop-v2 400 1", "orders 201 1", "rerouted 201 1", "orders 400 1"]);
});

test("failures that come first wait for one lookup for each name", async () => {
  const ask = vi.fn(async () => stream);
  const { resolver, count, rows } = resolving(ask);
  for (const name of "aabcdefg") count(name, bad);
  expect(ask).toHaveBeenCalledTimes(4);
  await resolver.settled();
  expect([rows(), ask.mock.calls.length]).toEqual([[".ds-app-* 400 8"], 7]);
});

test("a refused lookup is not repeated, and a refused request starts none", async () => {
  const ask = vi.fn(async () => ({ status: 401 }));
  const { resolver, count, rows } = resolving(ask);
  count("a", { status: 401, outcome: "client_error" });
  count("b", bad);
  await resolver.settled();
  count("c", bad);
  expect([rows(), ask.mock.calls.length]).toEqual([["_other 401 1", "b 400 1", "c 400 1"], 1]);
});

test("lookups go on soon after a password is mended", async () => {
  let nowMs = 0;
  const ask = vi.fn(async () => stream).mockResolvedValueOnce({ status: 401 });
  const recorder = new Recorder();
  const resolver = new IndexResolver({ recorder, ask, now: () => nowMs });
  for (; nowMs <= 1000; nowMs += 1000) {
    resolver.item(bulk, "index", "app", bad);
    await resolver.settled();
  }
  expect(recorder.counts().items.map(({ index }) => index)).toEqual(["app", ".ds-app-*"]);
});

test("counts are held for a bounded time and in a bounded number", () => {
  vi.useFakeTimers();
  onTestFinished(() => void vi.useRealTimers());
  const { count, rows } = resolving(() => new Promise(() => {}));
  for (let n = 0; n <= MOST_HELD_COUNTS; n++) count("app", bad);
  expect(rows()).toEqual(["app 400 1"]);
  vi.advanceTimersByTime(LONGEST_HOLD_MS);
  expect(rows()).toEqual([`app 400 ${MOST_HELD_COUNTS + 1}`]);
});
