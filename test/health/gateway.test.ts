// The library against a whole gateway.
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { createServer } from "node:http";
import { Ajv2020 } from "ajv/dist/2020.js";
import express from "express";
import { fastify } from "fastify";
import { expect, onTestFinished, test, vi } from "vitest";
import { healthSettings } from "../../packages/gateway/src/settings/index.ts";
import { call, openGateway, send } from "../gateway/support.ts";
import { runScript } from "../library/script.ts";
import { freePort } from "../servers/free-port.js";
import { byPlugin, checkNow, colours, logsOf, record, startNode, startServer } from "./support.ts";

const latest = async (gateway, query = "cluster=prod") => (await gateway.get(`/api/health?${query}`)).healthStatus;
const postLogs = (gateway, body) =>
  send(`${gateway.http}/v1/logs`, { method: "POST", headers: { "content-type": "application/x-protobuf" }, body });

test("one result sent over HTTP and gRPC is one entry, and the history pages by its cursor", async () => {
  const gateway = await openGateway();
  const now = Date.now();
  const request = logsOf(
    "n1",
    [3, 2, 1].map((ago) => record(now - ago, "p", ago === 2 ? "RED" : "GREEN")),
  );
  const method = "/opentelemetry.proto.collector.logs.v1.LogsService/Export";
  expect(await call(gateway.grpc, request, { method })).toEqual({ code: 0, response: {} });
  expect((await postLogs(gateway, request)).status).toBe(200);
  expect((await postLogs(gateway, request.subarray(0, 50))).status).toBe(400);

  const first = await gateway.get("/api/health/logs?node=n1&limit=2");
  const second = await gateway.get(`/api/health/logs?node=n1&limit=2&after=${first.next}`);
  const ages = ({ healthStatus }) => healthStatus.map(({ timestamp }) => now - Date.parse(timestamp));
  expect([ages(first), ages(second), second.next]).toEqual([[1, 2], [3], null]);
  expect(first.healthStatus[0]).toMatchObject({ cluster: "prod", nodeId: "n1", responseStatusCode: 200 });
  expect(ages(await gateway.get("/api/health/logs?plugin=p&indicator=red,YELLOW"))).toEqual([2]);
  expect(
    ages(await gateway.get(`/api/health/logs?plugin=p&from=${new Date(now - 3).toISOString()}&to=${now - 2}`)),
  ).toEqual([2, 3]);
  for (const query of ["from=yesterday", "indicator=BLUE", "limit=0", "after=x", "from=2&to=1", "url=x"]) {
    const { status, error } = await gateway.get(`/api/health/logs?${query}`);
    expect([status, error.reason]).toEqual([400, expect.stringContaining(`"${query.split("=")[0]}"`)]);
  }

  const { paths } = await gateway.get("/api/openapi.json");
  for (const path of ["/api/health", "/api/health/startup", "/api/health/logs"]) {
    const { schema } = paths[path].get.responses[200].content["application/json"];
    const fits = new Ajv2020({ validateFormats: false, allowUnionTypes: true }).compile(schema);
    expect([fits(await gateway.get(path)), fits.errors]).toEqual([true, null]);
  }
});

