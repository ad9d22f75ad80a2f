// Stand-ins play the plugins and Dashboards, which the test node does not have, and the faults.
import { startSidecar } from "@outturn/sidecar";
import { sidecarSettings } from "@outturn/sidecar/settings";
import { expect, onTestFinished, test } from "vitest";
import { healthSettings } from "../../packages/gateway/src/settings/index.ts";
import { openGateway, send } from "../gateway/support.ts";
import { byPlugin, checkNow, quiet, startServer } from "./support.ts";

const ANALYTICS = "/_plugins/_security_analytics";

function startEngine(plugins, indices = {}, other = () => undefined) {
  return startServer((line, exchange) => {
    if (line === "GET /") return [200, { cluster_name: "prod", name: "n1", cluster_uuid: "u1" }];
    if (line.startsWith("GET /_cluster/health")) return [200, { status: "green", indices }];
    const node = {
      version: "2.19.6",
      roles: ["data"],
      plugins: plugins.map((name) => ({ name, version: "2.19.6.0" })),
    };
    if (line.startsWith("GET /_nodes/_local/plugins")) return [200, { nodes: { x: node } }];
    return other(line, exchange) ?? [400, { error: "no handler found" }];
  });
}

async function watch(upstream, given = {}, more = {}) {
  const health = healthSettings.parse({ requestTimeOutSeconds: 30, ...given });
  const gateway = await openGateway({ health });
  const own = { upstream, listen: 0, admin: 0, gateway: [gateway.http], interval: "50ms", shutdownTimeout: "1ms" };
  const sidecar = await startSidecar({ settings: sidecarSettings.parse({ ...own, ...more }), health, log: quiet });
  onTestFinished(() => sidecar.close());
  const latest = async () => byPlugin((await gateway.get("/api/health?cluster=prod")).healthStatus);
  const seen = (count) => expect.poll(async () => Object.keys(await latest()).length).toBe(count);
  return { ...sidecar.urls, gateway, latest, seen, check: async () => byPlugin(await checkNow(gateway.http)) };
}

test("plugins are discovered, and judged by their endpoint or else by named evidence", async () => {
  const plugins = [
    "opensearch-alerting",
    "opensearch-security",
    "opensearch-security-analytics",
    "opensearch-sql",
    "notes",
  ];
  const indices = { ".opendistro-alerting-config": { status: "yellow" }, logs: { status: "green" } };
  const engine = await startEngine(plugins, indices, (line) => {
    const body = { message: "Alive", description: "Own word.", dependencies: [{ mail: "not available" }] };
    if (/^\w+ \/_plugins\/_health\/\w+\/notes$/.test(line)) return [200, { statusCode: 200, body }];
    if (line === "GET /_plugins/_security/health") return [503, { status: "DOWN", message: "Not initialized" }];
    if (line === "POST /_plugins/_ppl") return [500, { error: { type: "exception" } }];
    if (line === `GET ${ANALYTICS}/mappings`) return [200, {}];
  });
  const sidecar = await watch(engine.url);
  await sidecar.seen(6);
  const fail = () => send(`${sidecar.listen}/_plugins/_ppl`, { method: "POST" });
  for (let i = 0; i < 3; i++) await fail();
  await send(`${sidecar.listen}${ANALYTICS}/mappings`);
  expect(await sidecar.check()).toMatchObject({
    opensearch: {
      indicator: "YELLOW",
      pluginVersion: "2.19.6",
      indices: [{ ".opendistro-alerting-config": "yellow" }],
    },
    "opensearch-alerting": { indicator: "YELLOW", customMessage: { evidence: ["loaded", "indices"] } },
    "opensearch-security": { indicator: "RED", responseDescription: "Not initialized" },
    "opensearch-security-analytics": { indicator: "GREEN", customMessage: { replies: 1, failures: 0 } },
    "opensearch-sql": { indicator: "YELLOW", customMessage: { evidence: ["loaded", "traffic"], failures: 3 } },
    notes: { indicator: "YELLOW", pluginVersion: "2.19.6.0", customMessage: { evidence: ["endpoint"] } },
  });
  expect(engine.asked.filter((line) => /^POST .*health/.test(line))).toEqual(["POST /_plugins/_health/liveness/notes"]);
  await expect
    .poll(async () => (await sidecar.gateway.get("/_nodes/stats/rest_actions")).totals.rest_actions.all)
    .toEqual({ 200: 1, 500: 3 });

  for (let i = 0; i < 7; i++) await fail();
  plugins.pop();
  expect(await sidecar.check()).toMatchObject({
    "opensearch-sql": { indicator: "RED" },
    notes: { indicator: "RED", responseDescription: "It is no longer loaded." },
  });
  const onItsBehalf = await send(`${sidecar.admin}/api/health/liveness/opensearch-alerting`, { method: "POST" });
  expect(onItsBehalf.json().body.indices).toEqual([{ ".opendistro-alerting-config": "yellow" }]);

  engine.close();
  expect(Object.values(await sidecar.check()).map(({ statusCode }) => statusCode)).toEqual(Array(6).fill(502));
});

