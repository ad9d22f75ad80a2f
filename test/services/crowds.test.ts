// These need no server. They are here because a crowd takes seconds to count.
import { describe, expect, test } from "vitest";
import { cumulative, delta, exportOf, gauge, point } from "../support/exports.ts";
import { testPartition } from "../support/partition.ts";

const beat = (start, time, seconds) => gauge("outturn.node.export_interval", point(start, time, seconds));
const count = (time, value, start = 0) => cumulative("m", point(start, time, value));
const crowd = (length, exportOfOne) => Buffer.concat(Array.from({ length }, (_, i) => exportOfOne(i)));
const named = (cluster, node, more = {}) => ({ "service.name": cluster, "service.instance.id": node, ...more });

describe("replicas with one resource", () => {
  const round = (length, n) => crowd(length, (i) => exportOf("n1", count(10 * n + i / 1e4, 10 * n, i / 1e4)));

  test("add up by the thousand, through repeats, a crash and a restart", async () => {
    const rig = await testPartition();
    for (const [n, then] of [
      [1, "crash"],
      [2, "restart"],
      [1, "crash"],
      [3, "restart"],
    ]) {
      expect(await rig.partition.ingest(round(1000, n))).toEqual({ rejectedPoints: 0, message: "" });
      await rig[then]();
    }
    expect(await rig.total("m")).toBe(30_000);
  });

  test("add up in a fleet's partition", async () => {
    const rig = await testPartition({ partition: "0" });
    for (const n of [1, 2]) await rig.partition.take(round(1000, n), n);
    await rig.pass(5);
    expect(await rig.total("m")).toBe(20_000);
  });

  test.each([
    ["of a series", {}, 4096],
    ["on streams", { streams: 100 }, 81],
  ])("past the limit %s, only the excess is rejected, and it is told", async (_, limits, room) => {
    const rig = await testPartition({ limits });
    await rig.partition.ingest(round(room + 3, 1));
    for (const n of [2, 3]) {
      const receipt = await rig.partition.ingest(round(room + 3, n));
      expect(receipt).toEqual({ rejectedPoints: 3, message: expect.stringContaining("service.instance.id") });
    }
    expect(await rig.total("m")).toBe(room * 30 + 3 * 10);
    expect(rig.logged).toEqual([expect.stringContaining("too many replicas")]);
  });

  test("that have long been silent are dropped, and never count twice", async () => {
    const rig = await testPartition();
    await rig.partition.ingest(round(100, 1));
    for (const time of [2000, 4000]) {
      await rig.pass(2000);
      await rig.send("n1", count(time, 1, time - 1));
    }
    expect(await rig.total("outturn.ledger.streams")).toBe(1);
    await rig.partition.ingest(round(100, 1));
    expect(await rig.total("m")).toBe(1002);
  });

  test("add up by the thousand as deltas, and a repeat adds nothing", async () => {
    const rig = await testPartition();
    const deltas = (n) =>
      crowd(1000, (i) => exportOf("n1", delta("m", point(10 * n + i / 1e3, 10 * n + 10 + i / 1e3, 1))));
    for (const n of [0, 1, 1, 2]) expect(await rig.partition.ingest(deltas(n))).toMatchObject({ rejectedPoints: 0 });
    expect(await rig.total("m")).toBe(3000);
  });

  test("add up as deltas whose intervals end in the same instant", async () => {
    const rig = await testPartition();
    const send = (start, time) => rig.send("n1", delta("m", point(start, time, 1)));
    for (const interval of [
      [0, 10],
      [1, 11],
      [10, 20],
      [11, 20],
      [20, 30],
      [20, 31],
      [10, 20],
    ])
      await send(...interval);
    expect(await rig.total("m")).toBe(6);
  });

  test("that report in a burst are not silent between bursts", async () => {
    const rig = await testPartition();
    for (const time of [60, 120]) for (const i of [0, 1, 2]) await rig.send("n1", count(time + i, time, i));
    await rig.pass(60);
    expect(await rig.states()).toEqual({ n1: "live" });
  });
});

test.each([
  ["one resource", 2, () => "n1"],
  ["process ids of their own", 40, (i) => named("prod", "n1", { "process.pid": i + 1 })],
])("replicas with %s have left only when the last has stopped", async (_, replicas, resourceOf) => {
  const rig = await testPartition();
  await rig.partition.ingest(crowd(replicas, (i) => exportOf(resourceOf(i), beat(i / 100, 5, 5))));
  for (let i = replicas - 1; i > 0; i--) await rig.send(resourceOf(i), beat(i / 100, 10, 0));
  await rig.restart();
  expect(await rig.states()).toEqual({ n1: "live" });
  await rig.send(resourceOf(0), beat(0, 9, 5));
  expect(await rig.states()).toEqual({ n1: "live" });
  await rig.send(resourceOf(0), beat(0, 11, 0));
  await rig.send(resourceOf(0), beat(0, 9, 5));
  expect(await rig.states()).toEqual({ n1: "left" });
});

