import { gunzipSync } from "node:zlib";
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