test("a manual check reaches every node, is shared, and needs the right to operate", async () => {
  const access = { ingestToken: "i".repeat(20), readToken: "r".repeat(20), operateToken: "o".repeat(20) };
  const bearer = (token) => ({ authorization: `Bearer ${token}` });
  const gateway = await openGateway({ access, health: healthSettings.parse({ requestTimeOutSeconds: 60 }) });
  const read = async (path) => (await send(gateway.http + path, { headers: bearer(access.readToken) })).json();
  let gate = Promise.resolve(true);
  const check = vi.fn(() => gate);
  const options = { token: access.ingestToken, health: { requestTimeOutSeconds: 60 } };
  startNode(gateway.http, "n1", options).component("p", { check });
  startNode(gateway.http, "n2", options).component("p");
  const started = { "n1/p": "GREEN", "n2/p": "GREEN" };
  await expect
    .poll(async () => colours((await read("/api/health/startup?cluster=prod")).healthStatus))
    .toEqual(started);

  let open = (_answer) => {};
  gate = new Promise((resolve) => {
    open = resolve;
  });
  const answers = [checkNow(gateway.http, bearer(access.operateToken))];
  await expect.poll(() => check.mock.calls.length).toBe(2);
  answers.push(checkNow(gateway.http, bearer(access.operateToken)));
  const refused = async (path, token, options = { method: "POST" }) =>
    (await send(gateway.http + path, { ...options, headers: { ...bearer(token), ...options.headers } })).status;
  expect(await refused("/api/health/readiness", access.readToken)).toBe(403);
  expect(await refused("/api/health/liveness", access.ingestToken)).toBe(403);
  expect(await refused("/api/health/triggers", access.readToken, {})).toBe(403);
  const withTarget = { method: "POST", headers: { "content-type": "application/json" }, body: '{"url":"x"}' };
  expect(await refused("/api/health/liveness", access.operateToken, withTarget)).toBe(400);
  open(false);

  const [first, second] = await Promise.all(answers);
  expect([colours(first), second]).toEqual([{ "n1/p": "RED", "n2/p": "GREEN" }, first]);
  expect(first.map(({ triggerType }) => triggerType)).toEqual(["Manual", "Manual"]);
  expect(colours((await read("/api/health/startup?cluster=prod")).healthStatus)).toEqual(started);
  expect(check).toHaveBeenCalledTimes(2);
});

test("a manual check ends within its bound, with RED for a node that does not reply", async () => {
  const gateway = await openGateway({ health: healthSettings.parse({ requestTimeOutSeconds: 0.05 }) });
  await postLogs(gateway, logsOf("deaf", [record(Date.now(), "p")]));
  const responseDescription = expect.stringContaining("did not reply");
  expect(await checkNow(gateway.http)).toMatchObject([{ indicator: "RED", statusCode: 504, responseDescription }]);
  expect((await gateway.get("/api/health/logs?node=deaf")).healthStatus).toHaveLength(2);
});

test("results made while the gateway was away arrive later, and the node listens again", async () => {
  const http = await freePort();
  let calls = 0;
  const node = startNode(`http://127.0.0.1:${http}`, "n1", { health: { triggerIntervalSeconds: 0.02 } });
  node.component("p", { check: () => ({ description: String(++calls), trouble: calls === 2 ? "Once." : "" }) });
  await expect.poll(() => calls).toBeGreaterThan(3);
  const gateway = await openGateway({ settings: { http } });
  await expect.poll(() => latest(gateway)).toHaveLength(1);
  expect(await checkNow(gateway.http)).toMatchObject([{ triggerType: "Manual", indicator: "GREEN" }]);
  await node.shutdown();
  const { healthStatus } = await gateway.get("/api/health/logs?node=n1&limit=1000");
  const timed = healthStatus.map(({ responseDescription }) => responseDescription).reverse();
  expect(timed.slice(0, 3)).toEqual(["1", "Once. 2", "3"]);
  expect(await latest(gateway)).toEqual([]);
});

test("a result whose acknowledgement is lost is sent again, and stored once", async () => {
  const gateway = await openGateway();
  let forwarded = 0;
  const lossy = await startServer(async (line, { body, response }) => {
    if (line !== "POST /v1/logs") return [404, {}];
    await send(`${gateway.http}/v1/logs`, { method: "POST", headers: { "content-type": "application/json" }, body });
    return ++forwarded < 3 ? void response.destroy() : [200, {}];
  });
  startNode(lossy.url, "n1").component("p");
  await expect.poll(() => forwarded).toBe(3);
  expect((await gateway.get("/api/health/logs?node=n1")).healthStatus).toHaveLength(1);
});

