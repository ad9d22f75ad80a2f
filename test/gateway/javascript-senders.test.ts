import { execFile } from "node:child_process";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import { Metadata } from "@grpc/grpc-js";
import { ValueType } from "@opentelemetry/api";
import { OTLPMetricExporter as GrpcExporter } from "@opentelemetry/exporter-metrics-otlp-grpc";
import { OTLPMetricExporter as JsonExporter } from "@opentelemetry/exporter-metrics-otlp-http";
import { OTLPMetricExporter as ProtobufExporter } from "@opentelemetry/exporter-metrics-otlp-proto";
import { resourceFromAttributes } from "@opentelemetry/resources";
import {
  AggregationTemporality,
  AggregationType,
  MeterProvider,
  PeriodicExportingMetricReader,
} from "@opentelemetry/sdk-metrics";
import { expect, test } from "vitest";
import { openGateway, send } from "./support.ts";

const headers = { authorization: "Bearer t" };
const EXPORTERS = {
  protobuf: ({ http }, options) => new ProtobufExporter({ url: `${http}/v1/metrics`, headers, ...options }),
  JSON: ({ http }, options) => new JsonExporter({ url: `${http}/v1/metrics`, headers, ...options }),
  gRPC: ({ grpc }, options) =>
    new GrpcExporter({ url: grpc, metadata: Metadata.fromHttp2Headers(headers), ...options }),
};

/** The SDK's clock counts milliseconds, and a point that starts and ends in the same one has no past. */
async function nextMillisecond() {
  const now = Date.now();
  await expect.poll(Date.now, { interval: 1 }).toBeGreaterThan(now);
}

test.each(
  Object.keys(EXPORTERS).flatMap((name) => [
    [name, "CUMULATIVE", "none"],
    [name, "DELTA", "gzip"],
  ]),
)("the SDK's %s exporter, %s with compression %s, is counted exactly", async (name, temporality, compression) => {
  const gateway = await openGateway({ access: { ingestToken: "t", readToken: "t" } });
  const exporter = EXPORTERS[name](gateway, {
    compression,
    temporalityPreference: AggregationTemporality[temporality],
  });
  const provider = new MeterProvider({
    resource: resourceFromAttributes({ "service.name": "shop", "service.instance.id": "a" }),
    readers: [new PeriodicExportingMetricReader({ exporter, exportIntervalMillis: 3_600_000 })],
    views: [{ instrumentName: "size", aggregation: { type: AggregationType.EXPONENTIAL_HISTOGRAM } }],
  });
  const meter = provider.getMeter("test");
  for (const round of [1, 2, 3]) {
    meter
      .createCounter("orders", { valueType: ValueType.INT })
      .add(2 ** 40 + round, { paid: true, shelf: 7, by: "Zoë" });
    meter.createCounter("revenue").add(0.25);
    meter.createUpDownCounter("queue").add(-round);
    meter.createGauge("temperature").record(20.5 - round);
    meter.createHistogram("latency").record(round * 4);
    meter.createHistogram("size").record(10 ** round);
    await nextMillisecond();
    await provider.forceFlush();
  }
  await provider.shutdown();

  const rows = async (query) => (await send(`${gateway.http}/api/query?metric=${query}`, { headers })).json().rows;
  expect(await rows("orders&by=cluster,node,paid,shelf,by")).toMatchObject([
    { key: { cluster: "shop", node: "a", paid: true, shelf: 7, by: "Zoë" }, value: 3 * 2 ** 40 + 6 },
  ]);
  expect(await rows("revenue")).toMatchObject([{ value: 0.75 }]);
  expect(await rows("queue")).toMatchObject([{ value: -6 }]);
  expect(await rows("temperature")).toMatchObject([{ value: 17.5 }]);
  expect(await rows("latency&quantiles=0.5")).toMatchObject([{ value: 3, sum: 24, quantiles: { 0.5: 7.5 } }]);
  expect(await rows("size&quantiles=0.5")).toMatchObject([
    { value: 3, sum: 1110, quantiles: { 0.5: expect.closeTo(100, -1) } },
  ]);
});

test("a service with only stock HTTP instrumentation shows in rest_actions", async () => {
  const { http, get } = await openGateway();
  const service = fileURLToPath(new URL("stock-service.cjs", import.meta.url));
  const env = {
    OTEL_EXPORTER_OTLP_ENDPOINT: http,
    OTEL_RESOURCE_ATTRIBUTES: "service.name=shop,service.instance.id=a",
    OTEL_SEMCONV_STABILITY_OPT_IN: "http",
  };
  await promisify(execFile)(process.execPath, [service, "/orders/1", "/orders/2", "/orders/broken", "/private"], {
    env,
  });
  expect((await get("/_nodes/stats/rest_actions?cluster=shop")).nodes.a.rest_actions).toMatchObject({
    all: { 200: 2, 403: 1, 500: 1 },
    "GET /orders/:id": { 200: 2, 500: 1 },
    errors: { others: { "4xx": 1, "5xx": 1 } },
  });
});
