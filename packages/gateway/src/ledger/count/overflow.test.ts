import { expect, test } from "vitest";
import { buckets, cumulative, delta, gauge, histogram, point } from "../../../../../test/support/exports.ts";
import { testPartition } from "../../../../../test/support/partition.ts";

const OVERFLOW = "otel.metric.overflow";
const many = (length, time, value, start = 0) => Array.from({ length }, (_, i) => point(start, time, value, { i }));

test("past a node's limit, counts of every kind fold into an overflow series and stay exact", async () => {
  const rig = await testPartition({ limits: { seriesPerNode: 3 } });
  const report = (time) => [
    cumulative("c", ...many(10, time, time)),
    delta("d", ...many(10, time, 1, time - 1)),
    histogram("h", ...many(10, time, buckets([1], [time, 0]))),
    gauge("g", ...many(10, time, 1)),
  ];
  expect(await rig.send("n1", ...report(1))).toEqual({ rejectedPoints: 0, message: "" });
  expect(await rig.total("outturn.ledger.overflowed_points")).toBe(37);
  await rig.restart();
  await rig.send("n1", ...report(2));
  await rig.send("n1", ...report(2));
  expect(await rig.by("c", OVERFLOW)).toEqual({ undefined: 6, true: 14 });
  expect(await rig.by("d", OVERFLOW)).toEqual({ true: 20 });
  expect(await rig.rows("h")).toMatchObject([{ histogram: { counts: [20, 0] } }]);
  expect(await rig.rows("g")).toEqual([]);
});

test("our own counts keep their status and outcome", async () => {
  const rig = await testPartition({ limits: { seriesPerNode: 1 } });
  const item = (index) => ({
    action: "bulk_action",
    index,
    operation: "index",
    outcome: "rejected",
    reason: "busy",
    status: 429,
  });
  await rig.send("n1", cumulative("outturn.items", ...["a", "b", "c"].map((index) => point(0, 1, 1, item(index)))));
  expect(await rig.records()).toMatchObject([
    { attributes: item("a"), total: 1 },
    { attributes: { ...item("_other"), reason: "_other" }, total: 2 },
  ]);
});

test("failures keep their cause, and requests by index their outcome", async () => {
  const rig = await testPartition({ limits: { seriesPerNode: 1 } });
  const failure = (subject) => point(0, 1, 1, { level: "item", cause: "mapping_conflict", subject });
  const request = point(0, 1, 1, { index: "a", category: "searching", outcome: "partial" });
  const failures = cumulative("outturn.failures", ...["a", "b", "c"].map(failure));
  await rig.send("n1", failures, cumulative("outturn.index.requests", request));
  expect(await rig.by("outturn.failures", "cause")).toEqual({ mapping_conflict: 3 });
  expect(await rig.by("outturn.failures", "subject")).toEqual({ a: 1, _other: 2 });
  expect(await rig.by("outturn.index.requests", "outcome")).toEqual({ partial: 1 });
});

test("a node with endless metric names is bounded too", async () => {
  const rig = await testPartition({ limits: { seriesPerNode: 1 } });
  await rig.send("n1", ...Array.from({ length: 1500 }, (_, i) => delta(`m${i}`, point(0, 1, 1))));
  expect([await rig.total("outturn.ledger.series"), await rig.total("outturn.overflow")]).toEqual([1002, 499]);
});

test("a noisy source leaves room for the rest", async () => {
  const rig = await testPartition({ limits: { series: 100, streams: 1000 } });
  const receipt = await rig.send("noisy", cumulative("m", ...many(6000, 1, 1)));
  expect(receipt).toMatchObject({ rejectedPoints: 5500, message: expect.stringContaining("limits.streams") });
  await rig.send("quiet", cumulative("q", ...many(20, 1, 1)));
  await rig.send("noisy", cumulative("m", ...many(6000, 2, 2)));
  expect(await rig.by("m", OVERFLOW)).toEqual({ undefined: 100, true: 900 });
  expect(await rig.by("q", OVERFLOW)).toEqual({ undefined: 20 });
});

test("past the limit on sources new ones are rejected, until others have gone", async () => {
  const rig = await testPartition({ limits: { sources: 1 } });
  const send = async (node) => (await rig.send(node, cumulative("m", point(0, 1, 1)))).rejectedPoints;
  expect([await send("n1"), await send("n2"), await send("n1")]).toEqual([0, 1, 0]);
  await rig.pass(5);
  await rig.pass(3600);
  expect(await send("n2")).toBe(0);
});
