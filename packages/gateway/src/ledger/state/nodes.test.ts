import { expect, test } from "vitest";
import { buckets, cumulative, exportOf, gauge, histogram, point } from "../../../../../test/support/exports.ts";
import { testPartition } from "../../../../../test/support/partition.ts";

const DAY = 86_400;
const beat = (time, seconds) => gauge("outturn.node.export_interval", point(undefined, time, seconds));
const count = (time, value) => cumulative("m", point(0, time, value));

async function stateAfter(rig, seconds) {
  await rig.pass(seconds);
  return (await rig.states()).n1;
}

test.each([
  ["states 10 s", [[beat(1, 10)]], 30],
  ["states 100 ms", [[beat(1, 0.1)]], 5],
  ["has sent once", [[count(1, 1)]], 180],
  ["is seen to send every 10 s", [[count(1, 1)], [count(11, 1)]], 30],
  ["sent once out of turn", [[count(1, 1)], [count(11, 1)], [count(12, 1)]], 30],
  ["sent one export in two parts", [[count(1, 1)], [count(1.01, 1)]], 180],
])("a node that %s is silent after the right time", async (_, exports, seconds) => {
  const rig = await testPartition();
  for (const metrics of exports) await rig.send("n1", ...metrics);
  expect([await stateAfter(rig, seconds), await stateAfter(rig, 0.001)]).toEqual(["live", "silent"]);
  expect(await rig.by("outturn.node.silent", "node")).toEqual({ n1: 1 });
});

test("a node that says goodbye has left, whatever arrives late, until it starts again", async () => {
  const rig = await testPartition();
  await rig.send("n1", beat(10, 0));
  await rig.send("n1", beat(5, 5));
  expect(await stateAfter(rig, 100)).toBe("left");
  expect(await rig.by("outturn.node.silent", "node")).toEqual({ n1: 0 });
  await rig.send("n1", beat(110, 5));
  expect(await stateAfter(rig, 1)).toBe("live");
});

test("the goodbye of an old process does not take its successor with it", async () => {
  const rig = await testPartition();
  const process = (pid) => ({ "service.name": "prod", "service.instance.id": "n1", "process.pid": pid });
  await rig.send(process(2), beat(9, 5));
  await rig.send(process(1), beat(10, 0));
  expect([await stateAfter(rig, 10), await stateAfter(rig, 10)]).toEqual(["live", "silent"]);
});

test("the gateway's own absence makes no node silent", async () => {
  const rig = await testPartition();
  await rig.send("dead", beat(1, 5));
  await rig.pass(60);
  await rig.send("n1", beat(61, 5));
  await rig.partition.close();
  rig.now += 600_000;
  await rig.start();
  expect(await rig.states()).toEqual({ dead: "silent", n1: "live" });
  expect(await stateAfter(rig, 16)).toBe("silent");
});

/** A node that fell silent so many seconds before the gateway stopped. */
async function stoppedAfterSilence(seconds, interval = 5) {
  const rig = await testPartition();
  await rig.send("n1", beat(1, interval), count(1, 3));
  for (const step of [1, seconds]) await rig.pass(step);
  await rig.partition.close();
  return rig;
}

test.each([
  ["nine days", 9 * DAY, 60, 5, 3530],
  ["59 minutes", 3540, 120, 5, 300],
  ["59 minutes", 3540, 2000, 600, 1800],
])("after a stop that seems to last %s, a silent node has time to be heard", async (_, stop, quiet, interval, kept) => {
  const rig = await stoppedAfterSilence(quiet, interval);
  rig.now += stop * 1000;
  await rig.start();
  for (const seconds of [1, 1, kept - 2]) await rig.pass(seconds);
  expect(await rig.by("m", "node")).toEqual({ n1: 3 });
  await rig.pass(15);
  expect(await rig.by("m", "node")).toEqual({ undefined: 3 });
});

