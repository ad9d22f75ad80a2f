// The stack of docker-compose.yml without its containers, and every dashboard query against it.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { get, request } from "node:http";
import { join } from "node:path";
import { expect, inject, onTestFinished, test } from "vitest";
import { promqlClient, startPrometheus } from "../servers/index.js";
import { fetchPrometheus } from "../servers/prometheus.js";
import { answers, Server } from "../servers/server.js";
import { runTool } from "../servers/tools.js";
import { scratchFolder } from "../support/command.ts";
import {
  dashboards,
  freeAddress,
  hostOf,
  image,
  interpolate,
  panelQueries,
  read,
  readYaml,
  root,
  Site,
} from "../support/deployment.ts";
import { consume } from "../support/kafka.ts";

const { services } = readYaml("docker-compose.yml");
const SLOWLY = { interval: 1000, timeout: 120_000 };

function mountFiles(site, service) {
  for (const [source, target] of service.volumes.map((volume) => volume.split(":"))) {
    if (source.startsWith(".")) site.write(target, read(source));
  }
}

async function startStackPrometheus() {
  const [address, command, folder] = [await freeAddress(), await fetchPrometheus(3), scratchFolder()];
  // The alerts only link to the gateway's runbook.
  const site = new Site({
    "localhost:4318": "localhost:4318",
    "0.0.0.0:9090": address,
    "/etc/prometheus": folder,
    "/prometheus": join(folder, "data"),
  });
  mountFiles(site, services.prometheus);
  const url = `http://${address}`;
  const args = services.prometheus.command.map((arg) => site.move(arg));
  const server = await Server.launch("prometheus", async () => ({
    command,
    args,
    isReady: () => answers(`${url}/-/ready`),
  }));
  onTestFinished(() => server.close());
  return { url, ...promqlClient(url) };
}

async function startStack() {
  const { opensearch, kafka } = inject("servers");
  const prometheus = await startStackPrometheus();
  const gatewaySite = await Site.container({ "prometheus:9090": hostOf(prometheus.url), "kafka:19092": kafka });
  mountFiles(gatewaySite, services.gateway);
  const gateway = await gatewaySite.startImage(services.gateway.command);

  const places = { "opensearch:9200": hostOf(opensearch), "gateway:4318": hostOf(gateway.urls.http) };
  const sidecarSite = await Site.container(places);
  const sidecar = await sidecarSite.startImage(services.sidecar.command);
  // The traffic waits for this check.
  await runTool(process.execPath, [sidecarSite.move(image.healthCheck[1])], { env: sidecarSite.variables(image.env) });

  const [script, mountedAt] = services.traffic.volumes[0].split(":");
  const trafficSite = new Site({ [mountedAt]: join(root, script), "sidecar:9201": hostOf(sidecar.urls.listen) });
  const [, ...args] = [...services.traffic.entrypoint, ...services.traffic.command].map((arg) => trafficSite.move(arg));
  const traffic = spawn(process.execPath, args, { stdio: "ignore" });
  const ended = once(traffic, "close");
  onTestFinished(async () => {
    traffic.kill();
    await ended;
    await fetch(`${opensearch}/trial-orders,trial-logs`, { method: "DELETE" });
  });

  const { cluster_name: cluster, name: node } = await (await fetch(opensearch)).json();
  async function addNode(name, flags, elsewhere = {}) {
    const site = await Site.container({ ...places, ...elsewhere });
    return site.startImage([...services.sidecar.command, `--cluster=${cluster}`, `--node=${name}`, ...flags]);
  }
  return { prometheus, gateway, sidecar, cluster, node, addNode };
}

