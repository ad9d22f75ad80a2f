// The built command, because workers are processes.
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { join } from "node:path";
import { request } from "undici";
import { expect, test } from "vitest";
import { scratchFolder, spawnOutturn, startOutturn } from "../support/command.ts";
import { scraper, serve } from "./wire.ts";

const REPLY =
  '{"errors":true,"items":[{"index":{"_index":"a","status":201}},{"index":{"_index":"a","status":400,"error":{"type":"bad"}}}]}';
const FLAGS = ["--listen", "0", "--admin", "0", "--cluster", "c", "--node", "n", "--interval", "100ms"];

async function withWorkers() {
  const slow = [];
  const upstream = await serve(
    createServer((incoming, response) => {
      const answer = () => response.setHeader("content-type", "application/json").end(REPLY);
      incoming.resume().on("end", () => (incoming.url.startsWith("/slow/") ? slow.push(answer) : answer()));
    }),
  );
  const outturn = await startOutturn([
    "run",
    "--upstream",
    upstream,
    "--workers",
    "2",
    ...FLAGS,
    "--http",
    "0",
    "--grpc",
    "off",
  ]);
  const bulk = async (index = "a") => {
    const options = {
      method: "POST",
      headers: { "content-type": "application/x-ndjson" },
      body: '{"index":{}}\n{}\n'.repeat(2),
      reset: true,
    };
    return (await request(`${outturn.urls.listen}/${index}/_bulk`, options)).body.text();
  };
  const { pid } = outturn.child;
  const workers = () =>
    readFileSync(`/proc/${pid}/task/${pid}/children`, "utf8")
      .split(" ")
      .filter((child) => child && readFileSync(`/proc/${child}/cmdline`, "utf8").includes("worker.js"))
      .map(Number);
  const counted = (metric) => outturn.records().filter((record) => record.metric === metric);
  const total = (metric) => counted(metric).reduce((sum, { increase }) => sum + increase, 0);
  return { outturn, bulk, slow, workers, counted, total, admin: scraper(outturn.urls.admin) };
}

test("workers share the connections and report as one node, up to the request that a shutdown waits for", async () => {
  const { outturn, bulk, slow, workers, counted, total, admin } = await withWorkers();
  const openFiles = () => workers().map((pid) => readdirSync(`/proc/${pid}/fd`).length);
  const idle = openFiles();
  for (let round = 0; round < 20; round++)
    expect(await Promise.all(Array.from({ length: 10 }, () => bulk()))).toEqual(Array(10).fill(REPLY));

  const last = [];
  while (last.length < 10) {
    last.push(bulk("slow"));
    await expect.poll(() => slow.length).toBe(last.length);
  }
  expect(openFiles().map((files, worker) => files >= idle[worker] + 4)).toEqual([true, true]);
  await expect.poll(() => admin.value("outturn_sidecar_requests_in_flight")).toBe(10);
  for (const pid of workers()) process.kill(pid, "SIGTERM");
  const exited = outturn.stop();
  await expect.poll(() => outturn.stderr).toContain("stopping");
  for (const answer of slow) answer();

  expect([await Promise.all(last), await exited]).toEqual([Array(10).fill(REPLY), 0]);
  expect([total("outturn.requests"), total("outturn.items")]).toEqual([210, 420]);
  expect(
    Object.fromEntries(counted("outturn.items").map(({ attributes, total }) => [attributes.status, total])),
  ).toEqual({ 201: 210, 400: 210 });
  expect(new Set(counted("outturn.items").map(({ node }) => node))).toEqual(new Set(["n"]));
});

test("a worker that dies is replaced, and the totals go on", async () => {
  const { outturn, bulk, workers, total, admin } = await withWorkers();
  for (let i = 0; i < 4; i++) await bulk();
  await expect.poll(() => total("outturn.requests")).toBe(4);
  const [killed] = workers();
  process.kill(killed, "SIGKILL");
  await expect.poll(() => admin.value("outturn_sidecar_faults_total")).toBe(1);
  await expect.poll(() => workers().filter((pid) => pid !== killed).length).toBe(2);
  for (let i = 0; i < 4; i++) await bulk();
  expect([await outturn.stop(), total("outturn.requests")]).toEqual([0, 8]);
});

test("workers name a port in use, and refuse to go with pressure", async () => {
  const upstream = await serve(createServer((_, response) => response.end()));
  const flags = ["sidecar", "--upstream", upstream, "--workers", "2", ...FLAGS];
  const taken = spawnOutturn([...flags, "--listen", new URL(upstream).port]);
  expect([await taken.exited, taken.stderr]).toEqual([1, expect.stringContaining("cannot listen on")]);
  const both = spawnOutturn([...flags, "--pressure", "shadow"]);
  expect([await both.exited, both.stderr]).toEqual([
    2,
    expect.stringMatching(/^--workers: Indexing pressure needs one process/),
  ]);
});

test("the sidecar command loads only its bundle, and so none of the gateway's dependencies", async () => {
  const folder = scratchFolder();
  const hook = join(folder, "hook.mjs");
  const loaded = join(folder, "loaded");
  writeFileSync(
    hook,
    `import { appendFileSync } from "node:fs";
     export async function load(url, context, next) { appendFileSync(${JSON.stringify(loaded)}, url + "\\n"); return next(url, context); }`,
  );
  writeFileSync(
    join(folder, "register.mjs"),
    'import { register } from "node:module"; register("./hook.mjs", import.meta.url);',
  );
  const upstream = await serve(createServer((_, response) => response.end()));
  const env = { NODE_OPTIONS: `--import ${join(folder, "register.mjs")}` };
  const sidecar = await startOutturn(["sidecar", "--upstream", upstream, ...FLAGS], { env });
  await fetch(sidecar.urls.listen);
  await sidecar.stop();
  const modules = readFileSync(loaded, "utf8");
  expect(modules).toContain("/cli/bundle/sidecar-");
  expect(modules.match(/(?<=node_modules\/)[^/]+/g)).toBeNull();
});
