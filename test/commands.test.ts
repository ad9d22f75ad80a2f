// The built command, as a user runs it.
import { readFileSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { join } from "node:path";
import { describe, expect, onTestFinished, test } from "vitest";
import { freePort } from "./servers/index.js";
import { scratchFolder, spawnOutturn, startOutturn } from "./support/command.ts";
import { cumulative, exportOf, point } from "./support/exports.ts";

async function finished(args, options = {}) {
  const outturn = spawnOutturn(args, options);
  return { code: await outturn.exited, stdout: outturn.stdout, stderr: outturn.stderr };
}

async function upstreamAnswering(status, body) {
  const server = createServer((_, reply) =>
    reply.writeHead(status, { "content-type": "application/json" }).end(JSON.stringify(body)),
  );
  await new Promise((resolve) => server.listen(0, "127.0.0.1", resolve));
  onTestFinished(() => void server.close().closeAllConnections());
  return `http://127.0.0.1:${server.address().port}`;
}

async function restActions(gateway, headers = {}) {
  return (await (await fetch(`${gateway}/_nodes/stats/rest_actions`, { headers })).json()).totals?.rest_actions;
}

const SIDECAR = ["--listen", "0", "--admin", "0", "--cluster", "c", "--node", "n", "--interval", "100ms"];
const GATEWAY = ["--http", "0", "--grpc", "off"];

describe("bad input exits 2 and names", () => {
  test.each([
    ["a wrong flag", ["sidecar", "--upstrem", "x"], /unknown option '--upstrem'\n\(Did you mean --upstream\?\)/],
    [
      "the variable for a password that is given as a flag, and not the password",
      ["run", "--probe-password=it's=hunter2"],
      /^error: unknown option '--probe-password'\nPasswords and tokens have no flags.*OUTTURN_PROBE_PASSWORD.*\n`outturn run/,
    ],
    ["a wrong command", ["gatewya"], /Did you mean gateway/],
    ["a wrong URL", ["run", "--upstream", "localhost:9200"], /--upstream: "localhost:9200" is not a URL/],
    [
      "every fault",
      ["gateway", "--interval", "5", "--sink", "kafka=nowhere"],
      /--interval: "5" has no unit.*\n--sink: .*nowhere/,
    ],
    ["a sink module that is not there", ["gateway", ...GATEWAY, "--sink", "./absent.js"], /absent\.js/],
    ["an empty data folder", ["gateway", "--data", ""], /--data: It is empty/],
    ["a wrong log level", ["gateway", "--log-level", "loud"], /--log-level: "loud"/],
    ["a wrong window", ["top", "--duration", "2d"], /--duration: "2d" is not between/],
  ])("%s", async (_, args, message) => {
    expect(await finished(args)).toEqual({ code: 2, stdout: "", stderr: expect.stringMatching(message) });
  });
});

test.runIf(process.platform === "linux")(
  "a data folder under /proc is refused, where making it would hang",
  async () => {
    for (const command of [
      ["gateway", ...GATEWAY],
      ["demo", "--http", "0", "--grpc", "off"],
      ["restore", "backup.gz"],
    ]) {
      expect(await finished([...command, "--data", "/proc/outturn"])).toMatchObject({
        code: 2,
        stderr: expect.stringContaining("is not on a disk. Give --data"),
      });
    }
  },
);

test("--version is the package's", async () => {
  const { version } = JSON.parse(readFileSync(new URL("../package.json", import.meta.url), "utf8"));
  expect(await finished(["--version"])).toMatchObject({ code: 0, stdout: `${version}\n` });
});

test("a port in use is named", async () => {
  const { port } = new URL(await upstreamAnswering(200, {}));
  expect(await finished(["gateway", "--http", port, "--grpc", "off"])).toMatchObject({
    code: 1,
    stderr: expect.stringContaining(port),
  });
});

test("an upstream that is down gives a 502 in the engine's shape, which the last export still counts", async () => {
  const upstream = `http://127.0.0.1:${await freePort()}`;
  const outturn = await startOutturn(["run", "--upstream", upstream, ...SIDECAR, ...GATEWAY, "--interval", "1m"]);
  const reply = await fetch(`${outturn.urls.listen}/logs/_search`);
  expect([reply.status, await reply.json()]).toMatchObject([
    502,
    { status: 502, error: { type: "upstream_unreachable" } },
  ]);

  expect(await outturn.stop()).toBe(0);
  expect(outturn.records().filter(({ metric }) => metric === "outturn.requests")).toMatchObject([
    { attributes: { action: "search_action", status: 502, reason: "upstream_unreachable" }, increase: 1, total: 1 },
  ]);
});

test("with the gateway down, traffic flows and the counts arrive when it returns", async () => {
  const port = String(await freePort());
  const gateway = ["gateway", "--http", port, "--grpc", "off", "--data", scratchFolder()];
  const url = `http://127.0.0.1:${port}`;
  const sidecar = await startOutturn([
    "sidecar",
    "--upstream",
    await upstreamAnswering(200, {}),
    "--gateway",
    url,
    ...SIDECAR,
  ]);
  const search = async () => expect((await fetch(`${sidecar.urls.listen}/_search`)).status).toBe(200);

  for (const total of [2, 4]) {
    await search();
    await search();
    const running = await startOutturn(gateway);
    await expect.poll(async () => (await restActions(url))?.search_action).toEqual({ 200: total });
    await running.stop("SIGKILL");
  }
});

test("`run` counts its own sidecar when only a read token is set", async () => {
  const args = ["run", "--upstream", await upstreamAnswering(200, {}), ...SIDECAR, ...GATEWAY];
  const { urls } = await startOutturn(args, { env: { OUTTURN_READ_TOKEN: "look" } });
  await fetch(`${urls.listen}/_search`);
  await expect
    .poll(async () => (await restActions(urls.http, { authorization: "Bearer look" }))?.all)
    .toEqual({ 200: 1 });
});

test("the demo says that it is one, shows true failures and where to look, and `top` shows them too", async () => {
  const demo = spawnOutturn(["demo", "--http", "0"]);
  const told = /^WARNING {3}The write queue of demo-3 is full\n +on demo-3; via /m;
  await expect.poll(() => demo.stdout).toMatch(told);
  expect(demo.stdout).toMatch(/^DEMO/);
  const [link, gateway] = /(http:\S+?)\/_nodes\/stats\/indices\S+/.exec(demo.stdout);
  const reasons = async () => Object.keys((await (await fetch(link)).json()).totals.indices.indexing.doc_status);
  await expect.poll(reasons).toEqual(expect.arrayContaining(["created", "rejected_execution_exception"]));

  const top = await finished(["top", "--gateway", gateway]);
  expect(top).toMatchObject({ code: 0, stdout: expect.stringMatching(/^Last 5m, nodes: 3 live\n/) });
  expect(top.stdout).toMatch(/bulk_action +create item +demo-1 +429\s+rejected_execution_exception/);
  expect(top.stdout).toMatch(told);
  const mistyped = await finished(["top", "--gateway", gateway, "--cluster", "dmeo"]);
  expect(mistyped.stdout).toContain('No cluster is named "dmeo". The gateway knows demo.');
  expect([await demo.stop("SIGINT"), demo.stderr]).toEqual([0, ""]);
});

test("`top` says what keeps it from the gateway", async () => {
  const { urls } = await startOutturn(["gateway", ...GATEWAY], { env: { OUTTURN_READ_TOKEN: "look" } });
  const top = ["top", "--gateway", urls.http];
  expect(await finished(top)).toMatchObject({ code: 1, stderr: expect.stringContaining("OUTTURN_READ_TOKEN") });
  expect((await finished(top, { env: { OUTTURN_READ_TOKEN: "look" } })).stdout).toContain("No node is sending");
  const away = await finished(["top", "--gateway", `http://127.0.0.1:${await freePort()}`]);
  expect(away).toMatchObject({ code: 1, stderr: expect.stringContaining("ECONNREFUSED") });
});

test("`validate` says which servers answer", async () => {
  const upstream = await upstreamAnswering(200, { cluster_name: "prod", name: "n1", version: { number: "2.19.0" } });
  const config = join(scratchFolder(), "outturn.yaml");
  const away = `http://127.0.0.1:${await freePort()}/api/v1/write`;
  writeFileSync(config, `sidecar: {upstream: "${upstream}"}\nsinks: {away: {type: prometheus, url: "${away}"}}`);

  const { code, stdout } = await finished(["validate", "--config", config, ...SIDECAR, ...GATEWAY]);
  expect([code, ...stdout.trim().split("\n")]).toEqual([
    1,
    "ok      the configuration of the sidecar and the gateway",
    ...["sidecar.listen", "sidecar.admin", "gateway.http"].map((key) => `ok      listener ${key} 127.0.0.1:0: is free`),
    expect.stringMatching(/^ok +upstream .*prod/),
    expect.stringMatching(/^ok +permissions: cluster:monitor\/health/),
    "ok      data folder outturn-data: will be made",
    expect.stringMatching(/^FAILED +sink away: .*ECONNREFUSED.*Start the server, or correct .* sinks.away.url$/),
  ]);
  expect((await finished(["validate", "--config", config, "--offline"])).code).toBe(0);
});

test("`top` finds a few failures among more series than one answer holds", async () => {
  const { urls } = await startOutturn(["gateway", ...GATEWAY, "--interval", "1m"]);
  const fine = Array.from({ length: 10_001 }, (_, index) => point(0, 1, 1000, { outcome: "success", index }));
  const body = exportOf(
    "n1",
    cumulative("outturn.items", ...fine, point(0, 1, 9, { outcome: "rejected", status: 429 })),
  );
  await fetch(`${urls.http}/v1/metrics`, {
    method: "POST",
    headers: { "content-type": "application/x-protobuf" },
    body,
  });
  expect((await finished(["top", "--gateway", urls.http])).stdout).toMatch(
    /Items: +10,001,009, 9 failed.* 429 +rejected/s,
  );
});

test("a rejection that a sink module forgets to await is logged, and the gateway goes on", async () => {
  const module = join(scratchFolder(), "careless.mjs");
  writeFileSync(
    module,
    'export default () => ({ everySeries: true, send() { Promise.reject(new Error("forgot")); } });',
  );
  const gateway = await startOutturn(["gateway", ...GATEWAY, "--interval", "50ms", "--sink", module]);
  await expect.poll(() => gateway.stderr.match(/forgot/g)?.length).toBeGreaterThan(1);
  expect(await gateway.stop()).toBe(0);
});
