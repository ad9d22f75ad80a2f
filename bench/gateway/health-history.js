// How long a page of the health history takes with a million entries stored. Run `npm run build` first.
// Usage: node bench/health-history.js [entries]
import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync, statSync } from "node:fs";
import { cpus, tmpdir } from "node:os";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { fileURLToPath } from "node:url";

const ENTRIES = Number(process.argv[2] ?? 1_000_000);
const NODES = 50;
const PLUGINS = 20;
const ROUND_MS = 30_000;
const ROUNDS_AT_A_TIME = 10;
const RUNS = 21;
const rounds = Math.ceil(ENTRIES / NODES / PLUGINS);
const start = Date.now() - rounds * ROUND_MS;
const data = mkdtempSync(join(tmpdir(), "outturn-bench-"));

async function startGateway() {
  const bin = fileURLToPath(new URL("../../dist/cli/main.js", import.meta.url));
  const args = [bin, "gateway", "--http", "0", "--grpc", "off", "--data", data];
  const child = spawn(process.execPath, args, { stdio: ["ignore", "ignore", "pipe"] });
  for await (const line of createInterface({ input: child.stderr })) {
    if (!line.includes('"msg":"ready"')) continue;
    child.stderr.resume();
    return { url: JSON.parse(line).urls.http, stop: () => child.kill() && once(child, "close") };
  }
  throw new Error("The gateway did not start. Run npm run build first.");
}

const keyValues = (attributes) =>
  Object.entries(attributes).map(([key, stringValue]) => ({ key, value: { stringValue } }));

/** The only RED results are the oldest, which is the worst case for a search from the newest. */
function logRecord(round, node, plugin) {
  const timestamp = new Date(start + round * ROUND_MS + node).toISOString();
  const result = {
    ...{ timestamp, pluginId: `opensearch-plugin-${plugin}`, healthCheckType: "Liveness", triggerType: "Time-Based" },
    ...{
      pingCount: 1,
      requestTimestamp: timestamp,
      responseTime: 0.004217,
      statusCode: 200,
      pluginVersion: "2.19.6.0",
    },
    ...{ responseMessage: "Alive", responseDescription: "It has no health endpoint. Evidence: loaded." },
    ...{
      indicator: round === 0 ? "RED" : "GREEN",
      dependencies: [],
      indices: [],
      customMessage: { evidence: ["loaded"] },
    },
    ...{ startupTime: timestamp, lastAlive: timestamp, lastReady: timestamp },
  };
  return { eventName: "outturn.health.result", body: { stringValue: JSON.stringify(result) } };
}

async function fill(url) {
  for (let first = 0; first < rounds; first += ROUNDS_AT_A_TIME) {
    const length = Math.min(ROUNDS_AT_A_TIME, rounds - first) * PLUGINS;
    const resourceLogs = Array.from({ length: NODES }, (_, node) => {
      const logRecords = Array.from({ length }, (_, i) =>
        logRecord(first + Math.floor(i / PLUGINS), node, i % PLUGINS),
      );
      const attributes = keyValues({ "service.name": "prod", "service.instance.id": `node-${node}` });
      return { resource: { attributes }, scopeLogs: [{ logRecords }] };
    });
    const headers = { "content-type": "application/json" };
    const response = await fetch(`${url}/v1/logs`, { method: "POST", headers, body: JSON.stringify({ resourceLogs }) });
    const answer = await response.text();
    if (answer !== "{}") throw new Error(`Results were refused: ${answer}`);
  }
}

async function measure(url, query, expected) {
  const times = [];
  for (let run = 0; run < RUNS; run++) {
    const began = performance.now();
    const { healthStatus } = await (await fetch(`${url}/api/health/logs?${query}`)).json();
    times.push(performance.now() - began);
    if (healthStatus.length !== expected) throw new Error(`?${query} gave ${healthStatus.length}, not ${expected}.`);
  }
  times.sort((a, b) => a - b);
  return {
    query,
    entries: expected,
    "median ms": +times[RUNS >> 1].toFixed(1),
    "slowest ms": +times.at(-1).toFixed(1),
  };
}

let gateway = await startGateway();
try {
  await fill(gateway.url);
  await gateway.stop();
  gateway = await startGateway();
  await fetch(`${gateway.url}/livez`);
  const one = "node=node-7&plugin=opensearch-plugin-3";
  const pages = [
    ["", 100],
    [`to=${start + (rounds >> 1) * ROUND_MS}`, 100],
    ["node=node-7", 100],
    ["plugin=opensearch-plugin-3", 100],
    [one, Math.min(100, rounds)],
    ["indicator=RED", 100],
    [`${one}&indicator=RED`, 1],
    ["node=absent", 0],
    ["limit=1000", 1000],
  ];
  const rows = [];
  for (const [query, expected] of pages) rows.push(await measure(gateway.url, query, expected));
  const entries = rounds * NODES * PLUGINS;
  const bytes = Math.round(statSync(join(data, "store.mdb")).size / entries);
  console.log(
    `${entries} entries, ${bytes} bytes each on disk. Node ${process.version}, ${cpus().length} x ${cpus()[0].model}.`,
  );
  console.table(rows);
} finally {
  await gateway.stop();
  rmSync(data, { recursive: true, force: true });
}
