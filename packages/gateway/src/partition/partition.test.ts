import { expect, test } from "vitest";
import { buckets, cumulative, delta, exportOf, gauge, histogram, point } from "../../../../test/support/exports.ts";
import { allSeries, testPartition } from "../../../../test/support/partition.ts";

const items = (time, value, attributes = { status: 400 }) =>
  cumulative("outturn.items", point(0, time, value, attributes));
const inProd = async (snapshot) =>
  (await allSeries(snapshot))
    .filter(({ cluster }) => cluster === "prod")
    .map(({ metric, node, value }) => [metric, node, value]);

test("a record goes out for each series of each node that changed, with the cluster's sum", async () => {
  const rig = await testPartition();
  await rig.send("n1", items(1, 3), items(1, 0, { status: 429 }));
  await rig.send("n2", items(1, 4));
  await rig.pass(5);
  await rig.send("n1", items(6, 5));
  await rig.send("n2", items(6, 4));
  await rig.pass(5);

  const [first, second] = await rig.batches();
  expect(first.records).toMatchObject([
    { node: "n1", increase: 3, total: 3 },
    { node: "n2", increase: 4, total: 4 },
  ]);
  expect(second.records).toEqual([
    {
      v: 1,
      id: `${second.id}:0`,
      type: "counter",
      metric: "outturn.items",
      cluster: "prod",
      node: "n1",
      attributes: { status: 400 },
      time: new Date(rig.now).toISOString(),
      increase: 2,
      total: 5,
    },
  ]);
  expect(second.sums).toMatchObject([{ cluster: "prod", attributes: { status: 400 }, value: 9, increase: 2 }]);
});

test.each(["restart", "crash"])("what was acknowledged is there after a %s, and is not counted again", async (end) => {
  const rig = await testPartition();
  await rig.send("n1", items(1, 3), delta("d", point(0, 1, 10)));
  await rig.pass(5);
  const unsaved = [items(6, 5), delta("d", point(1, 6, 20))];
  await rig.send("n1", ...unsaved);
  await rig[end]();
  expect([await rig.total("outturn.items"), await rig.total("d")]).toEqual([5, 30]);
  await rig.send("n1", ...unsaved);
  expect([await rig.total("outturn.items"), await rig.total("d")]).toEqual([5, 30]);
  await rig.pass(5);
  expect(rig.disk.get("journal").size).toBe(0);
  expect((await rig.records()).map(({ increase }) => increase)).toEqual([3, 10, 2, 20]);
});

test("a snapshot keeps the totals of its checkpoint while the ledger goes on, and after a restart", async () => {
  const rig = await testPartition();
  await rig.send("n1", items(1, 3), gauge("outturn.node.export_interval", point(undefined, 1, 5)));
  await rig.pass(5);
  await rig.send("n1", items(6, 8), items(6, 1, { status: 500 }));
  const snapshot = rig.partition.snapshot();
  const then = [
    ["outturn.node.silent", "n1", 0],
    ["outturn.items", "n1", 3],
    ["outturn.items", undefined, 3],
  ];
  await rig.crash();
  expect(await inProd(rig.partition.snapshot())).toEqual(then);
  await rig.pass(5);
  const later = rig.partition.snapshot();
  const laterSeries = await inProd(later);
  await rig.send("n1", items(11, 100));
  await rig.pass(5);
  await rig.pass(4000);
  expect(await inProd(snapshot)).toEqual(then);
  expect(await inProd(later)).toEqual(laterSeries);
  expect(await inProd(rig.partition.snapshot())).toEqual([
    ["outturn.items", undefined, 100],
    ["outturn.items", undefined, 1],
  ]);
});

test("the gateway's own metrics are in snapshots and queries, but not in records or the node list", async () => {
  const rig = await testPartition();
  await rig.send("n1", items(1, 3), gauge("outturn.node.export_interval", point(undefined, 1, 5)));
  await rig.send("n1", gauge("outturn.node.silent", point(undefined, 1, 1)));
  await rig.pass(5);
  expect(await allSeries(rig.partition.snapshot())).toContainEqual(
    expect.objectContaining({ metric: "outturn.ledger.points", cluster: "outturn-gateway", value: 1 }),
  );
  expect(await rig.total("outturn.ledger.series")).toBe(1);
  expect(await rig.by("outturn.node.silent", "node")).toEqual({ n1: 0 });
  expect(await rig.states()).toEqual({ n1: "live" });
  expect((await rig.records()).map(({ metric }) => metric)).toEqual(["outturn.items"]);
});

test("exports that arrive while a checkpoint is cut fall wholly on one side of it", async () => {
  const rig = await testPartition();
  const many = (time) => cumulative("c", ...Array.from({ length: 3000 }, (_, i) => point(0, time, time, { i })));
  const exports = [1, 2, 3, 4].map((time) => exportOf("n1", many(time)));
  await Promise.all(exports.flatMap((request) => [rig.partition.ingest(request), rig.partition.checkpoint()]));
  const batches = (await rig.batches()).filter(({ records }) => records.length > 0);
  for (const { records } of batches) expect(new Set(records.map(({ total }) => total)).size).toBe(1);
  expect(batches.flatMap(({ records }) => records).reduce((sum, { increase }) => sum + increase, 0)).toBe(12_000);
});

