import { systemClock } from "@outturn/runtime";
import { PermanentError } from "@outturn/sinks";
import fc from "fast-check";
import { afterEach, expect, onTestFinished, test, vi } from "vitest";
import { scratchFolder } from "../../../../test/support/command.ts";
import { noticeOf } from "../../../../test/support/notices.ts";
import { keptLog } from "../../../../test/support/sinks.ts";
import { filterOf } from "../../../sinks/src/filter.ts";
import { openStore } from "../store/lmdb-store.ts";
import { restoredFrom } from "../store/restored.ts";
import { OwnMetrics } from "../telemetry/own-metrics.ts";
import { backoff } from "./backoff.ts";
import { Delivery } from "./delivery.ts";

vi.mock("./backoff.ts", async (actual) => ({ ...(await actual()), backoff: vi.fn(() => 2) }));
afterEach(() => backoff.mockClear());

/** A sink that keeps what it is offered and what it takes. `trouble` may throw or hang. */
function sinkNamed(name, { timeout = 60_000, include = [], ...traits } = {}) {
  const named = {
    name,
    type: "module",
    timeout,
    filter: filterOf({ include, exclude: [] }),
    trouble: undefined,
    offered: [],
    taken: [],
    records: () => named.taken.flatMap(({ records }) => records),
    sink: {
      ...traits,
      send(batch, signal) {
        named.offered.push(batch);
        return Promise.resolve(named.trouble?.(batch, signal)).then(() => named.taken.push(batch));
      },
    },
  };
  return named;
}

const REAL = { clock: systemClock, random: Math.random };
const down = () => Promise.reject(new Error("down"));
const hang = () => new Promise(() => {});
const sum = (records) => records.reduce((total, { increase = 0 }) => total + increase, 0);
const HEALTH = { type: "health", metric: "h", cluster: "c", node: "n1", attributes: {}, indicator: "RED" };

/** A store with a delivery, and as much of a ledger as it takes to cut batches. */
async function start(sinks, { limit = 2 ** 20, folder = scratchFolder(), totals = new Map(), isFull = false } = {}) {
  const store = await openStore(folder);
  if (isFull) vi.spyOn(store, "commit").mockRejectedValue(new Error("No space left on device"));
  const [ownMetrics, log] = [new OwnMetrics("g"), keptLog()];
  const delivery = await Delivery.open({ store, sinks, limitBytes: limit, interval: 10, ownMetrics, log, ...REAL });
  const stop = async () => {
    await delivery.close(0);
    await store.close();
  };
  onTestFinished(stop);
  return {
    store,
    delivery,
    log,
    stop,
    async cut(increases, { time = Date.now(), more = () => {} } = {}) {
      const draft = delivery.draft({ time, describe: () => undefined, startOf: () => 1 });
      for (const [index, increase] of Object.entries(increases)) {
        totals.set(index, (totals.get(index) ?? 0) + increase);
        const series = { type: "counter", metric: "m", cluster: "c", node: "n1", attributes: { index } };
        draft.add({ ...series, value: totals.get(index) }, increase);
      }
      more(draft);
      await store.commit(delivery.append(draft));
      delivery.committed(() => ({ metrics: { time }, nodes: [] }));
    },
    async restart(others, options = {}) {
      await stop();
      return start(others, { limit, folder, totals, ...options });
    },
    caughtUp: () =>
      expect.poll(() => delivery.status().every(({ lag }) => lag.batches === 0), { interval: 2 }).toBe(true),
    metric: (name, attributes) =>
      ownMetrics
        .series()
        .find((series) => series.metric === name && JSON.stringify(series.attributes) === JSON.stringify(attributes))
        ?.value,
  };
}

