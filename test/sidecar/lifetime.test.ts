import { createServer } from "node:http";
import { hostname } from "node:os";
import { json } from "node:stream/consumers";
import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { chain, get, rawUpstream, reply, serve, settingsOf, sidecarWith, until } from "./wire.ts";

beforeEach(() => void vi.stubEnv("OTEL_EXPORTER_OTLP_PROTOCOL", "http/json"));
afterEach(() => void vi.unstubAllEnvs());

/** Keeps the latest export of each source, as its count of requests and its stated interval. */
async function receiver() {
  const sources = {};
  const url = await serve(
    createServer(async (request, response) => {
      if (request.url !== "/v1/metrics") return response.writeHead(404).end();
      const [{ resource, scopeMetrics }] = (await json(request)).resourceMetrics;
      const name = (key) => resource.attributes.find((entry) => entry.key === key).value.stringValue;
      const points = (metric) => {
        const found = scopeMetrics[0].metrics.find((entry) => entry.name === metric);
        return (found?.sum ?? found?.gauge)?.dataPoints ?? [];
      };
      const total = (metric) => points(metric).reduce((sum, point) => sum + point.asDouble, 0);
      const key = `${name("service.name")}/${name("service.instance.id")}`;
      const exports = (sources[key]?.exports ?? 0) + 1;
      // By its own time, as in the gateway: one that was given up may still arrive after the goodbye.
      const time = BigInt(points("outturn.node.export_interval")[0].timeUnixNano);
      if (time >= (sources[key]?.time ?? 0n)) {
        sources[key] = {
          requests: total("outturn.requests"),
          left: !total("outturn.node.export_interval"),
          exports,
          time,
        };
      }
      response.writeHead(200, { "content-type": "application/json" }).end("{}");
    }),
  );
  return { url, sources, requests: () => Object.entries(sources).map(([key, { requests }]) => [key, requests]) };
}

/** A node that is down, or demands a password, as the test says. */
async function namedNode(state = {}) {
  const node = { probes: 0, credentials: [], ...state };
  node.url = await serve(
    createServer((request, response) => {
      if (request.headers["user-agent"] === "outturn-sidecar") node.probes++;
      else node.credentials.push(request.headers.authorization);
      if (node.down) return request.socket.destroy();
      if (node.demands && request.headers.authorization !== node.demands) return response.writeHead(401).end();
      response.end('{"name":"data-7","cluster_name":"prod"}');
    }),
  );
  return node;
}

async function nameless(node, given = {}) {
  const gateway = await receiver();
  const unnamed = { cluster: undefined, node: undefined };
  const sidecar = await sidecarWith({
    upstream: node.url,
    gateway: [gateway.url],
    interval: "20ms",
    ...unnamed,
    ...given,
  });
  return { gateway, sidecar, ask: async () => (await fetch(sidecar.urls.listen)).text() };
}

test.each([
  ["the upstream", {}, {}, "prod/data-7"],
  ["the settings, else the upstream", { node: "mine" }, {}, "prod/mine"],
  ["the environment, else the upstream", {}, { OTEL_SERVICE_NAME: "staging" }, "staging/data-7"],
])("names come from %s, and an idle node keeps reporting", async (_, given, environment, source) => {
  for (const [name, value] of Object.entries(environment)) vi.stubEnv(name, value);
  const { gateway } = await nameless(await namedNode(), given);
  await until(() => gateway.sources[source]?.exports).toBeGreaterThan(2);
  expect(gateway.requests()).toEqual([[source, 0]]);
});

test("counts wait for the names of an upstream that starts late", async () => {
  const node = await namedNode({ down: true });
  const { gateway, sidecar, ask } = await nameless(node, { namesTimeout: "1h" });
  await ask();
  await until(() => node.probes).toBeGreaterThan(1);
  expect(await sidecar.requests()).toEqual({ "main_action 502 upstream_reset": 1 });
  node.down = false;
  await until(gateway.requests).toEqual([["prod/data-7", 1]]);
});

test("an outage from the start shows under interim names, and no count goes out under both", async () => {
  const node = await namedNode({ down: true });
  const { gateway, ask } = await nameless(node, { namesTimeout: "1ms" });
  const interim = `unnamed/${hostname()}`;
  await ask();
  await ask();
  await until(gateway.requests).toEqual([[interim, 2]]);
  node.down = false;
  await until(() => gateway.sources[interim].left).toBe(true);
  await ask();
  await until(gateway.requests).toEqual([
    [interim, 2],
    ["prod/data-7", 1],
  ]);
});

