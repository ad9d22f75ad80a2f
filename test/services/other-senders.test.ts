import { execFile } from "node:child_process";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import { beforeAll, expect, onTestFinished, test } from "vitest";
import { counter, exportOf, openGateway, openListeners, point, post, send } from "../gateway/support.ts";
import { buildCollector } from "../servers/collector.js";
import { makeCertificates, pythonWith, startCollector } from "../servers/index.js";
import { scratchFolder } from "../support/command.ts";

const headers = { authorization: "Bearer t" };
const access = { ingestToken: "t", readToken: "t" };

/** A gateway that asks for a token and a client certificate. */
async function openGuarded() {
  const { ca, server, client } = await makeCertificates(scratchFolder());
  const tls = { cert: server.certFile, key: server.keyFile, clientCa: ca.certFile };
  const gateway = await openGateway({ access, settings: { tls } });
  const options = { headers, ca: ca.cert, cert: client.cert, key: client.key };
  const rows = async (query) => (await send(`${gateway.http}/api/query?metric=${query}`, options)).json().rows;
  return { ...gateway, rows, ca, client };
}

async function collectorTo(exporters) {
  const pipelines = { metrics: { receivers: ["otlp"], exporters: Object.keys(exporters) } };
  const collector = await startCollector({ exporters, service: { pipelines } });
  onTestFinished(() => collector.close());
  return collector;
}

beforeAll(() => Promise.all([pythonWith(), buildCollector()]));

test.each([
  ["http", "cumulative", "explicit_bucket_histogram"],
  ["http", "delta", "base2_exponential_bucket_histogram"],
  ["grpc", "cumulative", "base2_exponential_bucket_histogram"],
  ["grpc", "delta", "explicit_bucket_histogram"],
])("the Python SDK over %s, %s, with %s, is counted exactly", async (transport, temporality, aggregation) => {
  const gateway = await openGuarded();
  const env = {
    OTEL_RESOURCE_ATTRIBUTES: "service.name=shop,service.instance.id=py",
    OTEL_EXPORTER_OTLP_ENDPOINT: gateway[transport],
    OTEL_EXPORTER_OTLP_HEADERS: "authorization=Bearer%20t",
    OTEL_EXPORTER_OTLP_CERTIFICATE: gateway.ca.certFile,
    OTEL_EXPORTER_OTLP_CLIENT_CERTIFICATE: gateway.client.certFile,
    OTEL_EXPORTER_OTLP_CLIENT_KEY: gateway.client.keyFile,
    OTEL_EXPORTER_OTLP_METRICS_TEMPORALITY_PREFERENCE: temporality,
    OTEL_EXPORTER_OTLP_METRICS_DEFAULT_HISTOGRAM_AGGREGATION: aggregation,
    ...(temporality === "delta" && { OTEL_EXPORTER_OTLP_COMPRESSION: "gzip" }),
  };
  const script = fileURLToPath(new URL("python-sender.py", import.meta.url));
  await promisify(execFile)(await pythonWith(), [script, transport], { env });

  expect(await gateway.rows("orders&by=cluster,node,paid,shelf,by")).toMatchObject([
    { key: { cluster: "shop", node: "py", paid: true, shelf: 7, by: "Zoë" }, value: 3 * 2 ** 40 + 6 },
  ]);
  expect(await gateway.rows("latency")).toMatchObject([
    { value: 3, sum: 24, quantiles: { 0.5: expect.closeTo(7.9, 0) } },
  ]);
  expect(await gateway.rows("temperature")).toMatchObject([{ value: 17.5 }]);
});

test.each([
  ["otlp_grpc", "grpc", {}],
  ["otlp_http", "http", {}],
  ["otlp_http", "http", { encoding: "json" }],
  ["otlp_grpc", "grpc", { compression: "zstd" }],
  ["otlp_http", "http", { compression: "zstd" }],
])(
  "a Collector's %s exporter over %s with %j is counted exactly, and told of a bad point",
  async (name, transport, more) => {
    const gateway = await openGuarded();
    const tls = { ca_file: gateway.ca.certFile, cert_file: gateway.client.certFile, key_file: gateway.client.keyFile };
    const collector = await collectorTo({ [name]: { endpoint: gateway[transport], headers, tls, ...more } });
    const summary = point({}, { count: 4, sum: 10, quantileValues: [{ quantile: 0.5, value: 2 }] });
    const timeless = { name: "timeless", gauge: { dataPoints: [{ asInt: 1 }] } };
    for (const total of [5, 5, 2 ** 53 - 1]) {
      const metrics = [
        counter("orders", [[{}, total]]),
        { name: "pause", summary: { dataPoints: [summary] } },
        timeless,
      ];
      expect((await post(collector.url, exportOf("shop", "a", metrics))).status).toBe(200);
    }

    await expect.poll(() => gateway.rows("orders")).toMatchObject([{ value: 2 ** 53 - 1 }]);
    await expect
      .poll(() => gateway.rows("outturn.gateway.exports&by=result"))
      .toMatchObject([{ key: { result: "partial" }, value: 3 }]);
    expect(await gateway.rows("timeless")).toEqual([]);
    await expect.poll(() => collector.log()).toMatch(/Partial success.*"dropped_data_points": 1/);
  },
);

test("a Collector sends again after passing trouble, on both transports", async () => {
  const attempts = [];
  const ingest = async (bytes) => {
    if (attempts.push(bytes) <= 4) throw new Error("the disk is full");
    return { rejectedPoints: 0, message: "" };
  };
  const gateway = await openListeners({ backend: { ingest } });
  const retry = { retry_on_failure: { initial_interval: "50ms" } };
  const collector = await collectorTo({
    otlp_grpc: { endpoint: gateway.grpc, tls: { insecure: true }, ...retry },
    otlp_http: { endpoint: gateway.http, ...retry },
  });
  await post(collector.url, exportOf("shop", "a", [counter("orders", [[{}, 1]])]));
  for (const transport of ["grpc", "http"]) {
    await expect.poll(() => gateway.own("outturn.gateway.exports", { transport, result: "accepted" })).toBe(1);
    expect(gateway.own("outturn.gateway.exports", { transport, result: "unavailable" })).toBeGreaterThan(0);
  }
});