test("an engine that refuses the probes is YELLOW, with the remedy", async () => {
  const engine = await startServer(() => [401, {}]);
  const sidecar = await watch(engine.url, {}, { cluster: "prod" });
  const responseDescription = expect.stringContaining("sidecar.probe");
  await expect.poll(sidecar.latest).toMatchObject({ opensearch: { indicator: "YELLOW", responseDescription } });
});

test("a target's bad reply is RED with the reason", async () => {
  const elsewhere = await startServer(() => [200, { body: { message: "Alive" } }]);
  const target = await startServer((line, { response, request }) => {
    const id = line.split("/").at(-1);
    if (
      id === "good" &&
      line.includes(" /base/api/health/") &&
      request.headers.authorization === `Basic ${btoa("u:p")}`
    )
      return [200, { statusCode: 200, body: { message: "Ready" } }];
    if (id === "liar") return [200, { statusCode: 500, body: { message: "Alive" } }];
    if (id === "html") response.end("<html>");
    else if (id === "huge") response.end(Buffer.alloc(9 * 2 ** 20, " "));
    else if (id === "moved") response.writeHead(302, { location: elsewhere.url }).end();
    else return [200, { hello: 1 }];
  });
  const reasons = { html: "not JSON", huge: "larger than", moved: "redirect", liar: "500", other: "another shape" };
  const targets = Object.keys(reasons).map((id) => ({ id, url: target.url }));
  targets.push({ id: "good", url: `${target.url.replace("//", "//u:p@")}/base/` });
  const sidecar = await watch(target.url, { targets }, { engine: false, cluster: "prod" });
  await sidecar.seen(6);
  const latest = await sidecar.latest();
  expect(latest.good).toMatchObject({ indicator: "GREEN", responseMessage: "Ready" });
  for (const [id, reason] of Object.entries(reasons))
    expect(latest[id]).toMatchObject({ indicator: "RED", responseDescription: expect.stringContaining(reason) });
  expect(elsewhere.asked).toEqual([]);
});

test("a reply that never ends is RED, and is cut off", async () => {
  let closed = false;
  const { url } = await startServer((_line, { response }) => {
    response.on("close", () => (closed = true)).write("{");
  });
  const health = { targets: [{ id: "endless", url }], requestTimeOutSeconds: 0.2, triggerIntervalSeconds: 0.2 };
  const sidecar = await watch(url, health, { engine: false, cluster: "prod" });
  const responseDescription = expect.stringContaining("200 ms");
  await expect
    .poll(sidecar.latest)
    .toMatchObject({ endless: { indicator: "RED", statusCode: 504, responseDescription } });
  await expect.poll(() => closed).toBe(true);
});

