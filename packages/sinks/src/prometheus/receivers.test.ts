// Receivers that keep a part of a request, limit its size or refuse its time.
import { text } from "node:stream/consumers";
import { describe, expect, test } from "vitest";
import { startMimirStandIn, startThanosStandIn } from "../../../../test/support/remote-write.ts";
import { asNewest, openSink } from "../../../../test/support/sinks.ts";
import { Batches, counter, OTHER_TYPES } from "../contract/batches.ts";
import { exposition } from "./exposition.ts";
import { lossOf } from "./loss.ts";

const many = (size, total) => Array.from({ length: size }, (_, n) => counter({ n }, 1, total));
const open = ({ url }, settings = {}) => openSink({ type: "prometheus", url, ...settings });

test.each([1, 3])("Thanos with %i replicas loses one bad sample and no other", async (replicas) => {
  const thanos = await startThanosStandIn({ replicas });
  const sink = await open(thanos, { maxSamples: 10 });
  const batches = new Batches();
  const [earlier, later] = [batches.next(many(100, 2)), batches.next([counter({ n: 12 }, 1, 3)])];
  await sink.send(later);
  const sums = [{ type: "counter", metric: "outturn.items", cluster: "c", attributes: {}, value: 200, increase: 100 }];
  await expect(sink.send(asNewest({ ...earlier, sums }))).rejects.toMatchObject({ name: "PermanentError", dropped: 1 });
  expect(thanos.head.valuesOf("=outturn_items_total").length).toBe(100);
  expect(thanos.head.valuesOf("=outturn_cluster_items_total")).toEqual([[200]]);
  expect(thanos.requests.length).toBe(1 + 11);
});

test("Mimir over its series limit costs no more requests, and no more is counted than is known", async () => {
  const mimir = await startMimirStandIn({ mostSeries: 60 });
  const sink = await open(mimir, { maxSamples: 10 });
  const batches = new Batches();
  for (const total of [2, 3]) {
    await expect(sink.send(asNewest(batches.next(many(69, total))))).rejects.toMatchObject({
      dropped: 1,
      message: expect.stringContaining("max-series-per-user"),
    });
    expect(mimir.requests.splice(0).length).toBe(7);
  }
  expect(mimir.head.valuesOf("outturn_items").map(String)).toEqual(Array(60).fill("2,3"));
});

test.each([
  ["Mimir's burst size", () => startMimirStandIn({ burst: 50 })],
  ["Thanos's limit on a request", () => startThanosStandIn({ mostSeries: 50 })],
])("%s is learned from a batch of the backlog, and kept to", async (_, start) => {
  const receiver = await start();
  const sink = await open(receiver);
  const batches = new Batches();
  await sink.send(batches.next(many(400, 1)));
  receiver.requests.length = 0;
  await sink.send(batches.next(many(400, 2)));
  expect(receiver.requests.filter(({ status }) => status !== 200)).toEqual([]);
  expect(receiver.head.valuesOf("outturn_items").map(String)).toEqual(Array(400).fill("0,1,2"));
});

test.each([
  ["Thanos", startThanosStandIn],
  ["Mimir", startMimirStandIn],
])("a series keeps its zero when its first batch is too old for %s", async (_, start) => {
  const receiver = await start();
  const sink = await open(receiver);
  const batches = new Batches();
  const first = asNewest(batches.next([counter({ is: "new" }, 5), counter({ is: "old" }, 1, 8)]));
  receiver.head.oldest = Date.parse(first.time) + 1;
  await expect(sink.send(first)).rejects.toMatchObject({ dropped: 2 });
  const next = asNewest(batches.next([counter({ is: "new" }, 2, 7), counter({ is: "old" }, 1, 9)]));
  await sink.send({ ...next, afterGap: true });
  await sink.send(batches.next([counter({ is: "new" }, 1, 8)]));
  expect(receiver.head.valuesOf("is=").map(String)).toEqual(["0,7,8", "8,9"]);
});