test("batches arrive in order, as the records of the public format", async () => {
  const sink = sinkNamed("a");
  const gateway = await start([sink]);
  const time = Date.now() + 1000;
  await gateway.cut({ x: 3 }, { time });
  await gateway.cut({});
  await gateway.cut({ y: 1, x: 2 }, { time: 0 });
  await gateway.caughtUp();

  const { id } = gateway.store;
  const [first, third] = sink.records().map(({ time }) => `${id}:${Date.parse(time)}`);
  expect(sink.records().map((record) => record.id)).toEqual([`${first}:0`, `${third}:0`, `${third}:1`]);
  expect(JSON.stringify(sink.records()[0])).toBe(
    `{"v":1,"id":"${first}:0","type":"counter","metric":"m","cluster":"c","node":"n1","attributes":{"index":"x"},` +
      `"time":"${new Date(time).toISOString()}","increase":3,"total":3}`,
  );
  // The clock went back, and the batches' times did not.
  expect([sink.taken[1].since, sink.taken[1].time].map(Date.parse)).toEqual([time + 4, time + 8]);
});

test.each([
  ["connect ECONNREFUSED 127.0.0.1:1", "Start the server, or correct the host and port in the sink's address"],
  ["http://h/ answered 404", "Check the path in the sink's address"],
  ["http://h/ answered 401", "Check the credentials under sinks.hook"],
  ["something odd", "outturn validate"],
])("the log says what to do after %s", async (message, remedy) => {
  const hook = sinkNamed("hook");
  hook.trouble = () => Promise.reject(new Error(message));
  const gateway = await start([hook]);
  await gateway.cut({ a: 1 });
  await expect.poll(() => gateway.log.lines[0]?.remedy).toContain(remedy);
});

test.each([
  ["is down", down],
  ["hangs", hang],
  [
    "throws at once, and no Error",
    () => {
      throw "no";
    },
  ],
  ["spoils its batch and then fails", ({ records }) => down(Object.assign(records[0].attributes, { index: "?" }))],
])("a sink that %s delays no other, and later gets everything", async (_, trouble) => {
  const [bad, good] = [Object.assign(sinkNamed("bad", { timeout: 20 }), { trouble }), sinkNamed("good")];
  const gateway = await start([bad, good]);
  for (let n = 0; n < 3; n++) await gateway.cut({ x: 1 });
  await expect.poll(() => good.taken.length).toBe(3);
  await expect.poll(() => bad.offered.length).toBeGreaterThan(2);

  expect(new Set(bad.offered.map(({ id }) => id)).size).toBe(1);
  expect(gateway.delivery.status()[0]).toMatchObject({ state: "retrying", lag: { batches: 3 }, last_success: null });
  expect(gateway.metric("outturn.sink.up", { sink: "bad" })).toBe(0);
  expect(gateway.metric("outturn.sink.retries", { sink: "bad" })).toBeGreaterThan(1);
  expect(gateway.metric("outturn.sink.backlog", { sink: "bad" })).toBeGreaterThan(0);

  bad.trouble = undefined;
  await gateway.caughtUp();
  expect(bad.records()).toEqual(good.records());
  expect(gateway.log.lines.map(({ level, sink }) => `${level} ${sink}`)).toEqual(["warn bad", "info bad"]);
  expect(gateway.metric("outturn.sink.lag", { sink: "bad" })).toBe(0);
});

test("the deadline aborts the signal, and the back-off sees the error and the failures in a row", async () => {
  const sink = sinkNamed("a", { timeout: 10 });
  const signals = [];
  const busy = Object.assign(new Error("busy"), { retryAfter: 7000 });
  sink.trouble = (_, signal) => [hang, () => Promise.reject(busy)][signals.push(signal) - 1]?.();
  const gateway = await start([sink]);
  await gateway.cut({ x: 1 });
  await gateway.caughtUp();
  expect(signals.map(({ aborted }) => aborted)).toEqual([true, false, false]);
  expect(backoff.mock.calls.map(([failures, error]) => [failures, error.message, error.retryAfter])).toEqual([
    [1, "No answer within 10 ms.", undefined],
    [2, "busy", 7000],
  ]);
});

test.each([
  ["the whole batch", {}, 3],
  ["a part of it", { dropped: 1 }, 1],
])("a PermanentError drops and counts %s", async (_, options, dropped) => {
  const sink = sinkNamed("a");
  sink.trouble = ({ records }) => records.length === 3 && Promise.reject(new PermanentError("never", options));
  const gateway = await start([sink]);
  await gateway.cut({ x: 1, y: 1, z: 1 });
  await gateway.cut({ x: 1 });
  await gateway.caughtUp();
  expect(sink.offered.length).toBe(2);
  expect(gateway.delivery.status()).toMatchObject([
    { state: "ok", dropped_records: dropped, sent: { records: 4 - dropped }, last_error: { message: "never" } },
  ]);
  expect(gateway.metric("outturn.sink.dropped_records", { sink: "a", reason: "refused" })).toBe(dropped);
  expect(gateway.log.lines[0]).toMatchObject({ message: "records dropped", dropped });
});

