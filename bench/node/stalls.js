// How long other traffic waits under `outturn run`, while a heavy body is read or the gateway is busy.
import assert from "node:assert/strict";
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { gzipSync } from "node:zlib";
import { encode as cborOf } from "cbor-x";
import { dump } from "js-yaml";
import { request } from "undici";
import { smileOf } from "../../test/support/smile.js";
import { exportsOf } from "../gateway/parts/load.js";
import { figure, report, scratch, sized, startCommand } from "../measure.js";

const INFLATED_MB = sized(300, 2);
const HELD_BYTES = sized(2_000_000, 50_000);
const SERIES = sized(142_000, 500);

const itemOf = (n) => ({ index: { _index: "logs", _id: `${n}`.padStart(20, "x"), result: "created", status: 201 } });
const replyOf = (items) => ({ errors: false, items: Array.from({ length: items }, (_, n) => itemOf(n)) });

function held(type, encode) {
  const items = Math.floor((1000 * HELD_BYTES) / encode(replyOf(1000)).length);
  return { items, answer: encode(replyOf(items)), answerHeaders: { "content-type": type } };
}

/** A gzip body in which `text` is repeated, and how often it is. */
function inflating(text, opening = "", closing = "") {
  const times = Math.floor(2 ** 20 / text.length);
  const parts = [gzipSync(opening), ...Array(INFLATED_MB).fill(gzipSync(text.repeat(times))), gzipSync(closing)];
  return [Buffer.concat(parts), times * INFLATED_MB];
}

const GZIP = { "content-encoding": "gzip" };
const item = JSON.stringify(itemOf(0));
const [manyItems, listed] = inflating(`,${item}`, `{"errors":false,"items":[${item}`, "]}");
const [manyLines, lines] = inflating(`{"index":{"_index":"logs"}}\n{"message":"${"x".repeat(100)}"}\n`);
const BULKS = {
  "a 2 MB YAML reply": held("application/yaml", (reply) => Buffer.from(dump(reply))),
  "a 2 MB CBOR reply": held("application/cbor", (reply) => Buffer.from(cborOf(reply))),
  "a 2 MB SMILE reply": held("application/smile", smileOf),
  "a reply that inflates to 300 MB": { items: listed + 1, answer: manyItems, answerHeaders: GZIP },
  "a request that inflates to 300 MB": { items: lines, body: manyLines, headers: GZIP, answer: '{"errors":false}' },
};

let current;
const upstream = createServer((incoming, response) => {
  const { answer = "{}", answerHeaders } = incoming.url === "/_bulk" ? current : {};
  const headers = { "content-type": "application/json", ...answerHeaders };
  incoming.resume().on("end", () => response.writeHead(200, headers).end(answer));
});
await once(upstream.listen(0, "127.0.0.1"), "listening");

const folder = scratch();
const config = {
  sidecar: {
    ...{ upstream: `http://127.0.0.1:${upstream.address().port}`, listen: 0, admin: 0, cluster: "bench", node: "n1" },
    scan: { inflatedLimit: "512mb" },
  },
  gateway: { http: 0, grpc: "off", data: join(folder, "data") },
  sinks: {},
};
writeFileSync(join(folder, "outturn.yaml"), JSON.stringify(config));
const { child, urls, stop } = await startCommand(["run", "--config", join(folder, "outturn.yaml")], {
  nodeArgs: ["--import", new URL("parts/turn-probe.js", import.meta.url).href],
  stdio: ["pipe"],
});

async function ask(url, options) {
  const { statusCode, body } = await request(url, options);
  const bytes = await body.arrayBuffer();
  assert.equal(statusCode, 200, url);
  return Buffer.from(bytes);
}

async function longestTurn() {
  child.kill("SIGUSR2");
  return Number(await once(child.stdio[3], "data"));
}

/** Sends small requests, one after another, for as long as `work` takes. */
async function during(work) {
  let working = true;
  let waitMs = 0;
  await longestTurn();
  const done = work().finally(() => {
    working = false;
  });
  while (working) {
    const began = performance.now();
    await ask(`${urls.listen}/_cat/health`);
    waitMs = Math.max(waitMs, performance.now() - began);
    await sleep(2);
  }
  await done;
  return { waitMs, turnMs: await longestTurn() };
}

async function measure(name, work) {
  const { waitMs, turnMs } = await during(work);
  report(`During ${name}`, "ms", { "slowest small request": waitMs, "longest turn of the relay": turnMs });
}

async function successfulItems() {
  const rows = `${await ask(`${urls.admin}/metrics`)}`.matchAll(/^outturn_items_total.*"success".* (\d+)$/gm);
  return [...rows].reduce((sum, [, count]) => sum + Number(count), 0);
}

// The first requests load and compile code.
await during(async () => {
  await sleep(sized(2000, 0));
  await successfulItems();
});
let expected = 0;
for (const [name, bulk] of Object.entries(BULKS)) {
  current = bulk;
  await measure(name, async () => {
    await ask(`${urls.listen}/_bulk`, { method: "POST", body: bulk.body ?? "", headers: bulk.headers });
    expected += bulk.items;
    for (let tries = 0; (await successfulItems()) !== expected; tries++) {
      assert.ok(tries < 100, `the items of ${name} were not all counted`);
      await sleep(100);
    }
  });
}

const body = exportsOf({ series: SERIES })(1, 1);
await measure(`an export of ${figure(Math.round(body.length / 1e6))} MB`, () =>
  ask(`${urls.http}/v1/metrics`, { method: "POST", headers: { "content-type": "application/x-protobuf" }, body }),
);
await measure("a wide query", async () => {
  // The answer is dropped as it comes. Putting it together would stall this process, and with it the small requests.
  const { body } = await request(`${urls.http}/api/query?metric=bench.events&by=action,status&limit=10000&step=1m`);
  let hasRows = false;
  for await (const chunk of body) hasRows ||= chunk.includes("action_");
  assert.ok(hasRows);
});
await stop();
process.exit();
