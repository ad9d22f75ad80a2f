import { isDeepStrictEqual } from "node:util";
import { afterAll, beforeAll, expect, test } from "vitest";
import { Batches, counter, OTHER_TYPES } from "../../packages/sinks/src/contract/batches.ts";
import { checkSink, sinkContract } from "../../packages/sinks/src/index.ts";
import { startRecordingCollector } from "../support/collected.ts";
import { asNewest, openSink, troublesOf } from "../support/sinks.ts";

let collector = null;

beforeAll(async () => {
  collector = await startRecordingCollector();
});
afterAll(() => collector?.close());

const open = (settings = {}) => openSink({ type: "otlp", url: collector.url, ...settings });
const pointsOf = (cluster) => collector.points().filter((point) => point.cluster === cluster);
const nanoseconds = (time) => `${new Date(time).getTime()}000000`;

test.each(
  sinkContract({
    open: async () => (await open()).sink,
    totalOf: ({ cluster, attributes }) =>
      pointsOf(cluster).findLast((point) => isDeepStrictEqual(point.attributes, attributes))?.asDouble,
    ...troublesOf(() => collector),
  }),
)("$name", ({ run }) => run());

test("the Collector reads every kind of series, and gets neither sums nor the gateway's own", async () => {
  const batches = new Batches();
  const { cluster } = batches;
  const batch = batches.next([counter({ status: 400, ratio: 0.5, hot: true }, 1, 9), ...OTHER_TYPES]);
  const others = [undefined, "gateway"].map((node) => ({ ...batch.records[0], cluster, node, value: 1 }));
  const sink = await open();
  await sink.send(asNewest(batch, { others }));

  const times = { startTimeUnixNano: nanoseconds(batch.nodes[0].start - 1), timeUnixNano: nanoseconds(batch.time) };
  await expect
    .poll(() => pointsOf(cluster))
    .toMatchObject([
      {
        kind: "sum",
        name: "outturn.items",
        node: "n1",
        isMonotonic: true,
        aggregationTemporality: 2,
        asDouble: 9,
        ...times,
      },
      { kind: "gauge", name: "queue.depth", asDouble: -1.5 },
      { kind: "histogram", unit: "s", count: "6", sum: 2.5, bucketCounts: ["3", "2", "1"], explicitBounds: [0.1, 1] },
      {
        kind: "exponentialHistogram",
        scale: 1,
        zeroCount: "1",
        positive: { offset: 2, bucketCounts: ["2", "0", "3"] },
        negative: { offset: -1, bucketCounts: ["1"] },
      },
    ]);
  expect(pointsOf(cluster)[0].attributes).toEqual({ status: 400, ratio: 0.5, hot: true });
  expect(await checkSink(sink)).toEqual({ ok: true, message: "answers" });
});

test("a delta covers its batch's interval", async () => {
  const batches = new Batches();
  batches.next([]);
  const batch = batches.next([counter({}, 2, 9)]);
  await (await open({ temporality: "delta", compression: "none" })).send(batch);
  const times = { startTimeUnixNano: nanoseconds(batch.since), timeUnixNano: nanoseconds(batch.time) };
  await expect
    .poll(() => pointsOf(batches.cluster))
    .toMatchObject([{ aggregationTemporality: 1, asDouble: 2, ...times }]);
});