test("each sink has its own filter, and ids do not depend on it", async () => {
  const [some, all] = [sinkNamed("some", { include: [{ index: "y" }] }), sinkNamed("all")];
  const gateway = await start([some, all]);
  await gateway.cut({ x: 1 });
  await gateway.cut({ x: 1, y: 2 });
  await gateway.caughtUp();
  expect(some.taken.map(({ records }) => records)).toEqual([[all.records()[2]]]);
});

test("a sink that wants every series gets the snapshot of the newest batch alone, changed or not", async () => {
  const sink = Object.assign(sinkNamed("a", { everySeries: true }), { trouble: down });
  const gateway = await start([sink]);
  const time = Date.now();
  await gateway.cut({ x: 1 }, { time });
  await gateway.cut({}, { time: time + 10 });
  await gateway.cut({}, { time: time + 20 });
  const seen = sink.offered.length;
  await expect.poll(() => sink.offered.length).toBeGreaterThan(seen + 1);
  sink.trouble = undefined;
  await gateway.caughtUp();
  expect(sink.taken.map(({ current }) => current?.metrics.time)).toEqual([undefined, time + 20]);
});

test("across runs a sink keeps its place, a new one starts at the end, and a removed one is counted", async () => {
  const failing = (name) => Object.assign(sinkNamed(name), { trouble: down });
  const [before, after, added] = [failing("kept"), sinkNamed("kept"), sinkNamed("added")];
  const first = await start([before, failing("removed")]);
  await first.cut({ x: 1, y: 1 });
  await first.cut({ x: 2 });
  await expect.poll(() => before.offered.length).toBeGreaterThan(0);

  const second = await first.restart([after, added]);
  await second.cut({ x: 4 });
  await second.caughtUp();
  expect(after.taken[0]).toEqual(before.offered[0]);
  expect([sum(after.records()), sum(added.records())]).toEqual([8, 4]);
  expect(second.metric("outturn.sink.dropped_records", { sink: "removed", reason: "removed" })).toBe(3);

  await second.cut({});
  expect([...second.store.range("outbox-pages")]).toEqual([]);
  expect([...second.store.range("outbox")].length).toBe(1);
});

test("closing sends what is left, and does not wait for a sink that hangs", async () => {
  const [hung, good] = [Object.assign(sinkNamed("hung"), { trouble: hang }), sinkNamed("good")];
  const gateway = await start([good]);
  await gateway.cut({ x: 1 });
  await gateway.cut({ x: 1 });
  await gateway.delivery.close();
  expect(sum(good.records())).toBe(2);

  const again = await gateway.restart([hung, good]);
  await again.cut({ x: 1 });
  await expect.poll(() => hung.offered.length + good.taken.length).toBe(4);
  await again.delivery.close(10);
  expect(again.delivery.status().map(({ lag }) => lag.batches)).toEqual([1, 0]);
});