/** What a healthy stack cannot show: a node that is down, one that pushes back, one that crashes, a bad sender. */
async function causeTrouble({ gateway, sidecar, prometheus, addNode }) {
  const send = async (url, body) =>
    (await fetch(url, { method: "POST", body, headers: { "content-type": "application/json" } })).text();
  const bulk = (size) => `{"index":{"_index":"trial-logs"}}\n{"text":"${"x".repeat(size)}"}\n`;
  const [down, full, crashed] = await Promise.all([
    addNode("down", [], { "opensearch:9200": await freeAddress() }),
    addNode("full", ["--pressure=enforce", "--pressure-limit=256kb"]),
    addNode("crashed", []),
  ]);
  for (let sent = 0; sent < 150; sent++) {
    await Promise.all([down, sidecar].map(({ urls }) => send(`${urls.listen}/trial-logs/_count`, "{}")));
  }
  await send(`${down.urls.listen}/_bulk`, bulk(1));
  // A write that never ends holds most of the room.
  const headers = { "content-type": "application/json", "content-length": 200_000 };
  const stalled = request(`${full.urls.listen}/_bulk`, { method: "POST", headers }).on("error", () => {});
  onTestFinished(() => void stalled.destroy());
  stalled.write(bulk(100_000));
  await expect
    .poll(async () => (await fetch(`${full.urls.admin}/metrics`)).text())
    .toMatch(/^outturn_pressure_node_memory.*\} 200000$/m);
  expect(await send(`${full.urls.listen}/trial-logs/_doc`, JSON.stringify({ text: "x".repeat(100_000) }))).toContain(
    "rejected_execution_exception",
  );
  await send(
    `${sidecar.urls.listen}/_bulk?filter_path=took`,
    `${bulk(1)}{"update":{"_index":"trial-logs","_id":"no"}}\n{"doc":{}}\n`,
  );
  await send(`${gateway.urls.http}/v1/metrics`, "not an export");
  await expect.poll(() => prometheus.query('outturn_node_silent{instance="crashed"}'), SLOWLY).toHaveLength(1);
  await crashed.stop("SIGKILL");
}

const selectorsOf = (expr) => expr.match(/\boutturn_\w+(?![\w:])(\{[^}]*\})?/g) ?? [];

