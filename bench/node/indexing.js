// Bulks of 1,000 log lines into the real node, two at a time, through the sidecar and without it.
import assert from "node:assert/strict";
import { request } from "undici";
import { startOpenSearch } from "../../test/servers/index.js";
import { cpuOf, figure, interleaved, median, report, residentOf, SMOKE, sized, spread } from "../measure.js";
import { startSidecar } from "./parts/servers.js";

const DOCUMENTS = 1000;
const BULKS = sized(30, 2);
const WARM_UP = sized(10, 0);
const ROUNDS = sized(61, 1);
const line = (_, i) =>
  `{"index":{}}\n${JSON.stringify({ time: 1_800_000_000_000 + i, host: `web-${i % 40}`, status: 200 + (i % 5), message: `GET /products/${i * 7919} answered in ${i % 97} ms for a customer in region ${i % 13}` })}\n`;
const body = Buffer.from(Array.from({ length: DOCUMENTS }, line).join(""));

const node = await startOpenSearch({ fullSpeed: !SMOKE });
const sidecar = await startSidecar(node.url);

/** Thousands of documents a second, into a fresh index. */
async function rate(url) {
  await fetch(`${node.url}/logs`, { method: "PUT" });
  let left = BULKS;
  const sender = async () => {
    while (left-- > 0)
      await (
        await request(`${url}/logs/_bulk`, {
          method: "POST",
          headers: { "content-type": "application/x-ndjson" },
          body,
        })
      ).body.arrayBuffer();
  };
  const began = performance.now();
  await Promise.all([sender(), sender()]);
  const took = performance.now() - began;
  await fetch(`${node.url}/logs/_refresh`);
  assert.equal((await (await fetch(`${node.url}/logs/_count`)).json()).count, BULKS * DOCUMENTS);
  await fetch(`${node.url}/logs`, { method: "DELETE" });
  return (BULKS * DOCUMENTS) / took;
}

const sides = { ours: () => rate(sidecar.url), direct: () => rate(node.url) };
await interleaved(WARM_UP, sides);
const before = cpuOf(sidecar.pid);
const { ours, direct } = await interleaved(ROUNDS, sides);
const cpu = (1000 * (cpuOf(sidecar.pid) - before)) / (ROUNDS * BULKS);
const peak = residentOf(sidecar.pid, "VmHWM");
assert.equal(await sidecar.finish("outturn.items"), (WARM_UP + ROUNDS) * BULKS * DOCUMENTS);
await node.close();

const share = 100 * median(ours.map((value, round) => value / direct[round]));
report({
  work: "Documents a second into OpenSearch",
  ours: `${spread(ours, "k")}, at ${figure(cpu)} ms of CPU a bulk`,
  peer: `direct ${spread(direct, "k")}: ${figure(share)}%`,
  target: "95%",
  met: share >= 95,
});
report({
  work: "Peak resident memory under that load",
  ours: `${figure(peak)} MB`,
  target: "under 90 MB",
  met: peak < 90,
});
