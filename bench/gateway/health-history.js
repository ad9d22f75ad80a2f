// How long a page of the health history takes with a million entries stored, and with a tenth of that.
import assert from "node:assert/strict";
import { statSync } from "node:fs";
import { join } from "node:path";
import { count, mapValues, median, report, sized } from "../measure.js";
import { startGateway } from "./parts/gateway.js";

const PAGE = sized(100, 5);
const NODES = sized(50, 10);
const PLUGINS = 20;
const ROUND_MS = 30_000;
const ROUNDS_AT_A_TIME = 10;
const RUNS = sized(21, 1);
const start = Date.now() - 1000 * ROUND_MS;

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

async function fill(url, rounds) {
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

async function timesOf(gateway, query) {
  const times = [];
  for (let run = 0; run < RUNS; run++) {
    const began = performance.now();
    assert.equal((await gateway.get(`/api/health/logs?limit=${PAGE}&${query}`)).healthStatus.length, PAGE);
    times.push(performance.now() - began);
  }
  return times;
}

const results = {};
for (const rounds of sized([100, 1000], [10])) {
  const filled = await startGateway();
  await fill(filled.url, rounds);
  await filled.stop();
  const gateway = await startGateway({ data: filled.data });
  const node = "node=node-7";
  const plugin = "plugin=opensearch-plugin-3";
  const pages = [];
  for (const query of [
    "",
    `to=${start + (rounds / 2) * ROUND_MS}`,
    node,
    plugin,
    `${node}&${plugin}`,
    "indicator=RED",
  ]) {
    pages.push(await timesOf(gateway, query));
  }
  const entries = rounds * NODES * PLUGINS;
  const size = statSync(join(filled.data, "store.mdb")).size / entries;
  results[`${count(entries)} results`] = { time: Math.max(...pages.map(median)), size };
  await gateway.stop();
}
report(
  `A page of ${PAGE}, by the slowest of six filters`,
  "ms",
  mapValues(results, ({ time }) => time),
);
report(
  "On disk for each result",
  "bytes",
  mapValues(results, ({ size }) => size),
);
