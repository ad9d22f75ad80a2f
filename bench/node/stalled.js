// A healthy index's throughput through a sidecar that holds most of its 8 MB for a stalled one, and through one that does not.
import assert from "node:assert/strict";
import { once } from "node:events";
import { createServer } from "node:http";
import { setTimeout as sleep } from "node:timers/promises";
import { request } from "undici";
import { interleaved, report, scratchFile, sized, startCommand } from "../measure.js";

const SUCCESS_TIMEOUT_MS = sized(10_000, 500);
const ROUNDS = sized(5, 1);
const SENDERS = 4;
const BULKS = sized(60, 5);
const body = `{"index":{}}\n${JSON.stringify({ text: "x".repeat(50_000) })}\n`;
// A stand-in node, whose writes take 5 ms, or for ever.
const upstream = createServer((incoming, response) => {
  const answer = () =>
    response.setHeader("content-type", "application/json").end('{"errors":false,"items":[{"index":{"status":201}}]}');
  incoming.resume().on("end", () => incoming.url === "/stalled/_bulk" || setTimeout(answer, 5));
});
await once(upstream.listen(0, "127.0.0.1"), "listening");

const config = scratchFile(
  "outturn.yaml",
  JSON.stringify({ sidecar: { pressure: { successTimeout: `${SUCCESS_TIMEOUT_MS}ms` } } }),
);
const args = [
  "sidecar",
  "--config",
  config,
  "--upstream",
  `http://127.0.0.1:${upstream.address().port}`,
  "--listen",
  "0",
  "--admin",
  "off",
  "--pressure",
  "enforce",
  "--pressure-limit",
  "8mb",
];
const [burdened, free] = await Promise.all([startCommand(args), startCommand(args)]);
async function bulk({ urls }, index) {
  const reply = await request(`${urls.listen}/${index}/_bulk`, {
    method: "POST",
    headers: { "content-type": "application/x-ndjson" },
    body,
  });
  return (await reply.body.json()).items[0].index.status;
}

const stall = () => bulk(burdened, "stalled").catch(() => {});
for (let i = 0; i < 125; i++) stall();
// Wait past successTimeout. A shard is judged only when it next outgrows its limit.
await sleep(SUCCESS_TIMEOUT_MS + 2000);
for (let more = 0; (await Promise.race([stall(), sleep(100)])) !== 429; more++) {
  assert.ok(more < 40, "the stalled index was never refused");
}

async function rate(sidecar) {
  const began = performance.now();
  const sender = async () => {
    for (let i = 0; i < BULKS; i++) assert.equal(await bulk(sidecar, "healthy"), 201);
  };
  await Promise.all(Array.from({ length: SENDERS }, sender));
  return (1000 * SENDERS * BULKS) / (performance.now() - began);
}
const rates = await interleaved(ROUNDS, { Outturn: () => rate(burdened), "with no index stalled": () => rate(free) });
report("Bulks a second for a healthy index, beside a stalled one", "", rates);
process.exit();