test("Dashboards gives an entry for each of its plugins, from one request", async () => {
  const statuses = [
    { id: "core:opensearch@2.19.0", state: "green", message: "OpenSearch is available" },
    { id: "plugin:charts@2.19.0", state: "yellow", message: "Degraded" },
    { id: "plugin:maps@2.19.1", state: "red", message: "Broken" },
  ];
  const status = { version: { number: "2.19.0" }, status: { overall: { state: "red", title: "Red" }, statuses } };
  const { url, asked } = await startServer((line) => (line === "GET /api/status" ? [503, status] : [404, {}]));
  const sidecar = await watch(url, { targets: [{ id: "osd", url }] }, { engine: false, cluster: "prod" });
  await sidecar.seen(4);
  asked.length = 0;
  expect(await sidecar.check()).toMatchObject({
    osd: { indicator: "RED", pluginVersion: "2.19.0" },
    "osd:core:opensearch": { indicator: "GREEN" },
    "osd:charts": { indicator: "YELLOW", responseDescription: "Degraded" },
    "osd:maps": { indicator: "RED", responseDescription: "Broken", pluginVersion: "2.19.1" },
  });
  expect(asked).toEqual(["GET /api/status"]);
});

test("Security Analytics stats come from every page of its searches, and a part that fails is left out", async () => {
  const data = { detectors: [], rules: [], logtype: [{ source: "Sigma" }] };
  const engine = await startEngine(["opensearch-security-analytics"], {}, (line, { body }) => {
    const [, kind] = /^POST \S+analytics\/(detectors|logtype|rules(?=.*pre_packaged=false))\/_search/.exec(line) ?? [];
    if (kind) {
      if (!data[kind]) return [403, { error: { type: "security_exception" } }];
      // The plugin passes over the paging of log types.
      const { from, size } = kind === "logtype" ? { from: 0, size: 10_000 } : JSON.parse(body);
      const hits = data[kind].map((_source, position) => ({ _id: `d${position}`, _source }));
      return [200, { hits: { total: { value: hits.length }, hits: hits.slice(from, from + size) } }];
    }
    const alerts = { d2: [{ end_time: null }], d3: [{ end_time: "2026-12-17T10:00:00Z" }] };
    if (line.includes("/alerts?"))
      return [200, { alerts: alerts[/detector_id=(\w+)&alertState=ERROR/.exec(line)[1]] ?? [] }];
    if (line === `POST ${ANALYTICS}/detectors`) return [body ? 201 : 400, {}];
  });
  const sidecar = await watch(engine.url, { triggerIntervalSeconds: 0.1 });
  const stats = (rest = "") => sidecar.gateway.get(`${ANALYTICS}/stats${rest}`);
  await expect.poll(stats).toEqual({
    ...{ detectors: { total: 0, enabled: 0, error: 0 }, detectors_per_log_type: {} },
    ...{ custom_rules: 0, custom_rules_per_log_type: {}, custom_log_types: 0 },
  });

  data.detectors = ["windows", "windows", "dns", "dns", "dns"].map((type, i) => ({
    detector_type: type,
    enabled: i < 3,
  }));
  data.rules = Array.from({ length: 250 }, (_, i) =>
    i < 245 ? { category: "dns" } : { rule: { category: "windows" } },
  );
  data.logtype = Array.from({ length: 130 }, (_, i) => ({ source: i < 4 ? "Custom" : "Sigma" }));
  const detectors = {
    detectors: { total: 5, enabled: 3, error: 1 },
    detectors_per_log_type: { windows: { total: 2, enabled: 2, error: 0 }, dns: { total: 3, enabled: 1, error: 1 } },
    custom_log_types: 4,
  };
  await expect
    .poll(stats)
    .toEqual({ ...detectors, custom_rules: 250, custom_rules_per_log_type: { dns: 245, windows: 5 } });

  data.rules = undefined;
  for (const body of ["{}", "{}", undefined])
    await send(`${sidecar.listen}${ANALYTICS}/detectors`, { method: "POST", body });
  const own = {
    roles: ["data"],
    create_detectors: { success: 2, failure: 1 },
    create_rules: { success: 0, failure: 0 },
  };
  await expect
    .poll(() => stats("?include_advanced_metrics"))
    .toEqual({
      _nodes: { total: 1, successful: 1, failed: 0 },
      ...{ cluster_name: "prod", cluster_uuid: "u1", timestamp: expect.any(Number), status: "green" },
      ...{ plugin_enabled: true, ...detectors, ...own, nodes: { n1: { state: "live", ...own } } },
    });
});
