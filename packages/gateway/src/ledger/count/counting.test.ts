import { describe, expect, test } from "vitest";
import {
  buckets,
  cumulative,
  delta,
  exponential,
  gauge,
  histogram,
  histogramDelta,
  point,
  summary,
  upDown,
  upDownDelta,
} from "../../../../../test/support/exports.ts";
import { testPartition } from "../../../../../test/support/partition.ts";

const none = undefined;
const NO_VALUE = { asDouble: 0, flags: 3 };
const DAY = 86_400;

/** The total after each point, each sent in an export of its own. */
async function totalsAfter(kind, points, name = "m") {
  const rig = await testPartition();
  const totals = [];
  for (const [start, time, value] of points) {
    await rig.send("n1", kind(name, point(start, time, value)));
    totals.push(await rig.total(name));
  }
  return totals;
}

// biome-ignore format: one case a line
describe("rules", () => {
  test.each([
    ["rises", [[0, 5, 3], [0, 10, 8]], [3, 8]],
    ["arrives twice", [[0, 5, 3], [0, 5, 3]], [3, 3]],
    ["arrives late", [[0, 10, 8], [0, 5, 3], [0, 15, 9]], [8, 8, 9]],
    ["falls with the same start", [[0, 5, 8], [0, 10, 2], [0, 15, 9]], [8, 8, 9]],
    ["restarts, even with a higher value", [[0, 5, 3], [7, 10, 4]], [3, 7]],
    ["overlaps its successor", [[0, 5, 3], [7, 10, 4], [0, 11, 5], [7, 15, 6], [0, 11, 5]], [3, 7, 9, 11, 11]],
    ["restarts a nanosecond later", [[0, 5, 3], [1e-9, 10, 3]], [3, 6]],
    ["has one point from an hour ahead", [[0, 5, 3], [0, 3610, 4], [0, 15, 6]], [3, 4, 6]],
    ["has no start and is reset", [[none, 5, 10], [none, 10, 12], [none, 15, 3]], [0, 2, 5]],
    ["has no start and is not newer", [[none, 5, 10], [none, 10, 12], [none, 10, 20], [none, 7, 1], [none, 15, 13]], [0, 2, 2, 2, 3]],
    ["begins with its start equal to its time", [[5, 5, 10], [5, 10, 12]], [0, 2]],
    ["stamps every point as its own start", [[5, 5, 10], [10, 10, 12], [10, 10, 12], [15, 15, 13]], [0, 2, 2, 3]],
    ["restarts with its start equal to its time", [[0, 5, 3], [9, 9, 4]], [3, 7]],
    ["began just under five minutes before the store", [[0, 299, 10]], [10]],
    ["began just over five minutes before the store", [[0, 301, 10], [0, 306, 12]], [0, 2]],
    ["says for once that it has no value", [[0, 5, 3], [0, 10, NO_VALUE], [0, 15, 4]], [3, 3, 4]],
    ["has no start and for once no value", [[none, 5, 3], [none, 10, NO_VALUE], [none, 15, 4]], [0, 0, 1]],
    ["is sent as an integer", [[0, 5, { asInt: "9007199254740991" }]], [2 ** 53 - 1]],
  ])("a cumulative counter that %s", async (_, points, totals) => {
    expect(await totalsAfter(cumulative, points)).toEqual(totals);
  });

  test.each([
    ["no start", [[none, 5, 10]], [10]],
    ["its start equal to its time", [[5, 5, 10], [9, 9, 12]], [10, 22]],
    ["a start long before the store", [[0, 301, 10]], [0]],
  ])("one of our own counters with %s", async (_, points, totals) => {
    expect(await totalsAfter(cumulative, points, "outturn.items")).toEqual(totals);
  });

  test.each([
    ["follow each other", [[0, 5, 1], [5, 10, 2]], [1, 3]],
    ["arrive twice", [[0, 5, 1], [5, 10, 2], [0, 5, 1], [5, 10, 2]], [1, 3, 3, 3]],
    ["arrive out of order", [[10, 15, 4], [0, 5, 1], [5, 10, 2], [0, 5, 1], [5, 10, 2]], [4, 5, 7, 7, 7]],
    ["leave gaps", [[0, 5, 1], [20, 25, 2], [10, 15, 4], [10, 15, 4]], [1, 3, 7, 7]],
    ["have no start", [[none, 5, 1], [none, 10, 2], [none, 5, 1], [none, 7, 4]], [1, 3, 3, 7]],
    ["end twice in one instant", [[0, 5, 1], [5, 5, 2], [5, 10, 4], [5, 5, 2], [0, 5, 1]], [1, 3, 7, 7, 7]],
    ["come from two overlapping processes", [[0, 5, 1], [5, 10, 1], [2, 7, 10], [7, 12, 10], [2, 7, 10]], [1, 2, 12, 22, 22]],
    ["are an hour behind", [[3600, 3605, 1], [0, 5, 2]], [1, 3]],
    ["are over an hour behind", [[3600, 3606, 1], [0, 5, 2]], [1, 1]],
    ["come from a clock that is set back", [[0, 3000, 1], [3000, 3600, 1], [3600, 7, 1], [7, 12, 1], [7, 12, 1]], [1, 2, 3, 4, 4]],
    ["say that they have no value", [[0, 5, NO_VALUE], [0, 5, 1]], [0, 1]],
  ])("deltas that %s", async (_, points, totals) => {
    expect(await totalsAfter(delta, points)).toEqual(totals);
  });

  test.each([
    ["moves both ways", gauge, [[none, 5, 3], [none, 10, -2]], [3, -2]],
    ["arrives late", gauge, [[none, 10, 3], [none, 5, 9]], [3, 3]],
    ["has one point from an hour ahead", gauge, [[none, 3605, 3], [none, 10, 9]], [3, 9]],
    ["is a cumulative sum that can fall", upDown, [[0, 5, 3], [0, 10, 1]], [3, 1]],
    ["is a sum of deltas that can fall", upDownDelta, [[0, 5, 3], [5, 10, -1], [5, 10, -1]], [3, 2, 2]],
  ])("a gauge that %s", async (_, kind, points, totals) => {
    expect(await totalsAfter(kind, points)).toEqual(totals);
  });
});

