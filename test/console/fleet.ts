// A real gateway, and nodes that count through the real library.
import { once } from "node:events";
import { createServer, request } from "node:http";
import { createOutturn } from "@outturn/instrumentation";
import { expect, onTestFinished } from "vitest";
import { startOutturn } from "../support/command.ts";

const SILENT = { debug() {}, info() {}, warn() {}, error() {} };

export function startGateway({ port = 0, args = [], ...options } = {}) {
  return startOutturn(["gateway", "--http", String(port), "--grpc", "off", "--interval", "1s", ...args], options);
}

/** It exports when a test says so, and is not taken for silent in between. */
export function startNode(gateway, node, options = {}) {
  const outturn = createOutturn({
    cluster: "prod",
    node,
    gateway: gateway.urls.http,
    interval: "10m",
    flushTimeout: "30s",
    health: { triggerIntervalSeconds: 600 },
    log: SILENT,
    ...options,
  });
  onTestFinished(() => (gateway.child.killed ? void outturn.shutdown() : outturn.shutdown()));
  return outturn;
}

/** Counts requests that each hold these items, and exports them. */
export async function send(node, action, requests, items = []) {
  for (let i = 0; i < requests; i++) {
    node.track(action, (attempt) => {
      for (const item of items) attempt.item({ operation: "index", ...item });
    });
  }
  expect(await node.flush()).toBe(true);
}

/** A rolling upgrade that goes wrong on n3. On n4 all fails, but it has had three requests. */
export async function startUpgrade(options) {
  const gateway = await startGateway(options);
  const [n1, n2, n3, n4] = ["3.0", "3.0", "3.1", "3.0"].map((version, i) =>
    startNode(gateway, `n${i + 1}`, { resource: { "service.version": version } }),
  );
  const created = (count) => ({ index: "logs-2026.12.17", result: "created", count });
  await send(n1, "bulk_action", 100, [created(10)]);
  await send(n2, "bulk_action", 100, [created(10)]);
  await send(n3, "bulk_action", 100, [
    created(7),
    { ...created(3), result: undefined, error: "rejected_execution_exception" },
  ]);
  await send(n4, "bulk_action", 3, [{ index: "logs-app", error: "mapper_parsing_exception", count: 10 }]);
  for (let i = 0; i < 5; i++) n1.begin("search_action").end(503);
  await send(n1, "search_action", 92);
  return { gateway, n1, n2, n3, n4 };
}

/**
 * A reverse proxy that serves the gateway under /tools/outturn/. It adds `headers` to answers, or gives `refusal`.
 * The API's requests go to the gateway `api`.
 */
export async function startProxy(gateway) {
  const prefix = "/tools/outturn";
  const proxy = { url: "", headers: {}, refusal: undefined, api: gateway };
  const server = createServer((incoming, outgoing) => {
    if (!incoming.url.startsWith(`${prefix}/`)) return outgoing.writeHead(404).end();
    if (proxy.refusal) return outgoing.writeHead(proxy.refusal.status).end(JSON.stringify(proxy.refusal));
    const { method, headers } = incoming;
    const { urls } = incoming.url.includes("/api/") ? proxy.api : gateway;
    const onward = request(urls.http + incoming.url.slice(prefix.length), { method, headers }, (answer) =>
      answer.pipe(outgoing.writeHead(answer.statusCode, { ...answer.headers, ...proxy.headers })),
    );
    incoming.pipe(onward.on("error", () => outgoing.destroy()));
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => server.close().closeAllConnections());
  return Object.assign(proxy, { url: `http://127.0.0.1:${server.address().port}${prefix}/` });
}

/** The engine's error for a full write queue, which names the node. */
export function queueFullOn(node) {
  const reason = `rejected execution of a on OpenSearchThreadPoolExecutor[name = ${node}/write, queue capacity = 1, org.opensearch.common.util.concurrent.OpenSearchThreadPoolExecutor@1[Running, pool size = 1, active threads = 1, queued tasks = 1, completed tasks = 9]]`;
  return { type: "rejected_execution_exception", reason };
}