/** Says what is wrong with a panel's query, if anything. */
async function faultsOf({ name, panel, target, expr }, { query, queryRange }) {
  const result = target.instant
    ? await query(expr)
    : await queryRange(expr, { start: Date.now() - 10_000, step: "5s" });
  const values = result.flatMap(({ value, values = [value] }) => values.map(([, number]) => Number(number)));
  if (!values.some(Number.isFinite)) return `${name} has no data`;
  const columns = Object.keys(panel.transformations?.at(-1).options.renameByName ?? {}).filter(
    (key) => !key.startsWith("Value"),
  );
  const shown = [...columns, ...(target.legendFormat?.match(/(?<=\{\{)\w+/g) ?? [])].filter(
    (label) => label !== "replica" && label !== "topic",
  );
  return shown
    .filter((label) => !result.some(({ metric }) => label in metric))
    .map((label) => `${name} lacks ${label}`);
}

/** A second Prometheus with the cluster's samples three times: as one gateway, a pair and a fleet would write them. */
async function inEachLayout(prometheus, cluster, time) {
  const lines = [];
  for (const { metric, values } of await prometheus.query(`{job="${cluster}", __name__=~"outturn_.*"}[10m]`, {
    time,
  })) {
    const { __name__: name, ...own } = metric;
    const parts = name.startsWith("outturn_cluster_")
      ? [0, 1].map((partition) => [0.5, { partition: String(partition) }])
      : [[1, {}]];
    const copies = [
      [1, { job: "single" }],
      ...["a", "b"].map((replica) => [1, { job: "pair", replica }]),
      ...parts.map(([part, labels]) => [part, { job: "fleet", ...labels }]),
    ];
    for (const [part, labels] of copies) {
      const text = Object.entries({ ...own, ...labels }).map(([label, value]) => `${label}=${JSON.stringify(value)}`);
      for (const [seconds, value] of values) lines.push(`${name}{${text}} ${part * value} ${seconds}\n`);
    }
  }
  const server = await startPrometheus();
  onTestFinished(() => server.close());
  await server.stop();
  const file = join(server.dir, "samples.txt");
  writeFileSync(file, `${lines.join("")}# EOF\n`);
  await runTool("promtool", ["tsdb", "create-blocks-from", "openmetrics", "--quiet", file, join(server.dir, "data")]);
  await server.start();
  return server;
}

test("the trial stack fills every panel, and a pair or a fleet of gateways would show the same", async () => {
  const began = Date.now();
  const stack = await startStack();
  const { prometheus, gateway, cluster, node } = stack;
  const queries = panelQueries(cluster);
  const rowsOf = async (name) => prometheus.query(queries.find((each) => each.name === name).expr);

  // The stack's own traffic answers which action fails, where, why and since when.
  const since = async () =>
    (await rowsOf("outturn-cluster: Items failing now: B")).find(({ metric }) => metric.status === "400");
  await expect.poll(since, SLOWLY).toBeDefined();
  const { metric, value } = await since();
  expect(metric).toEqual({
    action: "bulk_action",
    instance: node,
    index: "trial-orders",
    status: "400",
    reason: "mapper_parsing_exception",
  });
  expect(Number(value[1])).toBeGreaterThan(began - 60_000);
  expect(Number(value[1])).toBeLessThan(Date.now());

  const statusAs = async (host) =>
    (await once(get(`${gateway.urls.http}/api/nodes`, { headers: { host } }), "response"))[0].resume().statusCode;
  expect([await statusAs("gateway:4318"), await statusAs("localhost:4318"), await statusAs("rebound.example")]).toEqual(
    [200, 200, 403],
  );

  await causeTrouble(stack);
  await expect
    .poll(async () => (await Promise.all(queries.map((each) => faultsOf(each, prometheus)))).flat(), SLOWLY)
    .toEqual([]);
  expect(
    (await rowsOf("outturn-node: Out of line: A")).map(({ metric, value }) => [
      metric.instance,
      metric.action,
      value[1],
    ]),
  ).toEqual([["down", "count_action", "1"]]);

  // A query that falls back on zero has data even if it names a metric or a label wrongly.
  const alerts = readYaml("deploy/prometheus/alerts.yml").groups.flatMap(({ rules }) => rules.map(({ expr }) => expr));
  const choices = dashboards.flatMap((board) =>
    board.templating.list.map(({ query }) => interpolate(query, board, cluster)),
  );
  const named = [...new Set([...queries.map(({ expr }) => expr), ...choices, ...alerts].flatMap(selectorsOf))];
  // Those of a fleet are tried on a real one, in fleet/answers.test.ts.
  const selectors = named.filter((selector) => !selector.startsWith("outturn_fleet_"));
  const unmatched = async () => {
    const found = await Promise.all(selectors.map((selector) => prometheus.query(selector)));
    return selectors.filter((_, at) => found[at].length === 0);
  };
  // This stack has no second gateway, and its one node has no shard that could fail alone. What its dead node
  // causes is folded into one incident.
  const excused = [
    'outturn_incidents{cause="node_differs"}',
    'outturn_incidents{cause="plugin_unhealthy"}',
    'outturn_cluster_requests_total{outcome="partial", reason!="item_failures"}',
    'outturn_ledger_sources{replica!=""}',
  ];
  await expect.poll(async () => (await unmatched()).filter((each) => !excused.includes(each)), SLOWLY).toEqual([]);

  const active = async () =>
    (await prometheus.query("ALERTS")).map(
      ({ metric }) => `${metric.alertname} ${metric.instance ?? metric.action ?? metric.cause}`,
    );
  await expect
    .poll(active, SLOWLY)
    .toEqual(
      expect.arrayContaining([
        "OutturnServerErrors count_action",
        "OutturnIncident engine_unreachable",
        "OutturnNodeSilent crashed",
      ]),
    );

  const messages = await consume(inject("servers").kafka, readYaml("deploy/compose/outturn.yaml").sinks.kafka.topic);
  await expect.poll(() => messages.map(({ key }) => String(key))).toContain(`${cluster}/${node}`);

  const time = Date.now();
  const layouts = await inEachLayout(prometheus, cluster, time);
  async function shownFor(job) {
    const shown = {};
    // The pipeline's panels are about the gateways themselves.
    for (const { name, expr } of panelQueries(job).filter((each) => !each.name.startsWith("outturn-pipeline"))) {
      // Among equals, the top ten are a matter of chance.
      const rows = await layouts.query(expr.replace("topk(10,", "topk(100000,"), { time });
      expect(rows, name).not.toEqual([]);
      for (const {
        metric: { job: _, ...labels },
        value,
      } of rows)
        shown[`${name} ${JSON.stringify(labels)}`] = Number(value[1]);
    }
    return shown;
  }
  // Sums in another order differ in their last digits.
  const nearly = (value) => (Number.isFinite(value) ? expect.closeTo(value, 6) : value);
  const single = Object.fromEntries(
    Object.entries(await shownFor("single")).map(([key, value]) => [key, nearly(value)]),
  );
  expect(await shownFor("pair")).toEqual(single);
  expect(await shownFor("fleet")).toEqual(single);
});