test("a first report lasts a second, and a series that comes later counts from zero", async () => {
  const rig = await testPartition();
  const old = (time, name) => cumulative("m", point(0, time, 10, { name }));
  await rig.send("n1", old(1000, "first"));
  await rig.pass(30);
  await rig.send("n1", old(1000.9, "same export"));
  await rig.send("n1", old(1005, "later"));
  expect(await rig.by("m", "name")).toEqual({ later: 10 });
  expect(await rig.total("outturn.ledger.baselines")).toBe(2);
});

test("a point that began over seven days ago is a baseline, however old the store", async () => {
  const rig = await testPartition();
  await rig.pass(30 * DAY);
  await rig.send("young", cumulative("m", point(0, 7 * DAY - 1, 5)));
  await rig.send("old", cumulative("m", point(0, 7 * DAY + 1, 5)));
  expect(await rig.by("m", "node")).toEqual({ young: 5 });
});

test("a delta that is twice in one export counts once, and what is not counted is reported", async () => {
  const rig = await testPartition();
  await rig.send(
    "n1",
    delta("m", point(4000, 4005, 1), point(4005, 4010, 2), point(4000, 4005, 1), point(4007, 4012, 4)),
  );
  expect(await rig.send("n1", delta("m", point(0, 5, 8)))).toEqual({
    rejectedPoints: 1,
    message: 'Rejected points: 1 with an interval too far behind its stream\'s newest (the first in "m").',
  });
  expect(await rig.total("m")).toBe(7);
  expect(await rig.total("outturn.ledger.repeated_deltas")).toBe(1);
  expect(await rig.total("outturn.ledger.overlapping_deltas")).toBe(1);
  expect(await rig.by("outturn.ledger.rejected_points", "reason")).toMatchObject({ too_late: 1 });
});

