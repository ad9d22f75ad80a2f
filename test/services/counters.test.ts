// The counters of failures and indices on real engines: through workers, a released gateway and a path prefix.
import { randomUUID } from "node:crypto";
import { writeFileSync } from "node:fs";
import { createServer, request } from "node:http";
import { join } from "node:path";
import { Client } from "@opensearch-project/opensearch";
import { createOutturn } from "@outturn/instrumentation";
import { countClient, NodeResolver } from "@outturn/opensearch";
import { expect, inject, onTestFinished, test } from "vitest";
import { buildRelease } from "../servers/index.js";
import { sharedEngines } from "../servers/shared-engines.js";
import { scraper, serve } from "../sidecar/wire.ts";
import { scratchFolder, startOutturn } from "../support/command.ts";
import { ndjson, send } from "./engine/watch.ts";

const LISTENERS = ["--listen", "0", "--admin", "0", "--interval", "200ms"];

async function createIndex(url) {
  const index = `counters-${randomUUID().slice(0, 8)}-x`;
  const mappings = { properties: { price: { type: "integer" } } };
  expect((await send(url, `PUT /${index}`, { settings: { number_of_replicas: 0 }, mappings })).status).toBe(200);
  onTestFinished(() => send(url, `DELETE /${index}`));
  return index;
}

async function startGateway(options) {
  const flags = ["gateway", "--http", "0", "--grpc", "off", "--interval", "100ms", "--data", scratchFolder()];
  const { urls } = await startOutturn(flags, options);
  async function totals(metric, by) {
    const { rows = [] } = await (await fetch(`${urls.http}/api/query?metric=outturn.${metric}&by=${by}`)).json();
    const keyOf = (key) => by.split(",").flatMap((name) => key[name] || []);
    return Object.fromEntries(rows.map(({ key, value }) => [keyOf(key).join(" "), value]));
  }
  return { url: urls.http, totals };
}

test("a sidecar with workers and the clients' hook count alike, and a released gateway takes both", async () => {
  const { opensearch } = inject("servers");
  const [bad, good, gateway] = await Promise.all([
    createIndex(opensearch),
    createIndex(opensearch),
    buildRelease().then(({ main }) => startGateway({ main })),
  ]);
  const names = ["--cluster", "c", "--node", "sidecar", "--gateway", gateway.url];
  const sidecar = await startOutturn(["sidecar", "--upstream", opensearch, "--workers", "2", ...LISTENERS, ...names]);
  const outturn = createOutturn({ cluster: "c", node: "hook", gateway: gateway.url, interval: "200ms" });
  const client = new Client({ node: sidecar.urls.listen });
  onTestFinished(() => Promise.all([client.close(), outturn.shutdown()]));
  countClient(client, outturn);

  const write = (index, price) => [{ index: { _index: index } }, { price }];
  await client.bulk({ body: [write(bad, 1), write(bad, "free"), write(bad, "dear"), write(good, 2)].flat() });
  await client.index({ index: good, body: { price: 3 } });
  await client.search({ index: [bad, good] });
  await expect(client.search({ index: good, body: { query: { macth: {} } } })).rejects.toThrow();
  await client.msearch({ index: good, body: [{}, {}, { index: `${bad}-no` }, {}] });

  const onBoth = (counts) =>
    Object.fromEntries(
      ["sidecar", "hook"].flatMap((node) => Object.entries(counts).map(([key, count]) => [`${node} ${key}`, count])),
    );
  await expect
    .poll(() => gateway.totals("failures", "node,level,index,cause,subject,client"))
    .toEqual(
      onBoth({
        [`item ${bad} mapping_conflict price opensearch-js`]: 2,
        [`request ${good} bad_query opensearch-js`]: 1,
        [`item ${bad}-no index_missing opensearch-js`]: 1,
      }),
    );
  await expect
    .poll(() => gateway.totals("index.requests", "node,index,category,outcome"))
    .toEqual(
      onBoth({
        [`${bad} indexing partial`]: 1,
        [`${good} indexing success`]: 2,
        [`${bad} searching success`]: 1,
        [`${good} searching success`]: 2,
        [`${good} searching client_error`]: 1,
        [`${bad}-no searching client_error`]: 1,
      }),
    );
  const times = Object.values(await gateway.totals("index.time", "node,index,category"));
  expect(times.filter((seconds) => seconds > 0)).toHaveLength(10);
});