test("a brief start with a clock that is days ahead does not keep the dead listed for days", async () => {
  const rig = await stoppedAfterSilence(60);
  rig.now += 9 * DAY * 1000;
  await rig.start();
  rig.now -= 9 * DAY * 1000;
  await rig.crash();
  await rig.pass(1);
  expect([await stateAfter(rig, 3500), await stateAfter(rig, 100)]).toEqual(["silent", undefined]);
});

test.each(["nothing", "restart", "crash"])(
  "a node leaves the list and returns days later, with %s between",
  async (end) => {
    const rig = await testPartition();
    const report = (time, value) => [count(time, value), histogram("h", point(0, time, buckets([1], [value, 0])))];
    await rig.send("n1", gauge("g", point(undefined, 5, 1)), ...report(5, 3));
    const [{ firstSeen }] = await rig.partition.nodes();
    await rig.pass(5);
    expect([await stateAfter(rig, 3595), await stateAfter(rig, 1)]).toEqual(["silent", undefined]);
    expect([await rig.by("m", "node"), await rig.by("h", "node")]).toEqual([{ undefined: 3 }, { undefined: 3 }]);
    expect(await rig.rows("m", { where: [{ key: "node", patterns: ["*"] }] })).toEqual([]);

    await rig.pass(6 * DAY);
    await rig[end]?.();
    await rig.send("n1", ...report(6 * DAY + 3606, 5));
    await rig[end]?.();
    expect([await rig.by("m", "node"), await rig.by("h", "node")]).toEqual([{ n1: 5 }, { n1: 5 }]);
    expect(await rig.partition.nodes()).toMatchObject([{ firstSeen }]);
    expect(await rig.partition.metrics()).not.toContain("g");

    const batches = await rig.batches();
    expect(batches.flatMap(({ ended }) => ended.map(({ metric }) => metric))).toEqual([
      "outturn.node.silent",
      "g",
      "m",
      "h",
    ]);
    expect(batches.flatMap(({ records }) => records.filter(({ metric }) => metric === "m"))).toMatchObject([
      { increase: 3, total: 3 },
      { increase: 2, total: 5 },
    ]);
    expect(await rig.by("m", "node")).toEqual({ n1: 5 });
  },
);

test("a node that returns after more than seven days does not count its past again", async () => {
  const rig = await testPartition();
  await rig.send("n1", count(5, 3));
  for (const seconds of [5, 3600, 7 * DAY]) await rig.pass(seconds);
  await rig.send("n1", count(7 * DAY + 3610, 10));
  await rig.send("n1", count(7 * DAY + 3615, 11));
  expect(await rig.by("m", "node")).toEqual({ undefined: 3, n1: 1 });
});

test("ten thousand short-lived nodes leave nothing behind but their counts", async () => {
  const rig = await testPartition();
  for (let wave = 0; wave < 10; wave++) {
    const names = Array.from({ length: 1000 }, (_, i) => `pod-${wave}-${i}`);
    const exports = names.map((name) => exportOf(name, count(1, 1), gauge("g", point(undefined, 1, 1, { name }))));
    await rig.partition.ingest(Buffer.concat(exports));
    await rig.pass(5);
    await rig.pass(3600);
    const sizes = ["series", "streams", "sources"].map((size) => rig.total(`outturn.ledger.${size}`));
    expect([await rig.states(), ...(await Promise.all(sizes))]).toEqual([{}, 0, 0, 0]);
  }
  // Room for the gauges of two waves, since one is let go a checkpoint after it has left.
  expect(rig.disk.get("kinds").size).toBe(8);
  await rig.pass(7 * DAY);
  for (let round = 0; round < 100; round++) await rig.pass(5);
  const sizes = ["nodes", "departed-nodes", "sources", "streams", "series"].map((table) => rig.disk.get(table).size);
  expect(sizes).toEqual([0, 0, 0, 0, 2]);
  expect(await rig.total("m")).toBe(10_000);
});