test("a start time that had to be forgotten is not counted again", async () => {
  const rig = await testPartition();
  for (let run = 0; run < 40; run++) await rig.send("n1", cumulative("m", point(run * 10, run * 10 + 5, 1)));
  for (let run = 0; run < 40; run++) await rig.send("n1", cumulative("m", point(run * 10, run * 10 + 5, 1)));
  expect(await rig.total("m")).toBe(40);
});

describe("a source", () => {
  const named = { "service.name": "prod", "service.instance.id": "n1" };
  const hosted = { "service.name": "prod", "host.name": "h1" };

  test.each([
    ["is the same with a label added on the way", named, { ...named, "k8s.pod.name": "p" }, { n1: 5 }],
    ["is new with another process id", { ...named, "process.pid": 1 }, { ...named, "process.pid": 2 }, { n1: 10 }],
    ["is new in another namespace", named, { ...named, "service.namespace": "x" }, { n1: 10 }],
    ["without an instance id is its whole resource", hosted, { ...hosted, zone: "a" }, { h1: 10 }],
    ["is named after its pod before its host", hosted, { ...hosted, "k8s.pod.name": "p" }, { h1: 5, p: 5 }],
    ["may have no name at all", {}, {}, { unknown_node: 5 }],
  ])("%s", async (_, first, second, totals) => {
    const rig = await testPartition();
    for (const resource of [first, second]) await rig.send(resource, cumulative("m", point(0, 5, 5)));
    expect(await rig.by("m", "node")).toEqual(totals);
  });

  test("does not show its command line", async () => {
    const rig = await testPartition();
    await rig.send({ ...named, "process.command_args": "--password x" }, cumulative("m", point(0, 5, 5)));
    await rig.pass(5);
    expect(rig.partition.snapshot().nodes[0].resource).toEqual(named);
  });

  test("that follows another replaces its gauges and does not add to them", async () => {
    const rig = await testPartition();
    for (const pid of [1, 2]) await rig.send({ ...named, "process.pid": pid }, gauge("g", point(none, pid, 1)));
    expect(await rig.total("g")).toBe(1);
  });
});

test("the order of attributes does not matter, and any name is just a name", async () => {
  const rig = await testPartition();
  const odd = JSON.parse('{"__proto__": "x", "b": 1}');
  await rig.send("n1", cumulative("__proto__", point(0, 5, 3, odd)));
  await rig.restart();
  await rig.send("n1", cumulative("__proto__", point(0, 10, 4, { b: 1, ...odd })));
  const rows = await rig.rows("__proto__", { by: ["__proto__", "b", "toString"] });
  expect(JSON.stringify(rows.map(({ key, value }) => [key, value]))).toBe('[[{"__proto__":"x","b":1},4]]');
  expect(await rig.rows("constructor")).toEqual([]);
});

test("a gauge is in the records only when it changes, and ends when it has no value or is no longer sent", async () => {
  const rig = await testPartition();
  for (const [time, value] of [
    [5, 1],
    [10, 1],
    [15, 2],
    [20, NO_VALUE],
  ]) {
    await rig.send("n1", gauge("g", point(none, time, value)), gauge("other", point(none, time, 0)));
    await rig.pass(5);
  }
  expect(await rig.by("other", "node")).toEqual({ n1: 0 });
  await rig.pass(600);
  await rig.send("n1", cumulative("c", point(0, 620, 0)));
  await rig.pass(5);
  expect([await rig.rows("g"), await rig.rows("other")]).toEqual([[], []]);
  const batches = await rig.batches();
  const named = (list) => list.map(({ metric, value }) => `${metric}=${value}`);
  expect(named(batches.flatMap(({ records }) => records))).toEqual(["g=1", "other=0", "g=2"]);
  expect(named(batches.flatMap(({ ended }) => ended))).toEqual(["g=2", "other=0"]);
});

