import { setImmediate } from "node:timers/promises";
import { expect, test } from "vitest";
import { buckets, cumulative, delta, histogramDelta, point } from "../../../../../test/support/exports.ts";
import { testPartition } from "../../../../../test/support/partition.ts";

const within = (rig, seconds, metric = "m") => rig.total(metric, { duration: seconds * 1000 });
const steps = async (rig, seconds, step) =>
  (await rig.rows("m", { duration: seconds * 1000, step: step * 1000 }))[0].points.map(([, value]) => value);

test.each(["restart", "crash"])("an increase falls in the slot of its arrival, also after a %s", async (end) => {
  const rig = await testPartition();
  const began = rig.now;
  await rig.send("n1", cumulative("m", point(0, 5, 1)));
  await rig.pass(10);
  await rig.send("n1", cumulative("m", point(0, 15, 3)));
  rig.now += 10_000;
  await rig[end]();
  await rig.send("n1", cumulative("m", point(0, 25, 7)));
  await rig.send("n1", cumulative("m", point(0, 26, 7)));
  expect([await within(rig, 1), await within(rig, 10), await within(rig, 60)]).toEqual([4, 6, 7]);
  expect(await steps(rig, 20, 5)).toEqual([1, 0, 2, 0, 4]);
  expect(await steps(rig, 20, 7)).toEqual([1, 2, 4]);
  await rig.pass(60);
  expect(await rig.rows("m", { duration: 50_000 })).toEqual([]);
  expect(await rig.rows("m")).toMatchObject([{ value: 7, firstSeen: began, lastSeen: began + 20_000 }]);
});

test("an increase that spans an outage is spread over it, in whole counts", async () => {
  const rig = await testPartition();
  await rig.send("n1", cumulative("m", point(0, 5, 0)));
  await rig.pass(600);
  await rig.send("n1", cumulative("m", point(0, 605, 100)), histogramDelta("h", point(5, 605, buckets([1], [60, 40]))));
  expect([await within(rig, 60), await within(rig, 300), await within(rig, 3600)]).toEqual([10, 50, 100]);
  expect(await steps(rig, 600, 200)).toEqual([33, 34, 33, 0]);
  expect(await rig.rows("h", { duration: 60_000 })).toMatchObject([{ value: 10, histogram: { counts: [6, 4] } }]);
});

test("a sender on a 60 s timer is not spread, and neither is a new series with the start of its process", async () => {
  const rig = await testPartition();
  await rig.send("n1", cumulative("m", point(0, 5, 0)));
  for (let time = 65; time < 1000; time += 60) await rig.send("n1", cumulative("m", point(0, time, 0)));
  await rig.send("n1", cumulative("m", point(0, 1025.2, 6), point(0, 1025.2, 3, { status: 500 })));
  expect(await within(rig, 5)).toBe(9);
});

test("after an hour slots are merged, after a day they go, and no query on the way is wrong", async () => {
  const rig = await testPartition();
  for (let i = 0; i < 120; i++) {
    const time = 5 * i + 5;
    await rig.send(
      `n${i % 2}`,
      delta("m", point(time - 5, time, 1)),
      histogramDelta("h", point(time - 5, time, buckets([1], [1, 1]))),
    );
    await rig.pass(5);
  }
  await rig.send("n0", delta("m", point(600, 1800, 1200)));
  await rig.pass(4200);
  while (rig.disk.get("windows").size > 0) {
    expect(await Promise.all([within(rig, 7200), within(rig, 7200, "h")])).toEqual([1320, 240]);
    await setImmediate();
  }
  expect(await within(rig, 7200)).toBe(1320);
  expect(await within(rig, 4500)).toBe(60 + 300);
  expect(rig.disk.get("windows-coarse").size).toBe(5);
  await rig.pass(86_400);
  await expect.poll(() => rig.disk.get("windows-coarse").size).toBe(0);
  expect([await within(rig, 86_400), await rig.total("m")]).toEqual([0, 1320]);
});

test("only series that changed take room in the windows", async () => {
  const rig = await testPartition();
  const report = (time) => Array.from({ length: 500 }, (_, i) => point(0, time, i === 0 ? time : 0, { i }));
  for (let time = 5; time <= 50; time += 5) {
    await rig.send("n1", cumulative("m", ...report(time)));
    await rig.pass(5);
  }
  expect(Buffer.concat([...rig.disk.get("windows").values()]).length).toBeLessThan(100);
});

test("a query filters, groups, and keeps the highest rows when it must", async () => {
  const rig = await testPartition();
  const points = Array.from({ length: 100 }, (_, i) => point(0, 5, i + 1, { i, status: i % 2 ? 429 : 200 }));
  await rig.send("n1", cumulative("m", ...points));
  await rig.send({ "service.name": "test", "service.instance.id": "n2" }, cumulative("m", points[1]));
  const where = (key, ...patterns) => ({ where: [{ key, patterns }] });
  expect(await rig.by("m", "cluster", where("status", "4*"))).toEqual({ prod: 2550, test: 2 });
  expect(await rig.by("m", "status", { ...where("node", "x", "n2"), duration: 5000 })).toEqual({ 429: 2 });
  expect(await rig.by("m", "i", { limit: 2 })).toEqual({ 99: 100, 98: 99 });
  const rows = await rig.rows("m", { by: ["i"], duration: 86_400_000, step: 5000, limit: 3 });
  expect(rows.map(({ value, points }) => [value, points.length, points.at(-1)[1]])).toEqual([
    [100, 17_281, 100],
    [99, 17_281, 99],
    [98, 17_281, 98],
  ]);
});
