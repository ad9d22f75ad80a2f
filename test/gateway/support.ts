// A gateway in this process, and clients for it.
import { request as httpRequest } from "node:http";
import { request as httpsRequest } from "node:https";
import { buffer } from "node:stream/consumers";
import { Client, credentials, Metadata } from "@grpc/grpc-js";
import { OTLP_SCHEMA } from "@outturn/model";
import protobuf from "protobufjs";
import { onTestFinished } from "vitest";
import { serve } from "../../packages/gateway/src/api/serve.ts";
import { startGateway } from "../../packages/gateway/src/index.ts";
import { accessSettings, gatewaySettings } from "../../packages/gateway/src/settings/index.ts";
import { OwnMetrics } from "../../packages/gateway/src/telemetry/own-metrics.ts";
import { scratchFolder } from "../support/command.ts";
import * as built from "../support/exports.ts";

const messages = protobuf.Root.fromJSON(OTLP_SCHEMA);
export const EXPORT_METHOD = "/opentelemetry.proto.collector.metrics.v1.MetricsService/Export";

function optionsOf({ settings = {}, access = {}, ...rest }) {
  const logged = [];
  const line = (fields, message) => logged.push({ ...fields, message });
  return {
    settings: gatewaySettings.parse({ http: 0, grpc: 0, interval: "100ms", data: scratchFolder(), ...settings }),
    access: accessSettings.parse(access),
    log: { debug: line, info: line, warn: line, error: line },
    logged,
    ...rest,
  };
}

/** The whole gateway, on a store of its own. */
export async function openGateway(given = {}) {
  const options = optionsOf(given);
  const gateway = await startGateway({ processors: [], sinks: [], ...options });
  onTestFinished(() => gateway.close());
  const get = async (path) => (await send(gateway.urls.http + path)).json();
  return { ...gateway, ...gateway.urls, get, logged: options.logged };
}

/** The listeners alone, before a stand-in for the ledger that notes what it is handed and fails on demand. */
export async function openListeners({ backend = {}, ...given } = {}) {
  const options = optionsOf(given);
  const ownMetrics = new OwnMetrics("test");
  const ingested = [];
  const ingest = async (bytes) => {
    ingested.push(Buffer.from(bytes));
    return { rejectedPoints: 0, message: "" };
  };
  const standIn = {
    ingest,
    nodes: async () => [],
    select: async () => [],
    tables: async () => [],
    trouble: () => undefined,
    ...backend,
  };
  const gateway = await serve(standIn, ownMetrics, options);
  onTestFinished(() => gateway.close());
  const own = (metric, attributes = {}) =>
    ownMetrics
      .series()
      .filter((series) => series.metric === metric)
      .filter((series) => Object.entries(attributes).every(([key, value]) => series.attributes[key] === value))
      .reduce((sum, series) => sum + series.value, 0);
  const get = async (path) => (await send(gateway.urls.http + path)).json();
  return { ...gateway, ...gateway.urls, get, ingested, own, logged: options.logged };
}

/** Starts a request whose body the caller writes. Unlike fetch, it lets a test set any header. */
export function begin(url, options = {}) {
  const request = (url.startsWith("https") ? httpsRequest : httpRequest)(url, options);
  const answer = new Promise((resolve, reject) => {
    request.on("error", reject).on("response", async (response) => {
      const body = await buffer(response);
      const text = () => body.toString();
      resolve({ status: response.statusCode, headers: response.headers, body, text, json: () => JSON.parse(text()) });
    });
  });
  return { request, answer };
}

export function send(url, { body, ...options } = {}) {
  const { request, answer } = begin(url, options);
  request.end(body);
  return answer;
}

/** Bytes go as protobuf, text and objects as JSON. */
export function post(base, body, { headers, ...options } = {}) {
  const binary = body instanceof Uint8Array;
  return send(`${base}/v1/metrics`, {
    method: "POST",
    headers: { "content-type": binary ? "application/x-protobuf" : "application/json", ...headers },
    body: binary || typeof body === "string" ? body : JSON.stringify(body),
    ...options,
  });
}

/** Calls Export with @grpc/grpc-js. Resolves with the status, and on success the decoded response. */
export async function call(url, bytes, { token, gzip, tls, method = EXPORT_METHOD } = {}) {
  const { port } = new URL(url);
  const client = new Client(`127.0.0.1:${port}`, tls ?? credentials.createInsecure(), {
    "grpc.default_compression_algorithm": gzip ? 2 : 0,
    "grpc.default_authority": "localhost",
    "grpc.enable_http_proxy": 0,
    "grpc.use_local_subchannel_pool": 1,
    ...(tls && { "grpc.ssl_target_name_override": "localhost" }),
  });
  const metadata = new Metadata();
  if (token) metadata.set("authorization", `Bearer ${token}`);
  const read = (response) => decode("ExportMetricsServiceResponse", response);
  const outcome = await new Promise((resolve) => {
    client.makeUnaryRequest(method, Buffer.from, read, bytes, metadata, (error, response) =>
      resolve(error ? { code: error.code, message: error.details } : { code: 0, response }),
    );
  });
  client.close();
  return outcome;
}

export function decode(name, bytes) {
  const type = messages.lookupType(name);
  return type.toObject(type.decode(bytes), { longs: String });
}

export function protobufOf(request) {
  const type = messages.lookupType("ExportMetricsServiceRequest");
  return type.encode(type.fromObject(request)).finish();
}

export const point = (attributes, fields) => built.point(0, 1, fields, attributes);

/** A cumulative counter, from pairs of attributes and total. */
export function counter(name, totals) {
  return built.cumulative(name, ...totals.map(([attributes, asInt]) => point(attributes, { asInt })));
}

/** An export in the shape of OTLP's JSON. */
export function exportOf(cluster, node, metrics, resource = {}) {
  const attributes = { "service.name": cluster, "service.instance.id": node, ...resource };
  return decode("ExportMetricsServiceRequest", built.exportOf(attributes, ...metrics));
}