test("histograms of both temporalities follow the same rules, bucket by bucket", async () => {
  const rig = await testPartition();
  await rig.send("n1", histogram("h", point(0, 5, buckets([1, 2], [1, 0, 0], 0.5))));
  await rig.pass(5);
  await rig.restart();
  await rig.send("n1", histogram("h", point(0, 10, buckets([1, 2], [1, 2, 0], 3.5))));
  await rig.send("n1", histogram("h", point(0, 5, buckets([1, 2], [1, 0, 0], 0.5))));
  await rig.send("n1", histogram("h", point(12, 15, buckets([1, 2], [0, 0, 1], 9))));
  for (const _ of [1, 2]) await rig.send("n2", histogramDelta("h", point(0, 5, buckets([1, 2], [4, 0, 0], 1))));
  await rig.send("old", histogram("h", point(0, 9000, buckets([1, 2], [7, 7, 7], 70))));
  const all = { count: 8, sum: 13.5, bounds: [1, 2], counts: [5, 2, 1] };
  expect(await rig.rows("h")).toMatchObject([{ value: 8, histogram: all }]);
  expect(await rig.rows("h", { duration: 60_000 })).toMatchObject([{ value: 8, histogram: all }]);
  expect((await rig.records())[1]).toMatchObject({
    type: "histogram",
    increase: { count: 3, sum: 12, counts: [0, 2, 1] },
    total: { count: 4, sum: 12.5, counts: [1, 2, 1] },
  });
});

test("an exponential histogram may change its scale as it grows", async () => {
  const rig = await testPartition();
  const at = (time, scale, offset, bucketCounts, count) =>
    exponential("e", point(0, time, { scale, count, sum: count, zeroCount: 1, positive: { offset, bucketCounts } }));
  await rig.send("n1", at(5, 1, -1, [1, 2, 3], 7));
  await rig.restart();
  await rig.send("n1", at(10, 0, -1, [1, 6, 2], 10));
  const [, { increase, total }] = await rig.records();
  expect(increase).toMatchObject({ count: 3, scale: 0, zeroCount: 0, positive: { offset: -1, counts: [0, 1, 2] } });
  expect(total).toMatchObject({ count: 10, scale: 0, zeroCount: 1, positive: { offset: -1, counts: [1, 6, 2] } });
});

test("a summary passes through as its count, its sum and a gauge for each quantile", async () => {
  const rig = await testPartition();
  const quantileValues = [{ value: 1 }, { quantile: 0.99, value: 7 }];
  await rig.send("n1", summary("s", point(0, 5, { count: 4, sum: 10, quantileValues }, { a: "b" })));
  expect([await rig.by("s.count", "a"), await rig.by("s.sum", "a")]).toEqual([{ b: 4 }, { b: 10 }]);
  expect(await rig.by("s", "quantile")).toEqual({ 0: 1, 0.99: 7 });
});

describe("stock HTTP instrumentation", () => {
  const stock = (time, count, status, more = {}) =>
    histogram(
      "http.server.request.duration",
      point(0, time, buckets([1], [count, 0]), {
        "http.request.method": "GET",
        "http.response.status_code": status,
        ...more,
      }),
    );

  test("counts as requests, by method and route", async () => {
    const rig = await testPartition();
    const route = { "http.route": "/a/:id" };
    await rig.send(
      "n1",
      stock(5, 2, 200, route),
      stock(5, 1, 200, { ...route, "url.scheme": "https" }),
      stock(5, 4, 503),
    );
    await rig.send("n1", stock(10, 5, 200, route));
    const rows = await rig.rows("outturn.requests", { by: ["action", "status", "outcome"] });
    expect(rows.map(({ key, value }) => [key, value])).toEqual([
      [{ action: "GET /a/:id", status: 200, outcome: "success" }, 6],
      [{ action: "GET", status: 503, outcome: "server_error" }, 4],
    ]);
  });

  test("does not count on a node that counts its own requests", async () => {
    const rig = await testPartition();
    await rig.send("n1", stock(5, 2, 200), cumulative("outturn.requests", point(0, 5, 2)));
    await rig.restart();
    await rig.send("n1", stock(10, 3, 200));
    expect([await rig.total("outturn.requests"), await rig.total("http.server.request.duration")]).toEqual([2, 3]);
  });
});
