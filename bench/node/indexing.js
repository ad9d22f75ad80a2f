// Bulks of 1,000 log lines into the real node, two at a time, through the sidecar and without it.
import assert from "node:assert/strict";
import { request } from "undici";
import { startOpenSearch } from "../../test/servers/index.js";
import { cpuOf, interleaved, report, residentOf, SMOKE, sized } from "../measure.js";
import { bulkOf } from "./parts/bulks.js";
import { startSidecar } from "./parts/servers.js";

const DOCUMENTS = 1000;
const BULKS = sized(30, 2);
const WARM_UP = sized(8, 0);
const ROUNDS = sized(21, 1);
const body = bulkOf(DOCUMENTS);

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

const sides = { Outturn: () => rate(sidecar.url), direct: () => rate(node.url) };
await interleaved(WARM_UP, sides);
const before = cpuOf(sidecar.pid);
const rates = await interleaved(ROUNDS, sides);
const cpu = (1000 * (cpuOf(sidecar.pid) - before)) / (ROUNDS * BULKS);
const peak = residentOf(sidecar.pid, "VmHWM");
assert.equal(await sidecar.finish("outturn.items"), (WARM_UP + ROUNDS) * BULKS * DOCUMENTS);
await node.close();

report("Documents a second into OpenSearch", "k", rates);
report("The sidecar's CPU for each bulk", "ms", cpu);
report("Its peak resident memory", "MB", peak);