test.each([0, 1])("a sidecar that stops with no names exports only if it counted (%i requests)", async (count) => {
  const { gateway, sidecar, ask } = await nameless(await namedNode({ down: true }), { namesTimeout: "1h" });
  if (count) await ask();
  await sidecar.close();
  expect(gateway.requests()).toEqual(count ? [[`unnamed/${hostname()}`, 1]] : []);
});

const BASIC = `Basic ${btoa("probe:p@ss")}`;

test.each([
  ["a user and password", BASIC, () => ({ probe: { username: "probe", password: "p@ss" } })],
  ["a whole header", "ApiKey p@ss", () => ({ probe: { authorization: "ApiKey p@ss" } })],
  ["the URL", BASIC, (url) => ({ upstream: url.replace("//", "//probe:p%40ss@") })],
])("probe credentials from %s serve no client and reach no log", async (_, demands, given) => {
  const node = await namedNode({ demands });
  const { gateway, sidecar, ask } = await nameless(node, given(node.url));
  await ask();
  await until(gateway.requests).toEqual([["prod/data-7", 1]]);
  expect(node.credentials).toEqual([undefined]);
  expect(JSON.stringify(sidecar.log.lines)).not.toMatch(/p(@|%40)ss|Basic/);
});

test("without credentials the sidecar says what to set, and reports all the same", async () => {
  const { gateway, sidecar, ask } = await nameless(await namedNode({ demands: BASIC }));
  await ask();
  await until(gateway.requests).toEqual([[`unnamed/${hostname()}`, 1]]);
  expect(sidecar.log.lines[0]).toMatchObject({ status: 401, message: expect.stringContaining("sidecar.probe") });
});

test("a shutdown closes idle connections, finishes the busy one, and exports its count", async () => {
  const gateway = await receiver();
  const { client, upstream, sidecar } = await chain({ gateway: [gateway.url], interval: "1h", shutdownTimeout: "1h" });
  const idle = await sidecar.dial();
  await client.send(get("/"));
  const node = await upstream.accept();
  expect((await fetch(`${sidecar.urls.admin}/readyz`)).status).toBe(200);
  const closed = sidecar.close();
  await idle.seesEnd();
  expect((await fetch(`${sidecar.urls.admin}/readyz`)).status).toBe(503);
  expect((await fetch(`${sidecar.urls.admin}/livez`)).status).toBe(200);
  await node.send(reply());
  await closed;
  await client.seesEnd();
  expect(client.text).toBe(reply().replace("\r\n", "\r\nconnection: close\r\n"));
  expect(gateway.sources["test/n1"]).toMatchObject({ requests: 1, left: true });
});

test("a request that outlasts the shutdown's patience is cut off and counted", async () => {
  const gateway = await receiver();
  const { client, upstream, sidecar } = await chain({ gateway: [gateway.url], shutdownTimeout: "10ms" });
  await client.send(get("/"));
  const node = await upstream.accept();
  await sidecar.close();
  await node.seesEnd();
  expect(gateway.sources["test/n1"]).toMatchObject({ requests: 1, left: true });
});

test.each(["listen", "admin"])("a %s port that is taken is named in the error", async (setting) => {
  const { url } = await rawUpstream();
  await expect(sidecarWith({ upstream: url, [setting]: new URL(url).port })).rejects.toMatchObject({
    code: "OUTTURN_LISTEN_FAILED",
    message: expect.stringContaining(`--${setting}`),
  });
});

test("the admin listener turns down other paths and methods", async () => {
  const { sidecar } = await chain();
  expect((await fetch(`${sidecar.urls.admin}/_search`)).status).toBe(404);
  expect((await fetch(`${sidecar.urls.admin}/metrics`, { method: "POST" })).status).toBe(405);
});

test.each([
  [{ upstream: "http://me:secret@db:9200/prefix" }, "***@db:9200/prefix"],
  [{ upstream: "db:9200" }, "is not a URL"],
  [{ upstream: "http://db", probe: { password: "secret" } }, "go together"],
  [{ upstream: "http://db", probe: { authorization: "secret\n" } }, "one line"],
])("the settings %j are refused", (given, fault) => {
  expect(() => settingsOf(given)).toThrow(fault);
  expect(() => settingsOf(given)).not.toThrow("secret");
});
