// Whole partitions on a clock that the test moves. A sink that never fails shows what the others must end up with.
import { systemClock } from "@outturn/runtime";
import { expect, test, vi } from "vitest";
import { buckets, delta, gauge, histogramDelta, point } from "../../../../../test/support/exports.ts";
import { allSeries, testPartition } from "../../../../../test/support/partition.ts";

const START = 1_800_000_000_000;
const PATIENTLY = { interval: 1, timeout: 20_000 };
const textOf = ({ metric, node, attributes }) => `${metric} ${node} ${JSON.stringify(attributes)}`;

function sinkNamed(name, { maxAge, ...settings } = {}) {
  const named = { name, type: "test", timeout: 30_000, filter: (batch) => batch, taken: new Map(), ...settings };
  const send = async (batch) => {
    await named.trouble?.();
    const series = batch.current && (await allSeries(batch.current));
    const values = series && Object.fromEntries(series.map((one) => [textOf(one), one.value]));
    expect(values && Object.keys(values).length).toBe(series?.length);
    named.taken.set((Date.parse(batch.time) - START) / 1000, { ...batch, values });
  };
  return Object.assign(named, { sink: { everySeries: true, backfill: true, maxAge, send } });
}

const down = () => Promise.reject(new Error("down"));

async function start(sinks) {
  const clock = {
    now: () => rig?.now ?? START,
    elapsed: () => clock.elapsedMs,
    elapsedMs: 0,
    // Back-offs are cut short, and the checkpoint timer and deadlines never fire.
    after: (ms, callback) => (ms % 1000 === 0 && ms > 0 ? () => {} : systemClock.after(Math.min(ms, 1), callback)),
  };
  let rig = null;
  rig = await testPartition({ sinks, clock, now: START, random: () => 0.123 });
  let round = 0;
  const statusOf = (name) => rig.partition.sinks().find((sink) => sink.name === name);
  const caughtUp = (name) => vi.waitFor(() => expect(statusOf(name).lag.batches).toBe(0), PATIENTLY);
  return Object.assign(rig, {
    statusOf,
    caughtUp,
    /** Each round is one interval, in which a third of the series change. */
    async rounds(count, { seconds = 5, nodes = ["n1", "n2"] } = {}) {
      for (const end = round + count; round < end; round++) {
        const at = (value, attributes) => point(round, round + 1, value, attributes);
        for (const node of round % 4 === 3 ? [] : nodes) {
          const counts = delta("c", at(round + 0.1, { k: round % 3 }), at(1, { k: `new${round >> 2}` }));
          const rare = [gauge("g", at(round)), histogramDelta("h", at(buckets([1], [1, round], 0.3)))];
          await rig.send(node, counts, ...(round % 3 === 0 ? rare : []));
        }
        await rig.pass(seconds);
        await caughtUp("control");
      }
    },
  });
}

const valuesOf = (sink, keeps = () => true) =>
  [...sink.taken].map(([time, { values }]) => [time, Object.entries(values).filter(keeps).sort()]);

test("each batch of a backlog has the snapshot that it had when it was new, while nodes come and go", async () => {
  const [control, away] = [sinkNamed("control"), sinkNamed("away")];
  const rig = await start([control, away]);
  await rig.rounds(4);
  await rig.caughtUp("away");
  away.trouble = down;
  await rig.rounds(5, { nodes: ["n1", "n2", "n3"] });
  await rig.rounds(6, { nodes: ["n1"], seconds: 6 * 3600 });
  await rig.rounds(6, { nodes: ["n1", "n3"] });
  away.trouble = undefined;
  await rig.caughtUp("away");
  expect([...control.taken.values()].some(({ ended }) => ended.some(({ node }) => node === "n2"))).toBe(true);
  expect(valuesOf(away)).toEqual(valuesOf(control));
});

test("after a restart, the counts of a backlog are worked out from the outbox, and none falls", async () => {
  const [control, away] = [sinkNamed("control"), sinkNamed("away")];
  const rig = await start([control, away]);
  await rig.rounds(2);
  away.trouble = down;
  await rig.rounds(9, { nodes: ["n1", "n2", "n3"] });
  await rig.crash();
  await rig.rounds(5);
  away.trouble = undefined;
  await rig.caughtUp("away");

  const isCount = ([name]) => /^[ch] /.test(name);
  const rounded = (sink) => JSON.stringify(valuesOf(sink, isCount), (_, n) => (n?.toFixed ? +n.toFixed(8) : n));
  expect(rounded(away)).toBe(rounded(control));
  const totals = [...away.taken.values()].map(({ values }) => values['c n1 {"k":0}']);
  expect(totals).toEqual(totals.toSorted((a, b) => a - b));
});

test("a sink too slow for every series gets only the changes, marked as after a gap, until it has caught up", async () => {
  const [control, slow] = [sinkNamed("control"), sinkNamed("slow", { trouble: down })];
  const rig = await start([control, slow]);
  await rig.rounds(10);
  slow.trouble = () => {
    rig.clock.elapsedMs += 16_000;
  };
  await rig.caughtUp("slow");
  const kinds = [...slow.taken.values()].map(({ values, afterGap }) => (values ? "all" : afterGap && "changes"));
  expect(kinds).toEqual([...Array(3).fill("all"), ...Array(4).fill("changes"), "all"]);
});

