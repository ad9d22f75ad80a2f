import { execFileSync } from "node:child_process";
import { randomUUID } from "node:crypto";
import { dirname, join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { expect, inject, onTestFinished, test } from "vitest";
import { debianProgram } from "../servers/debian.js";
import { freePort, promqlClient, startKafka, startPrometheus, startVictoriaMetrics } from "../servers/index.js";
import { startRecordingCollector } from "../support/collected.ts";
import { startOutturn } from "../support/command.ts";
import { CountingNode } from "../support/counting-node.ts";
import { startGatewayWith, sumOfDistinct } from "../support/gateway-command.ts";
import { createTopic } from "../support/topic.ts";

const PUSH_INTERVAL_MS = 50;
const PATIENTLY = { timeout: 120_000, interval: 250 };

async function owned(starting) {
  const server = await starting;
  onTestFinished(() => server.close());
  return server;
}

async function valuesBy(server, query, keyOf) {
  return Object.fromEntries((await server.query(query)).map(({ metric, value }) => [keyOf(metric), Number(value[1])]));
}

test("every total is exact after an outage of the servers, a killed gateway and a dead node", async () => {
  const prometheus = await owned(startPrometheus());
  const prometheus3 = await owned(startPrometheus({ version: 3 }));
  const victoria = await owned(startVictoriaMetrics());
  const collector = await owned(startRecordingCollector());
  const kafka = await owned(startKafka());
  const servers = [prometheus, prometheus3, victoria, collector, kafka];
  const { topic, read } = await createTopic(kafka.brokers);

  const sinks = {
    prometheus: { type: "prometheus", url: prometheus.writeUrl },
    prometheus3: { type: "prometheus", url: prometheus3.writeUrl, version: 2 },
    victoria: { type: "prometheus", url: victoria.writeUrl },
    collector: { type: "otlp", url: collector.url },
    kafka: { type: "kafka", brokers: kafka.brokers, topic },
  };
  // The outage outgrows this limit, so part of each backlog is merged.
  let gateway = await startGatewayWith(sinks, { http: await freePort(), interval: "500ms", outboxLimit: "64kb" });
  const url = gateway.urls.http;

  const nodes = ["steady", "restarts", "dies"].map((name) => new CountingNode("prod", name));
  const orders = new Map();
  const failedPushes = new Map();
  // Each stage counts under a new index, so that series also begin during the outage.
  let stage = "before";
  const load = nodes.map(async (node) => {
    for (let round = 1; orders.get(node.name) !== "abandon"; round++) {
      node.count("always", round % 7).count(stage);
      const taken = await node.push(url);
      if (!taken) failedPushes.set(node.name, stage);
      const order = taken && orders.get(node.name);
      if (order === "stop") return;
      if (order === "restart" && orders.delete(node.name)) node.restart();
      await sleep(PUSH_INTERVAL_MS);
    }
  });
  const orderAll = (order) => Promise.all(nodes.map(({ name }, n) => orders.set(name, order) && load[n]));
  onTestFinished(() => orderAll("abandon"));
  const everySink = async (holds) => (await gateway.sinks()).every(holds);
  await expect.poll(() => everySink(({ sent }) => sent.records > 20), PATIENTLY).toBe(true);

  await Promise.all(servers.map((server) => server.stop()));
  stage = "servers-down";
  await expect.poll(() => everySink(({ state }) => state === "retrying"), PATIENTLY).toBe(true);
  orders.set("restarts", "restart").set("dies", "stop");
  await load[2];
  await expect.poll(() => orders.has("restarts"), PATIENTLY).toBe(false);
  stage = "node-restarted";
  await expect
    .poll(() => everySink((sink) => sink.state === "retrying" && sink.merged_batches > 0), PATIENTLY)
    .toBe(true);
  await gateway.stop("SIGKILL");
  stage = "gateway-down";
  await expect
    .poll(() => [failedPushes.get("steady"), failedPushes.get("restarts")], PATIENTLY)
    .toEqual([stage, stage]);
  gateway = await gateway.again();
  stage = "gateway-back";
  await expect.poll(() => everySink(({ state }) => state === "retrying"), PATIENTLY).toBe(true);
  await Promise.all(servers.map((server) => server.start()));
  await expect.poll(() => everySink(({ state, lag }) => state === "ok" && lag.batches < 3), PATIENTLY).toBe(true);
  await orderAll("stop");

  const [byNode, byIndex] = [{}, {}];
  for (const { name, totals } of nodes) {
    for (const [index, total] of Object.entries(totals)) {
      byNode[`${name} ${index}`] = total;
      byIndex[index] = (byIndex[index] ?? 0) + total;
    }
  }
  for (const server of [prometheus, prometheus3, victoria]) {
    for (const [metric, totals, keyOf] of [
      ["outturn_items_total", byNode, ({ instance, index }) => `${instance} ${index}`],
      ["outturn_cluster_items_total", byIndex, ({ index }) => index],
    ]) {
      await expect.poll(() => valuesBy(server, metric, keyOf), PATIENTLY).toEqual(totals);
      const zeros = Object.fromEntries(Object.keys(totals).map((key) => [key, 0]));
      expect(await valuesBy(server, `resets(${metric}[30m])`, keyOf)).toEqual(zeros);
      expect(await valuesBy(server, `min_over_time(${metric}[30m])`, keyOf)).toEqual(zeros);
    }
  }

  const collected = () => {
    const items = collector.points().filter(({ name }) => name === "outturn.items");
    return Object.fromEntries(items.map(({ node, attributes, asDouble }) => [`${node} ${attributes.index}`, asDouble]));
  };
  await expect.poll(collected, PATIENTLY).toEqual(byNode);

  let records = [];
  const consumed = async () => {
    records = (await read()).map(({ value }) => JSON.parse(value));
    return sumOfDistinct(records, ({ node, attributes }) => `${node} ${attributes.index}`);
  };
  await expect.poll(consumed, PATIENTLY).toEqual(byNode);
  expect(new Set(records.map((record) => JSON.stringify(record))).size).toBe(new Set(records.map(({ id }) => id)).size);
  expect(records.some(({ id }) => id.includes("-kafka:"))).toBe(true);
  expect((await gateway.sinks()).map((sink) => sink.dropped_records)).toEqual([0, 0, 0, 0, 0]);
  expect(gateway.stdout).toBe("");

  const page = await (await fetch(`${url}/metrics`)).text();
  const promtool = join(dirname(await debianProgram("prometheus")), "promtool");
  expect(execFileSync(promtool, ["check", "metrics"], { input: page, encoding: "utf8" })).toBe("");
  expect(page).toContain(
    `outturn_cluster_items_total{index="always",outcome="rejected",job="prod"} ${byIndex.always}\n`,
  );
  expect(page).toContain('outturn_sink_lag_seconds{sink="kafka",');
}, 600_000);

test("two gateways fed by one sidecar each have the exact total, under their own replica label", async () => {
  const { opensearch, prometheus } = inject("servers");
  const cluster = `pair-${randomUUID()}`;
  const pair = [];
  for (const replica of ["a", "b"]) {
    const sinks = { prometheus: { type: "prometheus", url: prometheus, externalLabels: { replica } } };
    pair.push(await startGatewayWith(sinks, { http: await freePort() }));
  }
  const flags = [
    "--upstream",
    opensearch,
    "--listen",
    "0",
    "--admin",
    "off",
    "--cluster",
    cluster,
    "--interval",
    "100ms",
  ];
  const sidecar = await startOutturn(["sidecar", ...flags, ...pair.flatMap(({ urls }) => ["--gateway", urls.http])]);
  const request = async (times) => {
    for (let n = 0; n < times; n++) await (await fetch(`${sidecar.urls.listen}/${cluster}/_search`)).text();
  };
  const query = `sum by (replica) (outturn_cluster_requests_total{job="${cluster}"})`;
  const totals = () => valuesBy(promqlClient(prometheus), query, ({ replica }) => replica);

  await request(5);
  await expect.poll(totals).toEqual({ a: 5, b: 5 });
  await pair[1].stop("SIGKILL");
  await request(7);
  await expect.poll(totals).toEqual({ a: 12, b: 5 });
  await pair[1].again();
  await expect.poll(totals, PATIENTLY).toEqual({ a: 12, b: 12 });
});
