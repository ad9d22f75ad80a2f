// A small search through each proxy, from wrk on 32 connections. Also the sidecar's memory and its start.
import assert from "node:assert/strict";
import { fileURLToPath } from "node:url";
import { runTool } from "../../test/servers/tools.js";
import { cpuOf, figure, interleaved, median, report, residentOf, sized, spread, startCommand } from "../measure.js";
import { needs, startNginxProxy, startServer, startSidecar, startUpstream } from "./parts/servers.js";

const WARM_UP = sized(2, 0);
const ROUNDS = sized(9, 1);
const SECONDS = sized(2, 1);
const STARTS = sized(7, 1);
const CONNECTIONS = 32;

needs("nginx", "wrk");
const upstream = (await startUpstream()).url;
const startPart = (file) =>
  startServer((port) => [process.execPath, fileURLToPath(new URL(`parts/${file}`, import.meta.url)), port, upstream]);
const proxies = {
  ours: await startSidecar(upstream),
  nginx: await startNginxProxy(upstream),
  fastify: await startPart("fastify-proxy.js"),
  bare: await startPart("bare-relay.js"),
};

const answered = { ours: 0, nginx: 0, fastify: 0, bare: 0 };
async function microseconds(side) {
  const { pid, url } = proxies[side];
  const before = cpuOf(pid);
  const output = await runTool("wrk", ["-t1", `-c${CONNECTIONS}`, `-d${SECONDS}s`, `${url}/logs/_search`]);
  assert.doesNotMatch(output, /Non-2xx|Socket errors/);
  const requests = Number(/(\d+) requests in/.exec(output)[1]);
  answered[side] += requests;
  return (1e6 * (cpuOf(pid) - before)) / requests;
}
const sides = Object.fromEntries(Object.keys(proxies).map((side) => [side, () => microseconds(side)]));
await interleaved(WARM_UP, sides);
const { ours, nginx, fastify, bare } = await interleaved(ROUNDS, sides);
const peak = residentOf(proxies.ours.pid, "VmHWM");

const starts = [];
for (let run = 0; run < STARTS; run++) {
  const began = performance.now();
  const sidecar = await startCommand([...proxies.ours.args, "--node", "starting"]);
  starts.push(performance.now() - began);
  await sidecar.stop();
}
// wrk leaves up to one request unanswered on each connection, and those are counted too.
const beyond = (await proxies.ours.finish("outturn.requests")) - answered.ours;
assert.ok(beyond >= 0 && beyond <= (WARM_UP + ROUNDS) * CONNECTIONS, `The sidecar counted ${beyond} more than wrk.`);

const row = { work: "CPU to relay and count a small request", ours: spread(ours, "µs") };
const overNginx = median(ours) / median(nginx);
const underFastify = median(fastify) / median(ours);
report({
  ...row,
  peer: `nginx ${spread(nginx, "µs")}: ${figure(overNginx)}x its CPU`,
  target: "at most 3x",
  met: overNginx <= 3,
});
report({
  ...row,
  peer: `@fastify/http-proxy ${spread(fastify, "µs")}: ${figure(underFastify)}x less`,
  target: "4x less",
  met: underFastify >= 4,
});
report({
  ...row,
  peer: `a Node relay that reads nothing ${spread(bare, "µs")}: ${figure(median(ours) / median(bare))}x its CPU`,
});
report({
  work: "Peak resident memory under that load",
  ours: `${figure(peak)} MB`,
  target: "under 90 MB",
  met: peak < 90,
});
report({ work: "From start to ready", ours: spread(starts, "ms"), target: "under 500 ms", met: median(starts) < 500 });
