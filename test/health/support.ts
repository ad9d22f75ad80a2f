import { once } from "node:events";
import { createServer } from "node:http";
import { text } from "node:stream/consumers";
import { createOutturn } from "@outturn/instrumentation";
import { OTLP_SCHEMA } from "@outturn/model";
import protobuf from "protobufjs";
import { onTestFinished } from "vitest";

const request = protobuf.Root.fromJSON(OTLP_SCHEMA).lookupType("ExportLogsServiceRequest");
const keyValues = (attributes) =>
  Object.entries(attributes).map(([key, value]) => ({ key, value: { stringValue: String(value) } }));

export const quiet = { debug() {}, info() {}, warn() {}, error() {} };

/** A log record that holds a result. */
export function record(time, pluginId, indicator = "GREEN", fields = {}) {
  const timestamp = new Date(time).toISOString();
  const result = {
    ...{ timestamp, pluginId, healthCheckType: "Liveness", triggerType: "Time-Based", pingCount: 1 },
    ...{ requestTimestamp: timestamp, responseTime: 0.002, statusCode: 200, responseMessage: "Alive" },
    ...{ responseDescription: "", indicator, dependencies: [], indices: [], customMessage: {} },
    ...{ startupTime: null, lastAlive: timestamp, lastReady: timestamp, ...fields },
  };
  return {
    eventName: "outturn.health.result",
    body: { stringValue: JSON.stringify(result) },
    attributes: keyValues({ "log.record.uid": `p:${time}`, "check.interval": 30 }),
  };
}

export function logsOf(node, logRecords, cluster = "prod") {
  const resource = { attributes: keyValues({ "service.name": cluster, "service.instance.id": node }) };
  return request.encode(request.fromObject({ resourceLogs: [{ resource, scopeLogs: [{ logRecords }] }] })).finish();
}

/** The library in this process. */
export function startNode(gateway, node, options = {}) {
  const outturn = createOutturn({ cluster: "prod", node, gateway, interval: 50, log: quiet, ...options });
  onTestFinished(() => outturn.shutdown());
  return outturn;
}

/** An HTTP server. `answer` gives `[status, JSON]`, or nothing if it has dealt with the response itself. */
export async function startServer(answer) {
  const asked = [];
  const server = createServer(async (incoming, response) => {
    const line = `${incoming.method} ${incoming.url}`;
    asked.push(line);
    const body = await text(incoming).catch(() => "");
    const [status, json] = (await answer(line, { body, request: incoming, response })) ?? [];
    if (status) response.writeHead(status, { "content-type": "application/json" }).end(JSON.stringify(json));
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  const close = () => void server.close().closeAllConnections();
  onTestFinished(close);
  return { url: `http://127.0.0.1:${server.address().port}`, asked, close };
}

export async function checkNow(base, headers = {}) {
  const response = await fetch(`${base}/api/health/liveness?cluster=prod`, {
    method: "POST",
    headers: { "content-type": "application/json", ...headers },
    body: '{"triggerType":"Manual"}',
  });
  return (await response.json()).healthStatus;
}

export const colours = (entries) =>
  Object.fromEntries(entries.map(({ nodeId, pluginId, indicator }) => [`${nodeId}/${pluginId}`, indicator]));

export const byPlugin = (entries) => Object.fromEntries(entries.map((entry) => [entry.pluginId, entry]));
