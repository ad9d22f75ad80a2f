// Stops, kills and starves the built command, and reads the totals back from a real gateway.
import { execFile, spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import { request } from "undici";
import { describe, expect, onTestFinished, test } from "vitest";
import { freePort } from "../servers/free-port.js";
import { dial, get, scraper, serve } from "../sidecar/wire.ts";
import { scratchFolder, startOutturn } from "../support/command.ts";
import { node24 } from "../support/node24.js";

const MAIN = fileURLToPath(new URL("../../dist/cli/main.js", import.meta.url));
const NAMES = ["--cluster", "c", "--node", "n"];
const until = (read) => expect.poll(read, { timeout: 30_000, interval: 20 });

const REJECTION = { type: "rejected_execution_exception", reason: "rejected execution" };
const FAILING = {
  "/alias/_doc": [429, { error: REJECTION, status: 429 }],
  "/logs/_search": [
    200,
    { _shards: { total: 2, successful: 1, failed: 1, failures: [{ node: "a".repeat(22), reason: REJECTION }] } },
  ],
};

/** An upstream that holds /slow, and once `stalled` all but the failing requests. It tells names only while `named`. */
async function setUp() {
  const node = { held: [], named: true };
  const upstream = await serve(
    createServer(({ url }, response) => {
      const [status, failure] = FAILING[url] ?? [];
      if (failure) response.writeHead(status, { "content-type": "application/json" }).end(JSON.stringify(failure));
      else if (url === "/slow" || node.stalled) node.held.push(response);
      else response.writeHead(url === "/" && !node.named ? 503 : 200).end('{"cluster_name":"c","name":"n"}');
    }),
  );
  const [port, cwd] = [await freePort(), scratchFolder()];
  const url = `http://127.0.0.1:${port}`;
  const flags = ["sidecar", "--upstream", upstream, "--listen", "0", "--admin", "0", "--interval", "100ms"];
  const query = async (metric) => (await (await fetch(`${url}/api/query?metric=${metric}`)).json()).rows;
  return {
    node,
    flags,
    state: join(cwd, "state"),
    sidecar: (...more) => startOutturn([...flags, "--gateway", url, ...more], { cwd }),
    gateway: () => startOutturn(["gateway", "--http", `${port}`, "--grpc", "off", "--interval", "100ms"], { cwd }),
    configure: (sidecar) => writeFileSync(join(cwd, "settings.yaml"), JSON.stringify({ sidecar })),
    total: async (metric = "outturn.requests") => (await query(metric)).reduce((sum, { value }) => sum + value, 0),
  };
}

async function statusOf(url) {
  const { statusCode, body } = await request(url, { reset: true });
  await body.dump();
  return statusCode;
}

async function send(sidecar, count) {
  for (let i = 0; i < count; i++) expect(await statusOf(`${sidecar.urls.listen}/_search`)).toBe(200);
}

const limit = ({ child }, resource) => promisify(execFile)("prlimit", [`--pid=${child.pid}`, resource]);

/** Kills the sidecar once its file has stopped growing. */
async function killOnceSaved(sidecar, state) {
  let last = "";
  const sizes = () => readdirSync(state).map((name) => `${name} ${statSync(join(state, name)).size}`);
  const settled = () => {
    const earlier = last;
    last = sizes().join();
    return earlier === last && last.includes(".open");
  };
  await expect.poll(settled, { timeout: 30_000, interval: 300 }).toBe(true);
  await sidecar.stop("SIGKILL");
}

describe("--state", () => {
  test("nothing is lost or counted twice through stops and kills, with and without the gateway", async () => {
    const { node, state, sidecar, gateway, total } = await setUp();
    const first = await gateway();
    let running = await sidecar("--state", "state");
    await send(running, 10);
    await until(total).toBe(10);
    await first.stop();
    await send(running, 20);
    expect(await running.stop()).toBe(0);

    running = await sidecar("--state", "state", "--workers", "2");
    await send(running, 40);
    await killOnceSaved(running, state);

    node.named = false;
    running = await sidecar("--state", "state");
    await send(running, 80);
    await killOnceSaved(running, state);

    // As if each start were killed after the gateway took a file, and before the file was deleted.
    const copies = readdirSync(state).map((name) => [join(state, name), readFileSync(join(state, name))]);
    node.named = true;
    await gateway();
    running = await sidecar("--state", "state");
    await until(() => readdirSync(state)).toEqual([]);
    expect(await total()).toBe(150);
    for (const [path, bytes] of copies) writeFileSync(path, bytes);
    await until(() => readdirSync(state)).toEqual([]);
    await send(running, 1);
    expect([await running.stop(), await total(), readdirSync(state)]).toEqual([0, 151, []]);
  });

  test("counts that were saved before the names were known go out under one name only", async () => {
    const { node, state, sidecar, gateway, total, configure } = await setUp();
    configure({ state: "state", namesTimeout: "1h" });
    await gateway();
    node.named = false;
    const first = await sidecar("--config", "settings.yaml");
    await send(first, 5);
    await until(() => existsSync(state) && readdirSync(state).length).toBe(1);
    node.named = true;
    await until(total).toBe(5);
    await first.stop("SIGKILL");
    await sidecar("--config", "settings.yaml");
    await until(() => readdirSync(state)).toEqual([]);
    expect(await total()).toBe(5);
  });

  test("counts that wait for the look-up of an alias or a node are saved before it ends", async () => {
    const { node, state, sidecar, gateway, total } = await setUp();
    const first = await sidecar("--state", "state", ...NAMES);
    node.stalled = true;
    for (const [path, [status]] of Object.entries(FAILING)) {
      expect((await fetch(`${first.urls.listen}${path}`, { method: "POST", body: "{}" })).status).toBe(status);
    }
    await killOnceSaved(first, state);
    node.stalled = false;
    await gateway();
    await sidecar("--state", "state", ...NAMES);
    await until(() => readdirSync(state)).toEqual([]);
    expect([await total("outturn.items"), await total("outturn.failures")]).toEqual([1, 2]);
  });

  test("a disk that fills harms no traffic, and the saving catches up once there is room", async () => {
    const { state, sidecar, gateway, total } = await setUp();
    const running = await sidecar("--state", "state");
    await limit(running, "--fsize=100:");
    await send(running, 5);
    await until(() => running.stderr).toContain("cannot save the counts");
    await send(running, 5);
    await limit(running, "--fsize=unlimited:");
    await until(() => running.stderr).toContain("saved under --state again");
    await killOnceSaved(running, state);
    await Promise.all([gateway(), sidecar("--state", "state")]);
    await until(total).toBe(10);
  });

  test("a folder that cannot be written harms no traffic, and what is lost is logged", async () => {
    const { state, sidecar, configure } = await setUp();
    writeFileSync(state, "a file is in the way");
    configure({ state: "state", shutdownTimeout: "1s" });
    const running = await sidecar("--config", "settings.yaml");
    await send(running, 7);
    expect(await running.stop()).toBe(0);
    expect(running.stderr.match(/cannot save the counts/g)).toHaveLength(1);
    expect(running.stderr).toContain("lost the counts of 7 requests and 0 items");
  });
});

test.each([
  ["without --state", []],
  ["with a temporary folder", ["--state", "state", "--state-is-temporary"]],
])("%s, a stopping sidecar waits for the gateway", async (_, flags) => {
  const { sidecar, gateway, total, configure } = await setUp();
  configure({ shutdownTimeout: "1m" });
  const running = await sidecar("--config", "settings.yaml", ...flags);
  await send(running, 9);
  const exited = running.stop();
  await until(() => running.stderr).toContain("trying until shutdownTimeout");
  await gateway();
  expect([await exited, await total()]).toEqual([0, 9]);
});

test("a successor takes both ports while its predecessor drains, and later delivers its counts", async () => {
  const { node, sidecar, gateway, total, configure } = await setUp();
  configure({ state: "state", shutdownTimeout: "1m" });
  const flags = ["--config", "settings.yaml", "--listen", `${await freePort()}`, "--admin", `${await freePort()}`];
  const old = await sidecar(...flags);
  const slow = statusOf(`${old.urls.listen}/slow`);
  await until(() => node.held.length).toBe(1);
  const exited = old.stop();
  await until(() => statusOf(`${old.urls.admin}/readyz`)).toBe(503);

  const successor = await sidecar(...flags);
  expect(await statusOf(`${successor.urls.admin}/readyz`)).toBe(200);
  await send(successor, 2);
  node.held[0].end();
  expect([await slow, await exited]).toEqual([200, 0]);
  await gateway();
  await until(total).toBe(3);
});

test("it serves the socket that systemd hands it, and no connection is refused across a restart", async () => {
  const { flags } = await setUp();
  const url = `http://127.0.0.1:${await freePort()}`;
  // The shell stands for systemd: it holds the socket, and starts the command a second time when the first has ended.
  const twice = `for run in 1 2; do sh -c 'echo $$; LISTEN_PID=$$ exec "$@"' sh "$@"; done`;
  const command = ["sh", "-c", twice, "sh", process.execPath, MAIN, ...flags, ...NAMES];
  const child = spawn("systemd-socket-activate", ["--listen", new URL(url).host, ...command], { detached: true });
  onTestFinished(() => void process.kill(-child.pid, "SIGKILL"));
  const pids = [];
  child.stdout.on("data", (line) => pids.push(Number(line)));
  await once(child.stderr, "data");
  expect(await statusOf(`${url}/_search`)).toBe(200);
  process.kill(pids[0], "SIGTERM");
  do expect(await statusOf(`${url}/_search`)).toBe(200);
  while (pids.length < 2);
  expect(await statusOf(`${url}/_search`)).toBe(200);
});

test("with reusePort, a successor listens before its predecessor stops", async () => {
  const { flags } = await setUp();
  const cwd = scratchFolder();
  writeFileSync(join(cwd, "settings.yaml"), JSON.stringify({ sidecar: { reusePort: true } }));
  const ports = ["--listen", `${await freePort()}`, "--admin", `${await freePort()}`];
  const node = await node24();
  const start = () => startOutturn([...flags, ...NAMES, ...ports, "--config", "settings.yaml"], { cwd, node });
  const old = await start();
  const successor = await start();
  await send(old, 10);
  expect(await old.stop()).toBe(0);
  await send(successor, 10);
  expect(await statusOf(`${successor.urls.admin}/readyz`)).toBe(200);
});

test("out of file descriptors, it blames itself and recovers", async () => {
  const { flags } = await setUp();
  const running = await startOutturn([...flags, ...NAMES]);
  await limit(running, "--nofile=100:100");
  const clients = [];
  for (let i = 0; i < 100; i++) {
    const client = await dial(running.urls.listen);
    clients.push(client);
    await client.send(get("/_search"));
    await until(() => client.text !== "" || client.ended || client.error !== undefined).toBe(true);
  }
  const answered = (status) => clients.filter(({ text }) => text.startsWith(`HTTP/1.1 ${status}`)).length;
  const admin = scraper(running.urls.admin);
  expect(await admin.requests()).toEqual({
    "search_action 200": answered(200),
    "search_action 503 sidecar_out_of_descriptors": answered(503),
  });
  expect(await admin.tally("outturn_sidecar_faults_total", ["kind"])).toEqual({
    file_descriptors: 100 - answered(200),
  });
  expect(running.stderr).toContain("out of file descriptors");
  expect(running.stderr).not.toContain("unreachable");

  for (const { socket } of clients) socket.destroy();
  await until(() => admin.value("outturn_sidecar_connections")).toBe(0);
  await send(running, 3);
});

test("a connection that was handed to a dying worker goes to another", async () => {
  const { flags } = await setUp();
  const running = await startOutturn([...flags, ...NAMES, "--workers", "2"]);
  const { pid } = running.child;
  const worker = Number.parseInt(readFileSync(`/proc/${pid}/task/${pid}/children`, "utf8"), 10);
  process.kill(worker, "SIGSTOP");
  const statuses = [];
  const all = Array.from({ length: 6 }, async () => statuses.push(await statusOf(`${running.urls.listen}/_search`)));
  try {
    await until(() => statuses.length).toBe(5);
  } finally {
    process.kill(worker, "SIGKILL");
  }
  await Promise.all(all);
  expect(statuses).toEqual(Array(6).fill(200));
});
