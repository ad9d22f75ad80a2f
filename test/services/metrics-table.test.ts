// The table of docs/metrics.md, against what a sidecar, the library and a fleet's gateway give to a sink.
import { writeFileSync } from "node:fs";
import { createServer, request } from "node:http";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { createOutturn } from "@outturn/instrumentation";
import { expect, inject, onTestFinished, test } from "vitest";
import { makeCertificates } from "../servers/index.js";
import { dial, serve } from "../sidecar/wire.ts";
import { scratchFolder, startOutturn } from "../support/command.ts";
import { read } from "../support/deployment.ts";
import { cumulative, exportOf, point } from "../support/exports.ts";
import { fleetOn, post, SLOWLY } from "./fleet/fleet.ts";

const SHAPES_SINK = fileURLToPath(new URL("../support/metric-shapes-sink.js", import.meta.url));
const UNITS = { By: ", bytes", s: ", seconds" };
const SERIES_PER_NODE = 500;

/** A node that is red, refuses every document and counts rising rejections, which no shared engine may be made to do. */
function sickNode() {
  let rejections = 0;
  const reason = "rejected execution on OpenSearchThreadPoolExecutor[name = n2/write, queue capacity = 1]";
  const item = { _index: "orders", status: 429, error: { type: "rejected_execution_exception", reason } };
  const memory = () => ({
    limit_in_bytes: 100,
    current: { primary_in_bytes: 1 },
    total: { primary_rejections: rejections++ },
  });
  const answers = {
    "/_cluster/health": () => ({ status: "red", discovered_master: true, indices: { orders: { status: "red" } } }),
    "/_cat/master": () => [{ id: "a", node: "n1" }],
    "/_nodes/_local/stats": () => ({ nodes: { a: { indexing_pressure: { memory: memory() } } } }),
    "/orders/_bulk": () => ({ errors: true, items: [{ index: item }] }),
    "/": () => ({ name: "n1", cluster_name: "prod", version: { number: "2.19.0", distribution: "opensearch" } }),
  };
  return createServer((incoming, reply) => {
    const [, answer] = Object.entries(answers).find(([path]) => incoming.url.startsWith(path));
    incoming
      .resume()
      .on("end", () => reply.setHeader("content-type", "application/json").end(JSON.stringify(answer())));
  });
}

async function runSidecar(gateway) {
  const cwd = scratchFolder();
  const pressure = { mode: "enforce", limit: "100kb", lowWatermark: 1 };
  const sidecar = { upstream: await serve(sickNode()), gateway: [gateway], followUpstream: true, pressure };
  writeFileSync(join(cwd, "outturn.yaml"), JSON.stringify({ sidecar }));
  const flags = ["--config=outturn.yaml", "--listen=0", "--admin=0", "--interval=200ms"];
  const { urls } = await startOutturn(["sidecar", ...flags], { cwd });
  const url = `${urls.listen}/orders/_bulk`;
  const headers = { "content-type": "application/json" };
  const bulk = (size) => `{"index":{}}\n{"text":"${"x".repeat(size)}"}\n`;
  const write = async (size) => (await fetch(url, { method: "POST", headers, body: bulk(size) })).text();
  await expect.poll(() => write(10), SLOWLY).toContain("n2/write");

  // A write that never ends holds most of the room, so that the sidecar refuses the next.
  const stalled = request(url, { method: "POST", headers: { ...headers, "content-length": 80_000 } });
  stalled.on("error", () => {}).write(bulk(70_000));
  onTestFinished(() => void stalled.destroy());
  await expect.poll(() => write(50_000), SLOWLY).not.toContain("n2/write");
  await (await dial(urls.listen)).send("PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n");
}

async function failHandshake(gateway) {
  const { certFile, keyFile } = (await makeCertificates(scratchFolder())).server;
  const flags = [`--tls-cert=${certFile}`, `--tls-key=${keyFile}`, "--listen=0", "--admin=0", "--interval=200ms"];
  const places = [`--upstream=${await serve(sickNode())}`, `--gateway=${gateway}`, "--node=tls"];
  const { urls } = await startOutturn(["sidecar", ...places, ...flags]);
  await (await dial(urls.listen)).send("GET / HTTP/1.1\r\n\r\n");
}

/** Its second gateway refuses everything, so that health results are given up. */
async function runLibrary(gateway) {
  const refusing = await serve(createServer((_, reply) => reply.writeHead(503).end()));
  const health = { triggerIntervalSeconds: 0.05 };
  const outturn = createOutturn({
    cluster: "shop",
    node: "s1",
    gateway: [gateway, refusing],
    interval: "200ms",
    health,
  });
  onTestFinished(() => outturn.shutdown());
  const notes = outturn.component("notes");
  notes.describe({ roles: ["data"], clusterUuid: "u1" });
  notes.gauge("total", () => 1);
  for (let i = 0; i < 50; i++) outturn.component(`part${i}`, { check() {} });
}

function shapesInTheTable() {
  const rows = read("docs/metrics.md").matchAll(/^\| `(outturn\.[a-z_.]+)` \|[^|]*\| ([^|]*) \|([^|]*)\|/gm);
  return Object.fromEntries(
    Array.from(rows, ([, metric, kind, keys]) => [
      metric,
      { kinds: [kind.replace(" since 1970", "")], keys: (keys.match(/[\w.]+/g) ?? []).sort() },
    ]),
  );
}

function shapesIn(lines) {
  const distinct = (values) => [...new Set(values)].sort();
  // A component's own figures are not Outturn's metrics.
  const metrics = distinct(lines.map(({ metric }) => metric)).filter((name) => /^outturn\.(?!.*notes)/.test(name));
  return Object.fromEntries(
    metrics.map((metric) => {
      const own = lines.filter((line) => line.metric === metric);
      const kinds = distinct(own.map(({ type, unit }) => type + (UNITS[unit] ?? "")));
      return [metric, { kinds, keys: distinct(own.flatMap(({ keys }) => keys)) }];
    }),
  );
}

test("the table of metrics has the kind, the unit and the attributes of each metric that is sent", async () => {
  const sinks = { shapes: { type: "module", module: SHAPES_SINK } };
  const settings = { sinks, from: { partitions: 1 }, gateway: { limits: { seriesPerNode: SERIES_PER_NODE } } };
  const gateway = await fleetOn(inject("servers").kafka, settings).start();
  await Promise.all([runSidecar, failHandshake, runLibrary].map((run) => run(gateway.urls.http)));

  // Each metric past the limit gets an overflow series of its own, up to 1,000.
  const many = Array.from({ length: SERIES_PER_NODE + 1001 }, (_, i) => cumulative(`m${i}`, point(0, 1, 1)));
  await expect.poll(async () => (await post(gateway, exportOf("crowded", ...many))).status, SLOWLY).toBe(200);
  await fetch(`${gateway.urls.http}/v1/metrics`, { method: "POST", headers: { origin: "http://other.example" } });

  // The gateway reads this one, and does not pass it on.
  const { "outturn.node.export_interval": _, ...expected } = shapesInTheTable();
  await expect.poll(() => shapesIn(gateway.records()), SLOWLY).toEqual(expected);
});
