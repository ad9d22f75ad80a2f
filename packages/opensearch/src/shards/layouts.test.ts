import { expect, test, vi } from "vitest";
import { Layouts, MOST_NAMES } from "./layouts.ts";

function cache() {
  const engine = { shards: 2, status: 200, asked: [], time: 0, log: { warn: vi.fn(), info: vi.fn() } };
  const ask = async (target) => {
    const name = decodeURIComponent(/([^/?]*)(\?|$)/.exec(target)[1]);
    if (target.startsWith("/_resolve")) engine.asked.push(name);
    const metadata = { routing_num_shards: 1024, settings: { index: { number_of_shards: `${engine.shards}` } } };
    const json = engine.shards ? { indices: [{ name }], metadata: { indices: { [name]: metadata } } } : {};
    return { status: engine.status, json };
  };
  const layouts = new Layouts({ ask, ttl: () => 30_000, log: engine.log, now: () => engine.time });
  /** The shard count that a write sees at this time. Any lookup that it starts has finished on return. */
  async function shardsAt(time, name = "logs") {
    engine.time = time;
    const layout = layouts.of(name);
    await new Promise(setImmediate);
    return layout?.shards;
  }
  return { engine, layouts, shardsAt };
}

test("a layout is unknown at first, then cached, and replaced after its time without a gap", async () => {
  const { engine, shardsAt } = cache();
  expect([await shardsAt(0), await shardsAt(29_999)]).toEqual([undefined, 2]);
  engine.shards = 4;
  expect([await shardsAt(30_000), await shardsAt(30_001)]).toEqual([2, 4]);
  expect(engine.asked).toEqual(["logs", "logs"]);
});

test("a missing index is asked for again soon, and then less often", async () => {
  const { engine, shardsAt } = cache();
  engine.shards = 0;
  for (let time = 0; time <= 7000; time += 500) await shardsAt(time);
  expect(engine.asked).toHaveLength(4);
});

test("a layout outlasts failed lookups, which are logged once", async () => {
  const { engine, shardsAt } = cache();
  await shardsAt(0);
  engine.status = 403;
  expect([await shardsAt(30_000), await shardsAt(60_000), await shardsAt(60_001)]).toEqual([2, 2, 2]);
  expect(engine.log.warn.mock.calls).toEqual([[{ cause: "GET /_resolve/index answered 403" }, expect.any(String)]]);
});

test.each(["*", "a,b", "..", "_all", "-a", "remote:a", "x".repeat(256)])("%s is never looked up", async (name) => {
  const { engine, shardsAt } = cache();
  await shardsAt(0, name);
  expect(engine.asked).toEqual([]);
});

test("the lookups in flight and the names kept are bounded", async () => {
  const { engine, layouts, shardsAt } = cache();
  for (let n = 0; n < 100; n++) layouts.of(`index-${n}`);
  expect(engine.asked).toHaveLength(4);
  for (let n = 0; n <= MOST_NAMES + 1; n++) await shardsAt(0, `other-${n}`);
  expect([await shardsAt(0, `other-${MOST_NAMES}`), await shardsAt(0, "index-0")]).toEqual([2, undefined]);
});
