import { OTLP_SCHEMA } from "@outturn/model";
import fc from "fast-check";
import protobuf from "protobufjs";
import { expect, test } from "vitest";
import {
  buckets,
  cumulative,
  exponential,
  exportOf,
  gauge,
  histogram,
  point,
  summary,
} from "../../../../test/support/exports.ts";
import { testPartition } from "../../../../test/support/partition.ts";
import { decodeAttributes } from "./decode-attributes.ts";
import { decodeExport } from "./decode-protobuf.ts";

const root = protobuf.Root.fromJSON(OTLP_SCHEMA).resolveAll();
const Request = root.lookupType("ExportMetricsServiceRequest");

/** The same message with its fields in another order at every level, and unknown ones between them. */
function scrambled(type, bytes, random) {
  const reader = protobuf.Reader.create(bytes);
  const byNumber = new Map([[99, [Uint8Array.of(0x98, 0x06, 0x01)]]]);
  while (reader.pos < reader.len) {
    const from = reader.pos;
    const tag = reader.uint32();
    const inner = type.fieldsById[tag >>> 3].resolvedType;
    const field = inner
      ? protobuf.Writer.create()
          .uint32(tag)
          .bytes(scrambled(inner, reader.bytes(), random))
          .finish()
      : bytes.subarray(from, reader.skipType(tag & 7).pos);
    byNumber.set(tag >>> 3, [...(byNumber.get(tag >>> 3) ?? []), field]);
  }
  const queues = [...byNumber.values()];
  const turns = queues.flatMap((queue) => queue.map(() => [random.next().value, queue])).sort(([a], [b]) => a - b);
  return Buffer.concat(turns.map(([, queue]) => queue.shift()));
}

const attributes = fc.dictionary(
  fc.string({ unit: "grapheme", minLength: 1 }),
  fc.oneof(fc.string({ unit: "grapheme" }), fc.maxSafeInteger(), fc.boolean(), fc.constant(0.25)),
  { maxKeys: 4, noNullPrototype: true },
);
const values = fc.oneof(
  fc.double({ min: -1e200, max: 1e200, noNaN: true }),
  fc.maxSafeInteger().map((asInt) => ({ asInt })),
);
const anyPoints = fc.array(fc.tuple(fc.option(fc.nat(1000), { nil: undefined }), fc.nat(1000), values, attributes), {
  minLength: 1,
});

test("the walker reads what was encoded, whatever the order of the fields", () => {
  const agrees = (resource, sent, random) => {
    const request = exportOf(resource, { ...gauge("g", ...sent.map((parts) => point(...parts))), unit: "s" });
    const { reports, points } = decodeExport(scrambled(Request, request, random));
    expect(reports).toMatchObject([{ resource, metrics: [{ scope: "test", name: "g", unit: "s", form: "gauge" }] }]);
    const epoch = points.epoch(0);
    const seconds = (nanos) => (nanos === -Infinity ? undefined : (nanos - points.time(0, epoch)) / 1e9 + sent[0][1]);
    const read = Array.from({ length: points.length }, (_, i) => [
      seconds(points.start(i, epoch)),
      seconds(points.time(i, epoch)),
      points.value(i),
      decodeAttributes(points.wire, points.attributesFrom(i), points.attributesTo(i), 7),
    ]);
    expect(read).toEqual(sent.map(([start, time, value, set]) => [start, time, value.asInt ?? value, set]));
  };
  fc.assert(fc.property(attributes, anyPoints, fc.infiniteStream(fc.noBias(fc.nat())), agrees), { seed: 1 });
});

const good = point(0, 5, 1, { good: true });
const nested = (depth) => (depth === 0 ? { stringValue: "x" } : { arrayValue: { values: [nested(depth - 1)] } });
const numbered = (length) => Array.from({ length }, (_, i) => i);

