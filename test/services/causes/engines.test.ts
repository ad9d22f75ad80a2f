// Each cause that one node can show, on each engine that can show it.
import { once } from "node:events";
import { request } from "node:http";
import { expect, inject, onTestFinished, test } from "vitest";
import { basicAuth, freePort, startEngine, startHaproxy, startSecureOpenSearch } from "../../servers/index.js";
import { sharedEngines } from "../../servers/shared-engines.js";
import { bulkOf, INDEX_FAULTS, MARKER, NODE_FAULTS, stageOn, TIGHT_NODE } from "./faults.ts";
import { watchCauses } from "./watch.ts";

const SLOW = 600_000;
const named = (name) => INDEX_FAULTS.find((fault) => fault.name === name);

test.for(sharedEngines())("on $engine, the faults of an index are named", { timeout: SLOW }, async (node) => {
  const watched = await watchCauses(node.url);
  const canShow = ({ modules = [] }) => sharedEngines(...modules).some(({ engine }) => engine === node.engine);
  const waiting = INDEX_FAULTS.filter(canShow);
  const playNext = async () => {
    while (waiting.length > 0) await watched.play(waiting.shift(), node);
  };
  await Promise.all([1, 2, 3, 4].map(playNext));
  await watched.check();
});

/** Sends a write that waits for a shard, and leaves once the sidecar has it. */
async function giveUp({ outturn }, index) {
  const [line, body] = bulkOf(index, {});
  const headers = { "user-agent": "impatient", "content-type": "application/json" };
  const path = `/${index}${line.split(" ")[1]}?wait_for_active_shards=all&timeout=5m`;
  const sent = request(outturn.urls.listen, { method: "POST", path, headers }).on("error", () => {});
  await once(sent.end(body), "finish");
  const inFlight = async () => (await fetch(`${outturn.urls.admin}/metrics`)).text();
  await expect.poll(inFlight, { timeout: 60_000 }).toMatch(/^outturn_sidecar_requests_in_flight\S* 1/m);
  sent.socket.resetAndDestroy();
  await expect.poll(inFlight, { timeout: 60_000 }).toContain('cause="client_left"');
}

test.for(sharedEngines())("on $engine, the faults of a node are named", { timeout: SLOW }, async ({ engine }) => {
  const node = await startEngine(engine, { nodeName: "tight", heap: "512m", settings: TIGHT_NODE });
  onTestFinished(() => node.close());
  const watched = await watchCauses(node.url);
  for (const fault of NODE_FAULTS) await watched.play(fault, node);

  const index = "waiting";
  await stageOn(node.url, index).create({ settings: { number_of_replicas: 1 } });
  await giveUp(watched, index);
  watched.expect("impatient", { level: "request", cause: "client_left", index });

  await node.stop("SIGKILL");
  await expect.poll(async () => (await watched.send("late", ...bulkOf(index, {}))).status).toBe(502);
  watched.expect("late", { cause: "engine_unreachable", index, at_node: "tight" });
  await watched.check();
});

test("the refusals of a secured node are named", { timeout: SLOW }, async () => {
  const users = [
    { username: "admin", password: `${MARKER}-1` },
    { username: MARKER, password: MARKER, forbidden: ["/orders/.*"] },
  ];
  const node = await startSecureOpenSearch({ users });
  onTestFinished(() => node.close());
  const watched = await watchCauses(node.url, { upstreamTls: { ca: node.certificates.ca.certFile }, probe: users[0] });
  // A refused request adds no index label, since anyone can send one.
  await watched.send("admin", "PUT /orders/_doc/1", {}, { authorization: basicAuth(users[0]) });
  await watched.send("reader", `GET /orders/_doc/${MARKER}`);
  watched.expect("reader", { level: "request", cause: "forbidden", index: "orders" });
  const authorization = basicAuth({ username: MARKER, password: `${MARKER}-wrong` });
  await watched.send("reader", `GET /orders/_search?q=${MARKER}`, undefined, { authorization });
  watched.expect("reader", { level: "request", cause: "unauthenticated", index: "orders" });
  await watched.check();
});

test("a balancer with no node behind it is not the engine", { timeout: SLOW }, async () => {
  const balancer = await startHaproxy({ mode: "http", backends: [`127.0.0.1:${await freePort()}`] });
  onTestFinished(() => balancer.close());
  const watched = await watchCauses(balancer.url, { node: "front" });
  expect((await watched.send("shipper", ...bulkOf("orders", { note: MARKER }))).status).toBe(503);
  watched.expect("shipper", { cause: "not_the_engine", index: "orders" });
  await watched.check();
});

test("the sidecar's own refusal is indexing pressure at its node", { timeout: SLOW }, async () => {
  const pressure = { mode: "enforce", limit: "64kb", maxPause: "0ms" };
  const node = { url: inject("servers").opensearch };
  const watched = await watchCauses(node.url, { node: "front", pressure });
  const stage = stageOn(node.url, `${watched.name}-held`);
  onTestFinished(() => stage.undo());
  await stage.create({ settings: { number_of_replicas: 1 } });
  const write = (client, query) =>
    watched.send(client, ...bulkOf(stage.index, { note: "x ".repeat(20_000) }, { query }));
  // Either write waits for a replica that never comes, and leaves no room for the other.
  const both = [1, 2].map(() => write("writer", "?wait_for_active_shards=all&timeout=5m"));
  await Promise.race(both);
  await stage.direct(`PUT /${stage.index}/_settings`, { number_of_replicas: 0 });
  await Promise.all(both);
  watched.expect("writer", { cause: "indexing_pressure", index: stage.index, at_node: "front" });
  await watched.check();
});

test("with logSamples, two workers log one message for a cause and index", { timeout: SLOW }, async () => {
  const node = { url: inject("servers").opensearch };
  const watched = await watchCauses(node.url, { logSamples: true, workers: 2 });
  const stage = stageOn(node.url, `${watched.name}-sampled`);
  onTestFinished(() => stage.undo());
  const sent = await named("mapping").stage(stage);
  await Promise.all(Array.from({ length: 8 }, () => watched.send("shop", ...sent)));
  watched.expect("shop", { cause: "mapping_conflict", subject: "price", index: stage.index }, 8);
  await watched.check();
  const lines = watched.outturn.stderr.split("\n").filter((line) => line.includes(MARKER));
  expect(lines.map((line) => JSON.parse(line))).toMatchObject([
    { cause: "mapping_conflict", index: stage.index, sample: expect.stringContaining(`value: '${MARKER}'`) },
  ]);
});