test.each([
  ["its last point", (time) => time - 5],
  ["its own time", (time) => time],
])("a heartbeat that starts at %s is of one process", async (_, startOf) => {
  const rig = await testPartition();
  for (const time of [5, 10, 15]) await rig.send("n1", beat(startOf(time), time, time < 15 ? 5 : 0));
  expect(await rig.states()).toEqual({ n1: "left" });
});

describe("a full table of sources", () => {
  const once = (length, wave = 0) => crowd(length, (i) => exportOf(`once-${wave}-${i}`, count(1, 1)));
  const rejected = async (rig, node, time) =>
    (await rig.send(node, count(time, time), beat(0, time, 5))).rejectedPoints;

  test("takes a new sidecar in place of a sender that was heard once, which loses nothing", async () => {
    const rig = await testPartition({ limits: { sources: 10 } });
    await rig.partition.ingest(once(10));
    expect(await rejected(rig, "sidecar", 5)).toBe(0);
    for (let wave = 1; wave <= 5; wave++) {
      await rig.pass(5);
      expect(await rig.partition.ingest(once(9, wave))).toMatchObject({ rejectedPoints: 0 });
      expect(await rejected(rig, "sidecar", 5 + 5 * wave)).toBe(0);
    }
    await rig.pass(5);
    expect(await rig.partition.ingest(once(9))).toMatchObject({ rejectedPoints: 0 });
    await rig.pass(5);
    await rig.pass(5);
    expect([await rig.total("m"), await rig.total("outturn.ledger.sources")]).toEqual([10 + 45 + 30, 10]);
    expect(Object.keys(await rig.states())).toHaveLength(10);
    await rig.crash();
    expect(await rig.total("m")).toBe(85);
  });

  test("refuses the living only while none is silent", async () => {
    const rig = await testPartition({ limits: { sources: 2 } });
    expect([await rejected(rig, "a", 1), await rejected(rig, "b", 1), await rejected(rig, "c", 1)]).toEqual([0, 0, 2]);
    await rig.pass(16);
    expect([await rejected(rig, "a", 17), await rejected(rig, "c", 17), await rejected(rig, "b", 17)]).toEqual([
      0, 0, 2,
    ]);
    expect(await rig.by("m", "node")).toEqual({ a: 17, b: 1, c: 17 });
  });

  test("is shared out between clusters", async () => {
    const rig = await testPartition({ limits: { sources: 10 } });
    const round = (cluster, length, time) =>
      rig.partition.ingest(
        crowd(length, (i) => exportOf(named(cluster, `n${i}`), count(time, time), beat(0, time, 5))),
      );
    await round("crowd", 20, 1);
    for (const time of [2, 3]) {
      expect(await round("prod", 3, time)).toMatchObject({ rejectedPoints: 0 });
      expect(await round("crowd", 20, time)).toMatchObject({ rejectedPoints: 2 * 13 });
    }
    expect(await rig.by("m", "cluster")).toEqual({ prod: 9, crowd: 7 * 3 + 3 });
  });
});

test("a cluster that fills the streams leaves room for another, and gives it back when it is silent", async () => {
  const rig = await testPartition({ limits: { streams: 100 } });
  const wide = (cluster, node) =>
    exportOf(named(cluster, node), cumulative("m", ...[0, 1, 2].map((i) => point(0, 1, 1, { i }))));
  const { rejectedPoints } = await rig.partition.ingest(crowd(50, (i) => wide("crowd", `n${i}`)));
  expect(rejectedPoints).toBe(50);
  expect(await rig.partition.ingest(wide("prod", "n1"))).toMatchObject({ rejectedPoints: 0 });
  await rig.pass(5);
  await rig.pass(180);
  expect(await rig.partition.ingest(wide("crowd", "late"))).toMatchObject({ rejectedPoints: 0 });
});

test.each([
  ["k8s.namespace.name", "k8s.pod.name"],
  ["k8s.namespace.name", "service.instance.id"],
  ["service.namespace", "service.instance.id"],
])("two of %s with one %s are warned of, and the setting parts them and counts nothing again", async (key, nodeKey) => {
  const rig = await testPartition();
  async function round(time) {
    for (const [start, namespace] of ["a", "b"].entries()) {
      await rig.send({ "service.name": "prod", [nodeKey]: "pod-0", [key]: namespace }, count(time, time, start));
    }
  }
  await round(10);
  await round(20);
  expect(rig.logged).toEqual([expect.stringContaining("gateway.namespaceInCluster")]);
  await rig.restart({ namespaceInCluster: true });
  await round(23);
  expect(await rig.by("m", "cluster")).toEqual({ prod: 40, "a/prod": 3, "b/prod": 3 });
  expect(rig.logged).toHaveLength(1);
  await rig.restart();
  await round(24);
  expect(await rig.by("m", "cluster")).toEqual({ prod: 42, "a/prod": 3, "b/prod": 3 });
});