test("only a batch that covers a long stop is marked as after a gap", async () => {
  const control = sinkNamed("control");
  const rig = await start([control]);
  for (const seconds of [5, 10, 600, 5]) await rig.rounds(1, { seconds });
  expect([...control.taken.values()].map(({ afterGap }) => afterGap)).toEqual([false, false, true, false]);
});

test("a sink with an interval gets one exact batch in each, through an outage and a crash, and the rest at a stop", async () => {
  const control = sinkNamed("control");
  const [steady, away] = ["steady", "away"].map((name) => sinkNamed(name, { interval: 20_000 }));
  const rig = await start([control, steady, away]);
  await rig.rounds(3);
  expect(rig.statusOf("steady")).toMatchObject({ lag: { batches: 3, seconds: 0 }, first_attempt: undefined });
  await rig.rounds(2);
  await vi.waitFor(() => expect(away.taken.size).toBe(1), PATIENTLY);
  away.trouble = down;
  await rig.rounds(9);
  expect(rig.statusOf("away").lag.seconds).toBe(30);
  await rig.crash();
  await rig.rounds(8);
  away.trouble = undefined;
  await vi.waitFor(() => expect(away.taken.size).toBe(5), PATIENTLY);
  expect(rig.statusOf("away").merged_batches).toBe(0);
  rig.now += 1000;
  await rig.partition.close();

  const records = (sink) => [...sink.taken.values()].flatMap((batch) => batch.records);
  const sumOf = (sink) => records(sink).reduce((sum, one) => sum + (one.type === "counter" ? one.increase : 0), 0);
  for (const sink of [steady, away]) {
    expect([...sink.taken.keys()]).toEqual([20, 40, 60, 80, 100, 111]);
    expect(sumOf(sink)).toBeCloseTo(sumOf(control), 8);
    for (const [time, { values }] of sink.taken) {
      const name = 'c n1 {"k":1}';
      expect(values[name]).toBeCloseTo(control.taken.get(time).values[name], 8);
    }
    const firsts = records(sink).filter(({ increase, total }) => typeof total === "number" && increase >= total - 1e-9);
    expect(firsts.length).toBe(2 * (3 + 6));
  }
});

const YEAR_S = 365 * 86_400;
const increaseIn = (sink) =>
  [...sink.taken.values()]
    .flatMap((batch) => batch.records)
    .reduce((sum, one) => sum + (one.type === "counter" ? one.increase : 0), 0);

/** Stores three rounds that are dated a year ahead, and starts again with the clock put right. */
async function storeFutureBatches(rig) {
  await rig.rounds(1, { seconds: YEAR_S });
  await rig.rounds(2);
  rig.partition.store.kill();
  await rig.partition.close();
  rig.now -= YEAR_S * 1000;
  await rig.start();
}

test.each([
  ["has been attempted", 0],
  ["waits behind another", 1],
])("a receiver that minds dates gets no batch from the future, if the first %s", async (_, before) => {
  const [control, away] = [sinkNamed("control"), sinkNamed("away", { maxAge: 2 * YEAR_S * 1000 })];
  const rig = await start([control, away]);
  await rig.rounds(2);
  await rig.caughtUp("away");
  away.trouble = down;
  await rig.rounds(before);
  await storeFutureBatches(rig);
  away.trouble = undefined;
  await rig.rounds(3);
  await rig.caughtUp("away");
  expect([...away.taken.keys()]).toEqual(before ? [5, 10, 15, 30, 35, 40] : [5, 10, 25, 30, 35]);
  expect(increaseIn(away)).toBeCloseTo(increaseIn(control), 8);
  for (const [time, { values }] of away.taken) {
    const sum = 'c undefined {"k":0}';
    expect(values[sum]).toBeCloseTo(control.taken.get(time).values[sum], 8);
  }
});

test.each([
  ["its interval", { interval: 60_000, maxAge: 2 * YEAR_S * 1000 }],
  ["its greatest age", { maxAge: 55_000 }],
])("a receiver that minds dates gets no batch that %s has merged into the future", async (_, settings) => {
  const [control, away] = [sinkNamed("control"), sinkNamed("away", { ...settings, trouble: down })];
  const rig = await start([control, away]);
  await rig.rounds(14);
  await storeFutureBatches(rig);
  await rig.rounds(10);
  away.trouble = undefined;
  await rig.restart();
  expect([...away.taken.keys()].filter((time) => time >= YEAR_S)).toEqual([]);
  expect(increaseIn(away)).toBeCloseTo(increaseIn(control), 8);
});

test("a sink's interval and its lag go on when the outbox holds batches from the future", async () => {
  const [control, away] = [sinkNamed("control"), sinkNamed("away", { interval: 20_000, trouble: down })];
  const rig = await start([control, away]);
  await storeFutureBatches(rig);
  await vi.waitFor(() => expect(rig.statusOf("away").state).toBe("retrying"), PATIENTLY);
  rig.clock.elapsedMs += 70_000;
  expect(rig.statusOf("away").lag.seconds).toBe(70);
  away.trouble = undefined;
  await rig.rounds(6);
  await rig.caughtUp("away");
  expect([...away.taken.keys()]).toEqual([YEAR_S, YEAR_S + 10, 20, 40]);
  expect(increaseIn(away)).toBeCloseTo(increaseIn(control), 8);
});
