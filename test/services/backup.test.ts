// The built commands, with a real Prometheus.
import { once } from "node:events";
import { existsSync, readdirSync, renameSync } from "node:fs";
import { createServer } from "node:http";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { startPrometheus } from "../servers/index.js";
import { scratchFolder, spawnOutturn, startOutturn } from "../support/command.ts";
import { CountingNode } from "../support/counting-node.ts";

const PATIENCE = { timeout: 60_000 };

async function run(args, options) {
  const command = spawnOutturn(args, options);
  return { code: await command.exited, stdout: command.stdout, stderr: command.stderr };
}

const startGateway = (cwd, more = [], env = {}) =>
  startOutturn(["gateway", "--http", "0", "--grpc", "off", "--data", "data", "--interval", "200ms", ...more], {
    cwd,
    env,
  });

async function totalOf({ urls }) {
  const { rows } = await (await fetch(`${urls.http}/api/query?metric=outturn.items`)).json();
  return rows[0]?.value ?? 0;
}

test("no counter in Prometheus falls through a restore, and increase() gives the truth", async () => {
  const prometheus = await startPrometheus();
  onTestFinished(() => prometheus.close());
  const cluster = "prod";
  const value = async (query) => Number((await prometheus.query(query))[0]?.value[1]);
  const sum = () => value(`sum(outturn_cluster_items_total{job="${cluster}"})`);
  const cwd = scratchFolder();
  const sink = ["--sink", `prometheus=${prometheus.writeUrl}`];
  const [a, b, joined] = ["a", "b", "joined"].map((name) => new CountingNode(cluster, name));
  const push = async (gateway, ...nodes) => {
    for (const node of nodes) expect(await node.push(gateway.urls.http)).toBe(true);
  };

  const lost = await startGateway(cwd, sink);
  await push(lost, a.count("old", 3000), b.count("old", 4000));
  await expect.poll(sum, PATIENCE).toBe(7000);
  expect(await run(["backup", "--gateway", lost.urls.http, "--to", "backup"], { cwd })).toMatchObject({ code: 0 });
  await push(lost, a.count("old", 50).count("new", 25), b.count("old", 40), joined.count("old", 10));
  await expect.poll(sum, PATIENCE).toBe(7125);
  await lost.stop("SIGKILL");
  const lostAt = Date.now();

  const restore = () => run(["restore", "backup", "--data", "data"], { cwd });
  expect(await restore()).toMatchObject({ code: 1, stderr: expect.stringContaining("OUTTURN_STORE_EXISTS") });
  renameSync(join(cwd, "data"), join(cwd, "aside"));
  expect(await restore()).toMatchObject({ code: 0, stdout: expect.stringContaining("Restored") });

  const gateway = await startGateway(cwd, sink);
  const scrape = async () => (await fetch(`${gateway.urls.http}/metrics`)).text();
  const sinkStatus = async () => (await (await fetch(`${gateway.urls.http}/api/sinks`)).json()).sinks[0];
  expect(await totalOf(gateway)).toBe(7000);
  await push(gateway, a, joined);
  const { lag } = await sinkStatus();
  await expect.poll(async () => (await sinkStatus()).lag.batches, PATIENCE).toBeGreaterThan(lag.batches + 10);
  expect((await sinkStatus()).sent.batches).toBe(0);
  expect(await scrape()).toContain("outturn_ledger_series");
  expect(await scrape()).not.toContain("outturn_items_total");

  await push(gateway, b);
  await expect.poll(async () => (await sinkStatus()).sent.batches, PATIENCE).toBeGreaterThan(3);
  expect(await scrape()).toContain("outturn_items_total");

  const newest = await value(`max(timestamp(outturn_items_total{job="${cluster}"}))`);
  expect(newest * 1000).toBeGreaterThan(lostAt);
  for (const metric of ["outturn_items_total", "outturn_cluster_items_total"]) {
    const series = `${metric}{job="${cluster}"}`;
    expect(await value(`sum(resets(${series}[10m]))`)).toBe(0);
    expect(await value(`sum(increase(${series}[${Date.now() - lostAt}ms]))`)).toBe(0);
  }
  await push(gateway, a.count("old", 5));
  await expect.poll(sum, PATIENCE).toBe(7130);
});

test("a backup under load holds all that was acknowledged before it, and nothing counts twice after it", async () => {
  const cwd = scratchFolder();
  const nodes = Array.from({ length: 4 }, (_, i) => new CountingNode("prod", `n${i}`));
  const first = await startGateway(cwd);
  let acknowledged = 0;
  let isSending = true;
  onTestFinished(() => {
    isSending = false;
  });
  const sending = nodes.map(async (node) => {
    for (let i = 0; isSending; i++) if (await node.count(`index-${i % 50}`).push(first.urls.http)) acknowledged++;
  });
  await expect.poll(() => acknowledged, PATIENCE).toBeGreaterThan(100);
  const before = acknowledged;
  expect(await run(["backup", "--gateway", first.urls.http, "--to", "backup"], { cwd })).toMatchObject({ code: 0 });
  isSending = false;
  await Promise.all(sending);

  const elsewhere = scratchFolder();
  expect(await run(["restore", join(cwd, "backup"), "--data", "data"], { cwd: elsewhere })).toMatchObject({ code: 0 });
  const second = await startGateway(elsewhere);
  expect(await totalOf(second)).toBeGreaterThanOrEqual(before);
  for (const node of nodes) await node.push(second.urls.http);
  expect(await totalOf(second)).toBe(acknowledged);
});

test("a backup needs the operate token", async () => {
  const cwd = scratchFolder();
  const { urls } = await startGateway(cwd, [], { OUTTURN_READ_TOKEN: "looks", OUTTURN_OPERATE_TOKEN: "operates" });
  const backup = (token) =>
    run(["backup", "--gateway", urls.http, "--to", "backup"], { cwd, env: { OUTTURN_OPERATE_TOKEN: token } });
  expect(await backup("")).toMatchObject({ code: 1, stderr: expect.stringContaining("Set OUTTURN_OPERATE_TOKEN") });
  expect(await backup("looks")).toMatchObject({ code: 1, stderr: expect.stringContaining("refused the token") });
  expect(existsSync(join(cwd, "backup"))).toBe(false);
  expect(await backup("operates")).toMatchObject({ code: 0, stdout: expect.stringContaining("Wrote and checked") });
});

test.each([
  ["is interrupted", (command) => command.child.kill("SIGTERM"), "interrupted"],
  ["loses its gateway", (_, response) => response.destroy(), "No backup from the gateway"],
])("a backup that %s leaves no file", async (_, end, message) => {
  const gateway = createServer().listen(0, "127.0.0.1");
  onTestFinished(() => gateway.close().closeAllConnections());
  await once(gateway, "listening");
  const cwd = scratchFolder();
  const url = `http://127.0.0.1:${gateway.address().port}`;
  const command = spawnOutturn(["backup", "--gateway", url, "--to", "backup"], { cwd });
  const [, response] = await once(gateway, "request");
  response.write("a beginning");
  expect(readdirSync(cwd)).toHaveLength(1);
  end(command, response);
  expect([await command.exited, command.stderr, readdirSync(cwd)]).toEqual([1, expect.stringContaining(message), []]);
});