test("the first rise on a node that had left the list has a sample before it", async () => {
  const thanos = await startThanosStandIn();
  const sink = await open(thanos);
  const batches = new Batches();
  const staying = asNewest(batches.next([counter({ is: "staying" }, 1, 4)]));
  await sink.send(staying);
  const back = { ...counter({ is: "back" }, 5, 12), node: "n2" };
  await sink.send(asNewest(batches.next([counter({ is: "staying" }, 1, 5), back])));
  expect(thanos.head.valuesOf("is=").map(String)).toEqual(["4,5", "7,12"]);
});

test("a batch that comes twice does not send its zeros on", async () => {
  const thanos = await startThanosStandIn();
  const sink = await open(thanos);
  const batches = new Batches();
  const first = batches.next([counter({}, 5)]);
  for (const batch of [first, first, batches.next([counter({}, 1, 6)])]) await sink.send(batch);
  expect(thanos.head.valuesOf("outturn_items")).toEqual([[0, 5, 6]]);
});

test.each([
  [400, "out of order sample", {}, { kind: "all" }],
  [400, "out of bounds", {}, { kind: "too-old" }],
  [400, "out of order sample", { "x-prometheus-remote-write-samples-written": "7" }, { kind: "part", samples: 3 }],
  [409, "conflict", {}, { kind: "part", samples: 1 }],
  [409, "2 errors: add 2 samples: out of bounds; add 3 series: out of order labels", {}, { kind: "part", samples: 5 }],
  [400, "user=a: per-user series limit of 5 exceeded", {}, { kind: "part", samples: 1 }],
  [429, "4 series were rejected from this request (err-mimir-max-active-series)", {}, { kind: "part", samples: 4 }],
])("%i %s, to 10 samples", (status, body, headers, loss) => {
  expect(lossOf({ status, headers, body: Buffer.from(body) }, 10)).toEqual(loss);
});

describe("series that translate alike", () => {
  const of = (metric, attributes = {}) => ({ type: "counter", metric, attributes });
  const entryOf = (series, increase, total) =>
    series.type === "gauge" ? { ...series, value: total } : { ...series, increase, total };

  test.each([
    ["names", of("a.b"), of("a_b")],
    ["a name that ends in total", of("a"), of("a.total")],
    ["keys", of("a", { "k.x": 1 }), of("a", { k_x: 1 })],
    ["a number and its text", of("a", { k: 1 }), of("a", { k: "1" })],
    ["an empty value and none", of("a", { k: "" }), of("a")],
  ])("stay apart by %s, through a restart and in a scrape", async (_, older, newer) => {
    const thanos = await startThanosStandIn();
    const batches = new Batches();
    const sink = await open(thanos);
    await sink.send(asNewest(batches.next([entryOf(older, 3, 3)])));
    await sink.send(asNewest(batches.next([entryOf(older, 1, 4), entryOf(newer, 20, 20)])));
    const last = asNewest(batches.next([entryOf(older, 1, 5), entryOf(newer, 10, 30)]));
    await (await open(thanos)).send(last);
    expect(thanos.head.valuesOf("__name__=a").map(String)).toEqual(["0,3,4,5", "0,20,30"]);
    expect(thanos.head.valuesOf("outturn_variant").map(String)).toEqual(["0,20,30"]);
    const lines = (await text(exposition([{ snapshot: last.current }]))).match(/^a\w*\{.*$/gm);
    expect(lines).toEqual([expect.stringMatching(/ 5$/), expect.stringMatching(/outturn_variant=.* 30$/)]);
  });

  test("stay apart when one is a part of a histogram, and keep their names on different nodes", async () => {
    const thanos = await startThanosStandIn();
    const gauge = { type: "gauge", metric: "h.count", attributes: {}, value: 9 };
    const entries = [{ ...OTHER_TYPES[1], metric: "h", attributes: {} }, gauge, { ...gauge, node: "n2", value: 8 }];
    await (await open(thanos)).send(asNewest(new Batches().next(entries)));
    expect(thanos.head.valuesOf("=h_count")).toEqual([[0, 6], [9], [8]]);
    expect(thanos.head.valuesOf("outturn_variant")).toEqual([[9]]);
  });
});