test("past the limit a sink's batches are merged, but neither the attempted one nor health records", async () => {
  const [slow, good] = [Object.assign(sinkNamed("slow"), { trouble: down }), sinkNamed("good")];
  let gateway = await start([slow, good], { limit: 8000 });
  await gateway.cut({ x: 100 });
  await expect.poll(() => slow.offered.length).toBeGreaterThan(0);
  // Only the store knows now that the first batch was attempted.
  slow.trouble = hang;
  gateway = await gateway.restart([slow, good]);
  for (let n = 0; n < 60; n++) {
    const more = (draft) => n % 20 === 0 && draft.health({ ...HEALTH, time: `t${n}` });
    await gateway.cut({ x: 1, [`y${n % 3}`]: 2 }, { more });
    await expect.poll(() => gateway.delivery.status()[1].lag.batches, { interval: 1 }).toBe(0);
  }
  await expect.poll(() => gateway.delivery.status()[0].lag.bytes).toBeLessThan(10_000);
  expect([...gateway.store.range("outbox")].length).toBeLessThan(30);
  expect(gateway.metric("outturn.sink.merged_batches", { sink: "slow" })).toBeGreaterThan(30);

  slow.trouble = undefined;
  gateway = await gateway.restart([slow, good]);
  await gateway.caughtUp();
  const [attempted, merged, next] = slow.taken;
  expect(attempted).toEqual(good.taken[0]);
  expect([merged.since, next.since]).toEqual([attempted.time, merged.time]);
  expect(merged.id).toMatch(/^\w+:\d+-\d+-slow$/);
  expect(merged.records.filter(({ type }) => type === "counter").length).toBe(4);
  expect([sum(slow.records()), sum(good.records())]).toEqual([280, 280]);
  expect(slow.records().flatMap(({ type, time }) => (type === "health" ? [time] : []))).toEqual(["t0", "t20", "t40"]);
  expect([...gateway.store.range("outbox", { start: "merged" })]).toEqual([]);
});

test("batches too old for a sink go into the first that is young enough, where a new series is still new", async () => {
  const sink = sinkNamed("a", { maxAge: 600_000 });
  vi.useFakeTimers({ toFake: ["Date"], now: Date.now() - 7_200_000 });
  const gateway = await start([sink]).finally(() => vi.useRealTimers());
  for (const age of [7_000_000, 6_000_000]) await gateway.cut({ x: 2 }, { time: Date.now() - age });
  const time = Date.now();
  await gateway.cut({ x: 1 }, { time });
  await gateway.cut({ x: 1 });
  await gateway.caughtUp();
  expect(sink.records()).toMatchObject([
    { increase: 5, total: 5, time: new Date(time).toISOString() },
    { increase: 1, total: 6 },
  ]);
});

test("a damaged page costs its batch, which is counted, and no other", async () => {
  const sink = Object.assign(sinkNamed("a"), { trouble: down });
  const gateway = await start([sink]);
  for (const x of [1, 2, 4]) await gateway.cut({ x });
  const [, { key }] = gateway.store.range("outbox-pages");
  await gateway.store.commit([{ table: "outbox-pages", key, value: Buffer.from("rubbish") }]);
  sink.trouble = undefined;
  await gateway.caughtUp();
  expect(sum(sink.records())).toBe(5);
  expect(gateway.metric("outturn.sink.dropped_records", { sink: "a", reason: "damaged" })).toBe(1);
});

test("a cursor that points at nothing is refused at start", async () => {
  const sink = Object.assign(sinkNamed("a"), { trouble: down });
  const { store, delivery, cut, log } = await start([sink]);
  for (const x of [1, 2]) await cut({ x });
  await delivery.close(0);
  await store.commit([...store.range("outbox")].map(({ key }) => ({ table: "outbox", key, value: null })));
  const opening = Delivery.open({ store, sinks: [sink], limitBytes: 1, ownMetrics: new OwnMetrics("g"), log, ...REAL });
  await expect(opening).rejects.toMatchObject({ code: "OUTTURN_STORE_DAMAGED" });
});

test("whatever fails, merges or restarts, the increases of distinct ids add up to the total", async () => {
  const step = fc.oneof(
    { weight: 6, arbitrary: fc.dictionary(fc.constantFrom("x", "y", "z"), fc.integer({ min: 1, max: 9 })) },
    { weight: 3, arbitrary: fc.constantFrom("up", "down", "loses its answers", "restart") },
  );
  await fc.assert(
    fc.asyncProperty(fc.array(step, { minLength: 20, maxLength: 40 }), async (steps) => {
      const sink = sinkNamed("a");
      const troubles = { down, "loses its answers": (batch) => down(sink.taken.push(batch)) };
      let gateway = await start([sink], { limit: 1024 });
      for (const next of [...steps, "up"]) {
        if (next === "restart") gateway = await gateway.restart([sink]);
        else if (typeof next === "string") sink.trouble = troubles[next];
        else await gateway.cut(next);
      }
      await gateway.caughtUp();
      await gateway.stop();

      const distinct = new Map(sink.records().map((record) => [record.id, record]));
      for (const record of sink.records()) expect(record).toEqual(distinct.get(record.id));
      const sent = steps.flatMap((next) => (typeof next === "string" ? [] : Object.values(next)));
      expect(sum([...distinct.values()])).toBe(sent.reduce((total, increase) => total + increase, 0));
    }),
    { seed: 5, numRuns: 5 },
  );
});