test("the gateway checks its store and each sink, and tells the sinks of a change", async () => {
  const records = [];
  const sinkOf = (name, send) => ({ name, type: "test", sink: { send }, timeout: 30_000, filter: (batch) => batch });
  const gateway = await openGateway({
    health: healthSettings.parse({ triggerIntervalSeconds: 0.05 }),
    sinks: [
      sinkOf("good", async (batch) => void records.push(...batch.records)),
      sinkOf("bad", () => Promise.reject(new Error("no route"))),
    ],
  });
  await postLogs(gateway, logsOf("n1", [record(Date.now(), "p")]));
  await expect
    .poll(async () => byPlugin(await latest(gateway, "cluster=outturn-gateway")))
    .toMatchObject({
      store: { indicator: "GREEN" },
      "sink:good": { indicator: "GREEN" },
      "sink:bad": { indicator: "YELLOW", responseDescription: expect.stringContaining("no route") },
    });
  await expect
    .poll(() => records.find(({ attributes }) => attributes.plugin === "sink:bad"))
    .toMatchObject({ type: "health", cluster: "outturn-gateway", indicator: "YELLOW", previous: "GREEN" });
  const { rows } = await gateway.get("/api/query?metric=outturn.health.status&by=plugin&where=plugin:sink*");
  expect(Object.fromEntries(rows.map(({ key, value }) => [key.plugin, value]))).toEqual({
    "sink:good": 0,
    "sink:bad": 1,
  });
});

test.each(["http", "express", "fastify"])("the endpoints answer under %s", async (kind) => {
  const outturn = startNode([], "n1");
  outturn.component("notes", { check: () => ({ dependencies: { mail: false }, indices: { ".notes": "green" } }) });
  outturn.component("broken", { check: () => false });
  const apps = {
    http: () => createServer((request, response) => outturn.health(request, response) || response.writeHead(404).end()),
    express: () => createServer(express().use(outturn.health)),
    fastify: async () => (await fastify().register(outturn.fastifyHealth).ready()).server,
  };
  const server = await apps[kind]();
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void server.close().closeAllConnections());
  const ask = (method, path) => send(`http://127.0.0.1:${server.address().port}${path}`, { method });

  expect((await ask("POST", "/api/health/liveness/notes")).json()).toEqual({
    statusCode: 200,
    body: {
      message: "Alive",
      description: "Dependency mail is not available.",
      dependencies: [{ mail: "not available" }],
      indices: [{ ".notes": "green" }],
      customMessage: {},
    },
  });
  expect((await ask("GET", "/_plugins/_health/startup/notes")).json().body.message).toBe("Initialized");
  expect((await ask("POST", "/_plugins/_health/readiness/broken")).status).toBe(500);
  expect((await ask("GET", "/api/health/startup/absent")).status).toBe(404);
  expect((await ask("GET", "/other")).status).toBe(404);
});

test("neither a hung check, a waiting one nor the open line keeps a program alive", async () => {
  const gateway = await openGateway();
  const hung = await startServer(() => {});
  const { code } = await runScript(`
    import { createOutturn } from "outturn/instrumentation";
    const health = { requestTimeOutSeconds: 300, pingWaitSeconds: 300, triggerIntervalSeconds: 300 };
    const outturn = createOutturn({ gateway: ["${gateway.http}", "${hung.url}"], timeout: "10m", flushTimeout: 200, health });
    outturn.component("hung", { check: () => new Promise(() => {}) });
    outturn.component("waiting", { check: () => ({ message: "Waiting" }) });
    const url = "${gateway.http}/api/query?metric=outturn.gateway.trigger_lines";
    while ((await (await fetch(url)).json()).rows[0].value === 0);`);
  expect(code).toBe(0);
});

test.each(["health", "components"])("the example in %s.md gives the answer that the page shows", async (name) => {
  const page = readFileSync(new URL(`../../docs/${name}.md`, import.meta.url), "utf8");
  const [, source, path, shown] = /^```js\n(.*?)^```.*?^\$ curl '?localhost:4318([^'\n]+)'?\n(.*?)^```/ms.exec(page);
  const gateway = await openGateway();
  const ask = `let answer;
    do {
      await outturn.flush();
      answer = await (await fetch("${gateway.http}${path}")).json();
    } while (answer.healthStatus?.length === 0);
    console.log(JSON.stringify(answer));`;
  const env = { OTEL_EXPORTER_OTLP_ENDPOINT: gateway.http };
  const { stdout, stderr } = await runScript(source + ask, { env });
  const timeless = (json) => JSON.parse(json, (key, value) => (/time|^last|^since/i.test(key) ? typeof value : value));
  expect([timeless(stdout), stderr]).toEqual([timeless(shown), ""]);
});
