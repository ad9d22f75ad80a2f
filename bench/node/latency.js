// The 99th percentile at a steady 1,000 requests a second, which go out whether or not earlier ones are answered.
import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import { Pool } from "undici";
import { interleaved, report, sized } from "../measure.js";
import { startSidecar, startUpstream } from "./parts/servers.js";

const REQUESTS = sized(2000, 100);
const WARM_UP = sized(2, 0);
const ROUNDS = sized(5, 1);
const upstream = await startUpstream();
const sidecar = await startSidecar(upstream);
const pools = [new Pool(sidecar.url), new Pool(upstream)];

async function percentile(pool) {
  const timed = async () => {
    const began = performance.now();
    const { statusCode, body } = await pool.request({ method: "GET", path: "/logs/_search" });
    await body.dump();
    assert.equal(statusCode, 200);
    return performance.now() - began;
  };
  const times = [];
  for (const began = performance.now(); times.length < REQUESTS; await sleep(1)) {
    while (times.length < Math.min(REQUESTS, performance.now() - began)) times.push(timed());
  }
  return (await Promise.all(times)).sort((a, b) => a - b)[REQUESTS * 0.99];
}

const sides = { Outturn: () => percentile(pools[0]), direct: () => percentile(pools[1]) };
await interleaved(WARM_UP, sides);
const times = await interleaved(ROUNDS, sides);
await Promise.all(pools.map((pool) => pool.close()));
assert.equal(await sidecar.finish("outturn.requests"), (WARM_UP + ROUNDS) * REQUESTS);
report("The 99th percentile at 1,000 requests a second", "ms", times);
