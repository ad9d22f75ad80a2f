import { gunzipSync } from "node:zlib";
import fc from "fast-check";
import { expect, test } from "vitest";
import { openSink, startReceiver } from "../../../../test/support/sinks.ts";
import { Batches, counter } from "../contract/batches.ts";
import { OTLP_TYPES } from "./encode.ts";

const batchOf = (size) => new Batches().next(Array.from({ length: size }, (_, n) => counter({ n }, 1)));
const protobuf = (type, message) => ({
  headers: { "content-type": "application/x-protobuf" },
  body: OTLP_TYPES.lookupType(type).encode(message).finish(),
});

function pointCountOf({ body }) {
  const request = OTLP_TYPES.lookupType("ExportMetricsServiceRequest").decode(gunzipSync(body));
  return request.resourceMetrics[0].scopeMetrics[0].metrics[0].sum.dataPoints.length;
}

test("points that the receiver rejects are counted and not sent again", async () => {
  const partialSuccess = { rejectedDataPoints: 2, errorMessage: "too late" };
  const { url } = await startReceiver(() => protobuf("ExportMetricsServiceResponse", { partialSuccess }));
  await expect((await openSink({ type: "otlp", url })).send(batchOf(5))).rejects.toMatchObject({
    name: "PermanentError",
    dropped: 2,
    message: expect.stringContaining("too late"),
  });
});

test("a refusal is reported in the receiver's words", async () => {
  const { url } = await startReceiver(() => ({ status: 400, ...protobuf("Status", { message: "no such tenant" }) }));
  await expect((await openSink({ type: "otlp", url })).send(batchOf(1))).rejects.toThrow(/400: no such tenant$/);
});

test("a request that is too large is halved", async () => {
  const { url, requests } = await startReceiver((request) => ({ status: pointCountOf(request) > 3 ? 413 : 200 }));
  await (await openSink({ type: "otlp", url })).send(batchOf(10));
  expect(requests.filter(({ status }) => status === 200).map(pointCountOf)).toEqual([3, 2, 3, 2]);
});

test("a retry carries on after the requests that were taken, so that no delta is repeated", async () => {
  const { url, requests } = await startReceiver(() => ({ status: requests.length === 2 ? 503 : 200 }));
  const [sink, batch] = [await openSink({ type: "otlp", url, temporality: "delta" }), batchOf(2500)];
  await expect(sink.send(batch)).rejects.toThrow("503");
  await sink.send(batch);
  expect(requests.map(pointCountOf)).toEqual([2000, 500, 500]);
});

test("the hand-written bytes are those that protobufjs makes of the same points", async () => {
  const { url, requests } = await startReceiver();
  const { send } = await openSink({ type: "otlp", url, temporality: "delta", compression: "none" });
  const Request = OTLP_TYPES.lookupType("ExportMetricsServiceRequest");
  const text = fc.oneof(fc.string({ unit: "binary" }), fc.constant("é".repeat(100)));
  const value = fc.oneof(
    text.map((stringValue) => ({ stringValue })),
    fc.integer().map((intValue) => ({ intValue })),
    fc.constantFrom({ boolValue: false }, { doubleValue: 0.5 }),
  );
  const attributes = fc.uniqueArray(fc.record({ key: text.map((key) => `k${key}`), value }), {
    selector: ({ key }) => key,
    maxLength: 4,
  });
  const points = fc.array(fc.record({ attributes, asDouble: fc.double({ noNaN: true }) }), { minLength: 1 });
  await fc.assert(
    fc.asyncProperty(points, async (given) => {
      const plain = (pairs) => Object.fromEntries(pairs.map((pair) => [pair.key, Object.values(pair.value)[0]]));
      const batch = new Batches().next(given.map((point) => counter(plain(point.attributes), point.asDouble)));
      await send(batch);
      const { body } = requests.at(-1);
      const request = Request.decode(body);
      const [startTimeUnixNano, timeUnixNano] = [batch.since, batch.time].map((time) => `${Date.parse(time)}000000`);
      request.resourceMetrics[0].scopeMetrics[0].metrics[0].sum = OTLP_TYPES.lookupType("Sum").fromObject({
        dataPoints: given.map((point) => ({ ...point, startTimeUnixNano, timeUnixNano })),
        aggregationTemporality: 1,
        isMonotonic: true,
      });
      expect(body.toString("hex")).toBe(Request.encode(request).finish().toString("hex"));
    }),
    { seed: 1, numRuns: 30 },
  );
});