const noticeSink = (name, more = {}) =>
  Object.assign(sinkNamed(name, { onlyIncidents: true }), { incidents: true }, more);
const telling = (notice, id = "a1") => ({ more: (draft) => draft.incident(noticeOf(notice, { id })) });
const noticesOf = ({ taken }) => taken.flatMap(({ incidents = [] }) => incidents.map(({ notice }) => notice));

test("a sink of notices reads only the pages that hold one, and does not wait after a restore", async () => {
  const hook = noticeSink("hook");
  const totals = sinkNamed("totals");
  const gateway = await start([hook, totals]);
  await gateway.store.commit([restoredFrom("2026-12-18T10:00:00Z")]);
  const get = vi.spyOn(gateway.store, "get");
  const crowd = Object.fromEntries(Array.from({ length: 500 }, (_, n) => [String(n).padEnd(1000, "x"), 1]));
  await gateway.cut({ x: 1 });
  await gateway.cut(crowd, telling("opened"));
  await gateway.cut({ x: 1 }, telling("closed"));
  await expect.poll(() => noticesOf(hook)).toEqual(["opened", "closed"]);
  expect(get.mock.calls.filter(([table]) => table === "outbox-pages")).toHaveLength(2);
  expect([hook.offered.length, hook.records(), totals.offered]).toEqual([2, [], []]);
});

test("notices come through merges and a sink's own interval, and only to sinks that ask", async () => {
  const asking = [
    noticeSink("hook"),
    noticeSink("slow", { interval: 50 }),
    Object.assign(sinkNamed("all"), { incidents: true }),
  ];
  const sinks = [...asking, sinkNamed("released")];
  const gateway = await start(sinks, { limit: 1024 });
  for (const sink of sinks) sink.trouble = down;
  for (const notice of ["opened", "ongoing", "graver", "closed"]) {
    await gateway.cut({ x: 1 }, telling(notice));
    for (let batch = 0; batch < 3; batch++) await gateway.cut({ x: 1 });
  }
  await expect.poll(() => gateway.delivery.status()[0].merged_batches).toBeGreaterThan(0);
  for (const sink of sinks) sink.trouble = undefined;
  await gateway.cut({}, { time: Date.now() + 1000 });
  await expect.poll(() => sinks.map(noticesOf)).toEqual([...asking.map(() => ["opened", "graver", "closed"]), []]);
});

test("the pages of a large batch go to the store ahead of it, and those of one that is never committed are removed", async () => {
  const sink = sinkNamed("a");
  const pagesIn = ({ store }) => [...store.range("outbox-pages")].length;
  const fill = async ({ delivery }, count) => {
    const draft = delivery.draft({ time: Date.now(), describe: () => undefined, startOf: () => 1 });
    for (let n = 0; n < count; n++) {
      const attributes = { n, long: "x".repeat(100_000) };
      draft.add({ type: "counter", metric: "m", cluster: "c", node: "n1", attributes, value: 1 }, 1);
      await draft.spill();
    }
    return draft;
  };
  const crashed = await start([sink]);
  await fill(crashed, 60);
  expect(pagesIn(crashed)).toBeGreaterThan(20);

  // A full disk is a likely reason why it was never committed, and the gateway must still start and answer queries.
  const rig = await crashed.restart([sink], { isFull: true });
  rig.store.commit.mockRestore();
  const changes = rig.delivery.append(await fill(rig, 30));
  expect(changes.filter(({ value }) => value).length).toBeLessThan(10);
  await rig.store.commit(changes);
  expect(pagesIn(rig)).toBe(15);
  rig.delivery.committed(() => undefined);
  await vi.waitFor(() => expect(sink.records().length).toBe(30), { timeout: 20_000 });
  expect(sink.records().map(({ attributes }) => attributes.n)).toEqual([...new Array(30).keys()]);
});