test.each([
  ["no time", cumulative("bad", point(0, undefined, 1)), "no_time"],
  ["a time of zero", cumulative("bad", point(0, 5, { asDouble: 1, timeUnixNano: "0" })), "no_time"],
  ["no value", cumulative("bad", point(0, 5, {})), "no_value"],
  ["a negative count", cumulative("bad", point(0, 5, -1)), "bad_value"],
  ["a count that is not a number", cumulative("bad", point(0, 5, Number.NaN)), "bad_value"],
  ["an infinite reading", gauge("bad", point(0, 5, Infinity)), "bad_value"],
  ["no temporality", { name: "bad", sum: { isMonotonic: true, dataPoints: [good] } }, "no_temporality"],
  ["no name", cumulative("", good), "bad_name"],
  ["a long name", cumulative("n".repeat(256), good), "bad_name"],
  ["a huge attribute", cumulative("bad", point(0, 5, 1, { a: "x".repeat(17_000) })), "bad_attributes"],
  ["too many attributes", cumulative("bad", point(0, 5, 1, { ...numbered(129) })), "bad_attributes"],
  ["a deeply nested attribute", cumulative("bad", point(0, 5, 1, { a: nested(9) })), "bad_attributes"],
  ["a bucket too few", histogram("bad", point(0, 5, buckets([1, 2], [1, 1]))), "bad_histogram"],
  ["bounds that fall", histogram("bad", point(0, 5, buckets([2, 1], [1, 1, 1]))), "bad_histogram"],
  [
    "buckets that miss the count",
    histogram("bad", point(0, 5, { ...buckets([1], [1, 1]), count: 3 })),
    "bad_histogram",
  ],
  ["too many buckets", histogram("bad", point(0, 5, buckets(numbered(1024), numbered(1025)))), "bad_histogram"],
  ["a scale out of range", exponential("bad", point(0, 5, { scale: 99 })), "bad_histogram"],
  ["a quantile over one", summary("bad", point(0, 5, { quantileValues: [{ quantile: 2 }] })), "bad_histogram"],
])("a point with %s is rejected alone", async (_, metric, reason) => {
  const rig = await testPartition();
  expect(await rig.send("n1", metric, cumulative("m", good))).toEqual({
    rejectedPoints: 1,
    message: expect.stringContaining("Rejected points: 1 with"),
  });
  expect((await rig.by("outturn.ledger.rejected_points", "reason"))[reason]).toBe(1);
  expect((await rig.records()).map(({ metric }) => metric)).toEqual(["m"]);
});

test.each([
  ["a huge resource", { big: "x".repeat(70_000) }],
  ["a deeply nested resource", { deep: nested(20) }],
  ["a long node name", { "host.name": "x".repeat(256) }],
])("the points of %s are rejected, and those of the next are not", async (_, resource) => {
  const rig = await testPartition();
  const request = Buffer.concat([resource, "n1"].map((node) => exportOf(node, cumulative("m", good))));
  expect((await rig.partition.ingest(request)).rejectedPoints).toBe(1);
  expect(await rig.by("m", "node")).toEqual({ n1: 1 });
});

test("attributes that are not plain become text", async () => {
  const rig = await testPartition();
  const map = { kvlistValue: { values: [{ key: "k", value: { intValue: -1 } }] } };
  await rig.send(
    "n1",
    cumulative(
      "m",
      point(0, 5, 1, { list: nested(2), map, bytes: { bytesValue: "AQI=" }, big: { intValue: "9007199254740993" } }),
    ),
  );
  expect((await rig.records())[0].attributes).toEqual({
    list: '[["x"]]',
    map: '{"k":-1}',
    bytes: "AQI=",
    big: "9007199254740993",
  });
});

test("an empty export succeeds, and one that breaks off counts nothing", async () => {
  const rig = await testPartition();
  expect(await rig.partition.ingest(new Uint8Array())).toEqual({ rejectedPoints: 0, message: "" });
  const whole = exportOf("n1", cumulative("m", good));
  await expect(rig.partition.ingest(Buffer.concat([whole, whole.subarray(0, -1)]))).rejects.toMatchObject({
    code: "OUTTURN_INPUT_UNDECODABLE",
  });
  expect(await rig.states()).toEqual({});
});

test("no corrupted export does more than get refused, and the store still opens", async () => {
  const rig = await testPartition();
  const whole = exportOf(
    "n1",
    cumulative("m", good),
    histogram("h", point(0, 5, buckets([1, 2], [1, 2, 3]))),
    exponential("h", point(0, 5, { count: 3, scale: 2, positive: { offset: -1, bucketCounts: [1, 2] } })),
    summary("s", point(0, 5, { count: 1, quantileValues: [{ quantile: 0.5, value: 1 }] })),
  );
  const edits = fc.array(fc.tuple(fc.noBias(fc.nat(whole.length - 1)), fc.nat(255)), { minLength: 1, maxLength: 3 });
  const outcomes = new Set();
  for (const list of fc.sample(edits, { seed: 1, numRuns: 1500 })) {
    const request = Buffer.from(whole);
    for (const [at, byte] of list) request[at] = byte;
    outcomes.add(
      await rig.partition.ingest(request).then(
        () => "taken",
        (error) => error.code ?? error,
      ),
    );
  }
  expect(outcomes).toEqual(new Set(["taken", "OUTTURN_INPUT_UNDECODABLE"]));
  const before = await rig.rows("h");
  await rig.restart();
  expect((await rig.rows("h"))[0].value).toBeCloseTo(before[0].value, -6);
  expect(rig.logged).toEqual([]);
});
