// A partition on a store that is marked as restored, with a clock that the test moves.
import { expect, test } from "vitest";
import { cumulative, gauge, point } from "../../../../test/support/exports.ts";
import { allSeries, testPartition } from "../../../../test/support/partition.ts";
import { restoredFrom } from "../store/restored.ts";

const copyOf = (disk) => new Map(Array.from(disk, ([table, entries]) => [table, new Map(entries)]));

/** Each node has counted 10 at the backup, which the journal alone holds for the last. */
async function restored(nodes, before = async () => {}) {
  const old = await testPartition();
  const start = old.now;
  const report = (rig, node, value, interval = 5) => {
    const time = (rig.now - start) / 1000;
    const beat = gauge("outturn.node.export_interval", point(0, time, interval));
    return rig.send(node, cumulative("m", point(0, time, value)), beat);
  };
  old.now += 1000;
  await before(old, report);
  for (const node of nodes) {
    await old.pass(1);
    await report(old, node, 10);
  }
  const backup = copyOf(old.disk);

  const rig = await testPartition({ now: old.now + 600_000 });
  await rig.partition.close();
  const { table, key, value } = restoredFrom(new Date(old.now).toISOString());
  rig.disk = backup.set(table, new Map([[key, value]]));
  await rig.start();
  rig.now += 1000;
  const scraped = async () =>
    (await allSeries(rig.partition.snapshots()[0].snapshot)).filter(({ metric }) => metric === "m").length;
  return Object.assign(rig, {
    report: (...args) => report(rig, ...args),
    isHeld: async () => (await scraped()) === 0,
    /** A batch that was on its way at the backup is sent again as it was, with its old date, and is left out here. */
    sent: async () =>
      (await rig.batches()).filter(({ time, sums }) => Date.parse(time) > old.now + 10 && sums.length > 0),
  });
}

const totalsOf = ({ records }) => Object.fromEntries(records.map(({ node, total }) => [node, total]));
const spanOf = ({ time, since }) => Date.parse(time) - Date.parse(since);

test("totals wait for every node that was live, through a crash and a stop, and then go out as one batch", async () => {
  const rig = await restored(["a", "b"], async (old, report) => {
    await report(old, "silent", 1);
    await old.pass(60);
    await report(old, "left", 1, 0);
    await old.pass(1);
  });
  await rig.report("a", 70);
  for (const interruption of ["crash", "restart"]) {
    await rig.pass(5);
    await rig[interruption]();
    await rig.pass(30);
  }
  expect([await rig.isHeld(), await rig.sent(), await rig.total("m")]).toEqual([true, [], 82]);
  rig.now += 1000;
  await rig.report("b", 80);
  await rig.pass(5);
  expect(await rig.isHeld()).toBe(true);
  await rig.pass(5);
  expect(await rig.isHeld()).toBe(false);
  const [batch, ...others] = await rig.sent();
  expect([totalsOf(batch), spanOf(batch), others]).toEqual([expect.objectContaining({ a: 70, b: 80 }), 1, []]);
  expect(batch.sums).toMatchObject([{ value: 152 }]);
  expect(rig.logged.at(-1)).toContain("every node has reported");
});

test("the wait ends after five minutes of running, and is not begun again", async () => {
  const rig = await restored(["a", "gone"]);
  await rig.report("a", 70);
  await rig.pass(199);
  await rig.partition.close();
  rig.now += 3_000_000;
  await rig.start();
  await rig.pass(95);
  expect(await rig.isHeld()).toBe(true);
  await rig.pass(5);
  expect(await rig.isHeld()).toBe(false);
  expect((await rig.sent()).map(totalsOf)).toEqual([{ a: 70, gone: 10 }]);
  expect([await rig.isHeld(), rig.logged.at(-1)]).toEqual([false, expect.stringContaining("have not reported")]);
});

test("a node has reported only when each of its processes has", async () => {
  const process = (pid) => ({ "service.name": "prod", "service.instance.id": "a", "process.pid": pid });
  const rig = await restored([process(1), process(2)]);
  await rig.report(process(1), 70);
  for (const seconds of [2, 2]) await rig.pass(seconds);
  expect(await rig.isHeld()).toBe(true);
  await rig.report(process(2), 80);
  for (const seconds of [2, 2]) await rig.pass(seconds);
  expect((await rig.sent()).map(totalsOf)).toEqual([{ a: 150 }]);
});

test("a late node's first batch leaves no room for a false zero, and other batches do", async () => {
  const rig = await restored(["a"]);
  await rig.report("a", 20);
  await rig.pass(5);
  for (const [node, value, seconds] of [
    ["a", 30, 5],
    ["joined", 40, 5],
    ["a", 50, 300],
    ["new", 60, 5],
  ]) {
    await rig.report(node, value);
    await rig.pass(seconds);
    await expect.poll(() => rig.partition.sinks()[0].lag.batches).toBe(0);
  }
  expect((await rig.sent()).map(spanOf)).toEqual([1, 1, 300_000, 5000]);
});