test.each(sharedEngines())("$engine tells its node's name, by either request", async ({ url }) => {
  const [[nodeId, { name }]] = Object.entries((await send(url, "GET /_nodes/_local/os")).json().nodes);
  for (const forbidden of ["/_cluster", "/_nodes"]) {
    const ask = async (target) => {
      if (target.startsWith(forbidden)) return { status: 403 };
      const reply = await send(url, `GET ${target}`);
      return { status: reply.status, json: reply.json() };
    };
    const named = await new Promise((summary) => {
      new NodeResolver({ recorder: { summary }, ask }).summary({ verdict: { failure: { cause: "other", nodeId } } });
    });
    expect(named.verdict.failure.node).toBe(name);
  }
});

test("under a path prefix, the probes find the engine and pressure finds the shard", async () => {
  const { opensearch } = inject("servers");
  const index = await createIndex(opensearch);
  const { name: node, cluster_name: cluster } = (await send(opensearch, "GET /")).json();
  const astray = [];
  const proxy = createServer((incoming, response) => {
    const { method, headers, url } = incoming;
    if (!url.startsWith("/es/v1/")) return astray.push(url) && response.writeHead(404).end();
    // The engine closes a probe's connection without saying so in its reply, so a pool would hand that one out again.
    const onward = request(opensearch, { method, headers, path: url.slice("/es/v1".length), agent: false }, (reply) =>
      reply.pipe(response.writeHead(reply.statusCode, reply.headers)),
    );
    incoming.on("error", () => onward.destroy()).pipe(onward.on("error", () => response.destroy()));
  });
  const cwd = scratchFolder();
  const pressure = { mode: "enforce", limit: "100kb", lowWatermark: 1 };
  const settings = { sidecar: { upstream: await serve(proxy), pathPrefix: "/es/v1/", pressure } };
  writeFileSync(join(cwd, "outturn.yaml"), JSON.stringify(settings));
  const { urls } = await startOutturn(["sidecar", "--config", "outturn.yaml", ...LISTENERS], { cwd });
  const metrics = async () => (await fetch(`${urls.admin}/metrics`)).text();
  const admin = scraper(urls.admin);

  await expect.poll(metrics).toContain(`service_name="${cluster}",service_instance_id="${node}"`);
  const check = async () => String((await send(urls.admin, "POST /api/health/liveness/opensearch", {})).bytes);
  await expect.poll(check).toContain("The cluster is");
  const bulk = (size) => ndjson([{ index: { _id: "1" } }, { text: "x".repeat(size) }]);
  await expect
    .poll(async () => {
      expect((await send(urls.listen, `POST /es/v1/${index}/_bulk`, bulk(10))).json().errors).toBe(false);
      return metrics();
    })
    .toContain(`shard="[${index}][0]"`);

  // A write that never ends holds most of the room.
  const headers = { "content-type": "application/json", "content-length": 80_000 };
  const stalled = request(`${urls.listen}/es/v1/${index}/_bulk`, { method: "POST", headers }).on("error", () => {});
  onTestFinished(() => void stalled.destroy());
  stalled.write(bulk(70_000));
  await expect.poll(metrics).toMatch(/^outturn_pressure_node_memory.*\} 80000$/m);
  const refused = await send(urls.listen, `POST /es/v1/${index}/_bulk`, bulk(50_000));
  expect(refused.json().items).toMatchObject([{ index: { _index: index, status: 429 } }]);
  expect(await admin.tally("outturn_failures_total", ["level", "index", "cause", "at_node"])).toEqual({
    [`item ${index} indexing_pressure ${node}`]: 1,
  });
  expect(astray).toEqual([]);
});
