import { createServer } from "node:http";
import { checkGateways, checkUpstream } from "@outturn/sidecar";
import { afterEach, expect, test, vi } from "vitest";
import { serve, settingsOf } from "./wire.ts";

const ROOT = '{"name":"n\\u001b1","cluster_name":"prod","version":{"number":"2.19.6"}}';
const UNNAMED = { cluster: undefined };

test.each([
  ["tells its names", (answer) => answer.end(ROOT), UNNAMED, "ok", "cluster prod, node n\\u001b1, version 2.19.6"],
  ["wants a password", (answer) => answer.writeHead(401).end(), UNNAMED, "failed", "sidecar.probe"],
  ["wants a password that is not needed", (answer) => answer.writeHead(401).end(), {}, "warn", "401"],
  ["is no engine", (answer) => answer.end("<html>"), {}, "failed", "no cluster or node name"],
  ["need not be one", (answer) => answer.end("<html>"), { engine: false }, "ok", "200"],
  [
    "never finishes",
    (answer) => answer.write("{"),
    { probe: { timeout: "30ms" } },
    "failed",
    "no whole reply in 30 ms",
  ],
  ["breaks off", (answer) => answer.write("{", () => answer.destroy()), {}, "failed", "no answer"],
  ["says too much", (answer) => answer.end(Buffer.alloc(9 << 20)), {}, "failed", "larger than"],
])("an upstream that %s", async (_, respond, given, level, message) => {
  const upstream = await serve(createServer((_request, answer) => respond(answer)));
  const [first] = await checkUpstream(settingsOf({ upstream, ...given }));
  expect(first).toEqual({ level, subject: `upstream ${upstream}`, message: expect.stringContaining(message) });
});

/** An engine that gives these refusals, by the start of the path. `asked` has each path. */
async function engineThat(refusals, plugins = []) {
  const asked = [];
  const upstream = await serve(
    createServer(({ url }, answer) => {
      asked.push(url);
      const [status, reason] = Object.entries(refusals).find(([path]) => url.startsWith(path))?.[1] ?? [];
      if (status) answer.writeHead(status).end(JSON.stringify({ error: { reason } }));
      else answer.end(url === "/" ? ROOT : JSON.stringify({ nodes: { a: { plugins } } }));
    }),
  );
  const warnings = async (targets = []) =>
    (await checkUpstream(settingsOf({ upstream }), targets)).flatMap((one) => (one.level === "ok" ? [] : one.subject));
  return { upstream, asked, warnings };
}

const USER = "User [name=outturn, backend_roles=[a, b], requestedTenant=null]";

test.each([
  [`no permissions for [indices:monitor/stats, cluster:x[n]] and ${USER}`, ["indices:monitor/stats", "cluster:x[n]"]],
  ["no permissions for [cluster:monitor/x] and associated roles [r]", ["cluster:monitor/x"]],
  [`no permissions for [] and ${USER}`, ["cluster:monitor/health"]],
  [`No mapping for ${USER} on roles [r]`, ["cluster:monitor/health"]],
  ["action [cluster:monitor/y] is unauthorized for user [outturn]", ["cluster:monitor/y"]],
])("the refusal %s names %j", async (reason, permissions) => {
  const { warnings } = await engineThat({ "/_cluster/health": [403, reason] });
  expect(await warnings()).toEqual(permissions.map((one) => `permission ${one}`));
});

test("the permissions of Security Analytics are tried only where it is loaded", async () => {
  const refusals = { "/_plugins/_security_analytics/logtype": [403] };
  expect(await (await engineThat(refusals)).warnings()).toEqual([]);
  const loaded = await engineThat(refusals, [{ name: "opensearch-security-analytics" }]);
  expect(await loaded.warnings()).toEqual(["permission cluster:admin/opensearch/securityanalytics/logtype/search"]);
});

test("nothing is sent after a 401, and an error is not taken for a permission", async () => {
  const { asked, upstream, warnings } = await engineThat({ "/_cluster/health": [503], "/_nodes": [401] });
  const target = { id: "plugin", url: upstream, deep: false };
  expect(await warnings([target])).toEqual([
    "permission cluster:monitor/health",
    "permissions",
    "health target plugin",
  ]);
  expect(asked).toHaveLength(3);
});

afterEach(() => vi.unstubAllEnvs());

test("a gateway is checked with the token, or with the OTEL variables", async () => {
  const url = await serve(
    createServer(({ url, headers }, answer) => {
      const known = headers.authorization === "Bearer right" || headers["x-key"] === "right";
      answer.writeHead(url !== "/v1/metrics" ? 404 : known ? 200 : 401).end();
    }),
  );
  const settings = settingsOf({ upstream: url, gateway: [url] });
  const taken = [{ level: "ok", subject: `gateway ${url}`, message: "takes exports" }];
  expect(await checkGateways(settings, "right")).toEqual(taken);
  expect(await checkGateways(settings, "wrong")).toMatchObject([
    { level: "failed", message: expect.stringContaining("ingest token") },
  ]);

  vi.stubEnv("OTEL_EXPORTER_OTLP_ENDPOINT", url);
  vi.stubEnv("OTEL_EXPORTER_OTLP_HEADERS", "x-key=right");
  expect(await checkGateways({ ...settings, gateway: [] })).toEqual(taken);
});
