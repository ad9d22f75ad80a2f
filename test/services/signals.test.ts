// What a sidecar reports besides the replies, from the built command. The real cluster's faults are in incidents/.
import { randomUUID } from "node:crypto";
import { writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { join } from "node:path";
import { expect, inject, onTestFinished, test } from "vitest";
import { buildRelease } from "../servers/index.js";
import { sharedEngines } from "../servers/shared-engines.js";
import { dial, scraper, serve } from "../sidecar/wire.ts";
import { scratchFolder, startOutturn } from "../support/command.ts";
import { ndjson, send } from "./engine/watch.ts";

const PATIENT = { timeout: 120_000, interval: 200 };
const GATEWAY = ["gateway", "--http", "0", "--grpc", "off", "--interval", "200ms"];

async function startSidecar(upstream, ...flags) {
  const { urls } = await startOutturn(["sidecar", "--upstream", upstream, "--listen", "0", "--admin", "0", ...flags]);
  return { url: urls.listen, ...scraper(urls.admin) };
}

test.each(sharedEngines())("$engine tells its manager and a red index", async ({ url }) => {
  const name = `signals-${randomUUID()}x`;
  const index = `${name}-2026.12.17`;
  onTestFinished(() => send(url, `DELETE /${index}`).then(() => {}));
  const { name: manager } = (await send(url, "GET /")).json();
  const sidecar = await startSidecar(url);
  await expect.poll(() => sidecar.tally("outturn_cluster_manager", ["manager"]), PATIENT).toEqual({ [manager]: 1 });
  expect(await sidecar.value("outturn_cluster_has_manager")).toBe(1);

  const settings = { number_of_shards: 2, number_of_replicas: 0, "routing.allocation.total_shards_per_node": 1 };
  await send(url, `PUT /${index}?wait_for_active_shards=0`, { settings });
  const red = async () => {
    await send(sidecar.url, `GET /${index}/_search`);
    return (await sidecar.tally("outturn_cluster_red_index", ["index"]))[`${name}-*`];
  };
  await expect.poll(red, PATIENT).toBe(1);
  expect(await sidecar.value("outturn_cluster_status")).toBe(2);
  await send(url, `DELETE /${index}`);
  await expect.poll(red, PATIENT).toBe(0);
});

test("once its password is refused, a sidecar pings a quiet node with no credentials", async () => {
  const pings = [];
  const server = createServer(({ method, url, headers }, reply) => {
    if (method === "OPTIONS") pings.push([url, headers.authorization]);
    if (!url.endsWith("_search")) reply.writeHead(method === "OPTIONS" ? 200 : 401).end();
  });
  const sidecar = await startSidecar((await serve(server)).replace("//", "//outturn:wrong@"));
  fetch(`${sidecar.url}/a/_search`).catch(() => {});
  await expect.poll(() => pings[0], PATIENT).toEqual(["/", undefined]);
});

test("a released sidecar's counts open incidents, and so does its silence", async () => {
  const [upstream, index] = [inject("servers").opensearch, `signals-${randomUUID()}x`];
  onTestFinished(() => send(upstream, `DELETE /${index}`).then(() => {}));
  await send(upstream, `PUT /${index}/_doc/taken`, { price: 1 });
  const config = join(scratchFolder(), "outturn.yaml");
  writeFileSync(config, JSON.stringify({ incidents: { closeAfter: "2s" } }));
  const { http } = (await startOutturn([...GATEWAY, "--config", config])).urls;
  const flags = ["--listen=0", "--admin=0", "--interval=200ms", "--cluster=c", "--node=n", `--gateway=${http}`];
  const sidecar = await startOutturn(["sidecar", "--upstream", upstream, ...flags], await buildRelease());
  const told = async () => (await send(http, "GET /api/incidents?state=all")).json();

  const lines = [{ create: { _id: "taken" } }, { price: 2 }, { create: {} }, { price: "free" }];
  const bulks = [ndjson(lines), "not a bulk\n"];
  const causes = async () => {
    for (const bulk of bulks) await send(sidecar.urls.listen, `POST /${index}/_bulk`, bulk);
    return (await told()).incidents.map(({ cause }) => cause).sort();
  };
  await expect.poll(causes, PATIENT).toEqual(expect.arrayContaining(["mapping_conflict", "other"]));
  expect((await told()).usual).toMatchObject([{ cause: "version_conflict", indices: [index] }]);

  await sidecar.stop("SIGKILL");
  const silent = async () => (await told()).incidents.filter(({ cause }) => cause === "node_silent");
  await expect.poll(silent, PATIENT).toMatchObject([{ cluster: "c", at_node: "n" }]);
});

test("workers' waits and unread bytes add up, and a hung, then dead node reaches a released gateway at once", async () => {
  const { main } = await buildRelease();
  const gateway = await startOutturn(GATEWAY, { main });
  const node = { frozen: false };
  const server = createServer((request, reply) => {
    if (!node.frozen && !request.url.endsWith("_search")) reply.end('{"status":"green"}');
  });
  const names = ["--cluster", "c", "--node", "n", "--gateway", gateway.urls.http];
  // After the first export, only news is pushed.
  const sidecar = await startSidecar(await serve(server), ...names, "--interval", "10m", "--workers", "2");
  const pushed = async (metric) =>
    (await (await fetch(`${gateway.urls.http}/api/query?metric=${metric}`)).json()).rows?.[0]?.value;

  const greeting = "PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n";
  for (let i = 0; i < 2; i++) await (await dial(sidecar.url)).send(greeting);
  const unread = () => sidecar.tally("outturn_sidecar_unobserved_bytes_total", ["reason"]);
  await expect.poll(unread).toEqual({ upgrade: 2 * greeting.length });

  const leaving = new AbortController();
  onTestFinished(() => leaving.abort());
  const began = performance.now();
  for (let i = 0; i < 4; i++) fetch(`${sidecar.url}/a/_search`, { signal: leaving.signal }).catch(() => {});
  const waiting = () => sidecar.tally("outturn_sidecar_waiting_requests", ["category"]);
  await expect.poll(waiting).toEqual({ indexing: 0, searching: 4, others: 0 });
  const longest = await sidecar.value("outturn_sidecar_longest_wait");
  expect(longest).toBeGreaterThanOrEqual(2);
  expect(longest).toBeLessThanOrEqual((performance.now() - began) / 1000);
  await expect.poll(() => pushed("outturn.sidecar.waiting_requests")).toBeGreaterThan(0);
  expect(await pushed("outturn.engine.hung")).toBe(0);

  node.frozen = true;
  await expect.poll(() => pushed("outturn.engine.hung"), PATIENT).toBe(1);
  expect(await pushed("outturn.cluster.status")).toBe(-1);

  server.close().closeAllConnections();
  await expect.poll(() => pushed("outturn.engine.down"), PATIENT).toBe(1);
  expect(await pushed("outturn.engine.hung")).toBe(0);
  expect(await waiting()).toEqual({ indexing: 0, searching: 0, others: 0 });
});