test("a full disk refuses exports, loses nothing and needs no restart", async () => {
  const rig = await testPartition();
  await rig.send("n1", items(1, 3));
  rig.partition.store.full = true;
  await expect(rig.send("n1", items(2, 4))).rejects.toMatchObject({ code: "OUTTURN_UNAVAILABLE" });
  await rig.pass(5);
  await rig.pass(5);
  await expect(rig.send("n1", items(3, 5))).rejects.toThrow("No space left");
  expect(rig.partition.trouble()).toContain("No space left");
  expect(await rig.total("outturn.items", { duration: 60_000 })).toBe(3);
  expect(await rig.by("outturn.ledger.refused_exports", "reason")).toEqual({ overload: 0, store: 2 });

  rig.partition.store.full = false;
  await rig.pass(1);
  await rig.send("n1", items(3, 5));
  expect(rig.partition.trouble()).toBeUndefined();
  expect(rig.logged).toEqual(["refusing exports until the store works again", "the store works again"]);
  expect((await rig.records()).map(({ increase }) => increase)).toEqual([3, 2]);
});

test("past the limit on waiting exports, senders are asked to come back", async () => {
  const rig = await testPartition({ limits: { pending: "1kb" } });
  const big = (node) => rig.send(node, items(1, 1, { padding: "x".repeat(2000) }));
  const [first, second] = await Promise.allSettled([big("n1"), big("n2")]);
  expect([first.status, second.reason.code]).toEqual(["fulfilled", "OUTTURN_UNAVAILABLE"]);
  await big("n2");
  expect(await rig.total("outturn.items")).toBe(2);
});

test("a contribution is committed with its checkpoint, or not at all", async () => {
  const rig = await testPartition();
  await rig.send("n1", gauge("outturn.node.export_interval", point(undefined, 1, 1)));
  let commits = 0;
  rig.partition.contribute((now, [{ cluster, node, state }]) => {
    const series = { metric: "outturn.health.status", cluster, node, attributes: { plugin: "p" } };
    const time = new Date(now).toISOString();
    return {
      records: [{ ...series, type: "health", time, indicator: "RED", message: state, description: "" }],
      readings: [{ ...series, value: 2, unit: "", description: "" }],
      changes: [{ table: "health", key: "k", value: Buffer.from("v") }],
      committed: () => commits++,
    };
  });
  rig.partition.store.full = true;
  await rig.pass(10);
  expect([commits, rig.partition.store.get("health", "k")]).toEqual([0, undefined]);
  rig.partition.store.full = false;
  await rig.pass(1);
  expect([commits, String(rig.partition.store.get("health", "k"))]).toEqual([1, "v"]);
  await rig.crash();
  expect(await rig.records()).toMatchObject([
    { type: "health", message: "silent" },
    { type: "gauge", value: 2 },
  ]);
});

test("a gauge that the gateway keeps setting does not hold its node in the list", async () => {
  const rig = await testPartition();
  await rig.send("n1", items(1, 1));
  const reading = { metric: "g", cluster: "prod", node: "n1", attributes: {}, value: 2, unit: "", description: "" };
  rig.partition.contribute(() => ({ records: [], readings: [reading], changes: [] }));
  await rig.pass(3000);
  expect(await rig.total("g")).toBe(2);
  await rig.pass(601);
  expect([await rig.states(), await rig.rows("g")]).toEqual([{}, []]);
});

test("no stored value is too large for a Kafka message, however large the series", async () => {
  const rig = await testPartition();
  const bounds = Array.from({ length: 1000 }, (_, i) => i + 0.5);
  const wide = buckets(bounds, new Array(1001).fill(2 ** 31));
  const points = Array.from({ length: 80 }, (_, i) => point(0, 1, wide, { i, text: "x".repeat(10_000) }));
  await rig.send("n1", histogram("h", ...points));
  await rig.pass(5);
  const sizes = [...rig.disk].flatMap(([table, entries]) => (table.startsWith("outbox") ? [] : [...entries.values()]));
  expect(Math.max(...sizes.map(({ length }) => length))).toBeLessThan(512 * 1024);
  await rig.restart();
  await rig.send("n1", histogram("h", ...points));
  expect(await rig.total("h")).toBe(80 * 1001 * 2 ** 31);
});

test("in a fleet, queries see a count only once a checkpoint has committed it with its offset", async () => {
  const rig = await testPartition({ partition: "3" });
  const seen = async () => [await rig.total("work"), await rig.total("work", { duration: 60_000 })];
  await rig.partition.take(exportOf("n1", cumulative("work", point(0, 1, 5))), 1_000_000);
  expect(await seen()).toEqual([0, 0]);
  await rig.pass(1);
  await rig.partition.take(exportOf("n1", cumulative("work", point(0, 2, 8))), 1_000_001);
  rig.partition.store.full = true;
  await rig.pass(1);
  expect(await seen()).toEqual([5, 5]);
  await rig.crash();
  expect([rig.partition.offset, ...(await seen())]).toEqual([1_000_000, 5, 5]);
});

test("attributes that Prometheus cannot tell apart are one series, also after a restart", async () => {
  const rig = await testPartition();
  await rig.send("n1", items(1, 30, { status: 200 }), items(1, 3, { status: "200" }));
  await rig.restart();
  await rig.send("n1", items(2, 300, { status: 200, index: "" }));
  await rig.pass(1);
  const series = (await inProd(rig.partition.snapshot())).filter(([metric]) => metric === "outturn.items");
  expect(series).toEqual([
    ["outturn.items", "n1", 333],
    ["outturn.items", undefined, 333],
  ]);
});

test("a store that is restored from a backup gives its new records new ids", async () => {
  const rig = await testPartition();
  await rig.restart();
  const backup = structuredClone(rig.disk);
  for (const value of [5, 9]) {
    await rig.send("n1", items(value, value));
    await rig.pass(5);
    await rig.partition.close();
    rig.disk = structuredClone(backup);
    rig.now += 1000;
    await rig.start();
  }
  expect((await rig.records()).map(({ total }) => total)).toEqual([5, 9]);
});
