// A million series, and a tenth of that: memory, restart, the cost of a flush and the longest block of the event loop.
import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import { count, cpuOf, figure, report, sized, spread } from "../measure.js";
import { startGateway } from "./parts/gateway.js";
import { exportsOf, sendRound } from "./parts/load.js";
import { startReceiver } from "./parts/receiver.js";

const SERIES = 500;
const INTERVAL_MS = sized(2000, 200);
const SIZES = sized([200, 2000], [4]);
const CHANGING_SOURCES = sized(20, 2);

/** Waits until an interval passes in which the gateway has next to nothing to do. */
async function settled(gateway) {
  for (let before = -1; cpuOf(gateway.pid) - before > 0.1; await sleep(INTERVAL_MS * 1.1)) before = cpuOf(gateway.pid);
}

async function filled(sources, exportOf) {
  const gateway = await startGateway({ interval: `${INTERVAL_MS}ms` });
  const empty = await gateway.probe(true);
  for (const round of [1, 2]) await sendRound(gateway.url, exportOf, sources, round);
  await settled(gateway);
  assert.equal(await gateway.total("bench.events"), 2 * sources * SERIES);
  return { gateway, each: ((await gateway.probe(true)).bytes - empty.bytes) / (sources * SERIES) };
}

function reportMemory(work, each) {
  report({ work, ours: `${figure(each)} bytes`, target: "under 600", met: each < 600 });
}

for (const sources of SIZES) {
  const all = `${count(sources * SERIES)} series`;
  const exportOf = exportsOf({ series: SERIES });
  const { gateway, each } = await filled(sources, exportOf);
  reportMemory(`Heap and buffers for each of ${all}`, each);

  const costs = [];
  for (const round of [3, 4, 5]) {
    const before = cpuOf(gateway.pid);
    await sendRound(gateway.url, exportOf, CHANGING_SOURCES, round);
    await sleep(INTERVAL_MS * 1.1);
    costs.push((cpuOf(gateway.pid) - before) * 1000);
  }
  report({
    work: `CPU to take and flush ${count(CHANGING_SOURCES * SERIES)} changes among ${all}`,
    ours: spread(costs, "ms"),
  });

  await sendRound(gateway.url, exportOf, sources, 6);
  await gateway.stop("SIGKILL");
  const receiver = await startReceiver();
  const began = performance.now();
  const again = await startGateway({
    data: gateway.data,
    interval: sized("5s", "200ms"),
    sinks: { out: { type: "prometheus", url: receiver.url } },
  });
  const ready = (performance.now() - began) / 1000;
  assert.equal(await again.total("bench.events"), 6 * sources * SERIES);
  report({ work: `Ready after SIGKILL, with ${all}`, ours: `${figure(ready)} s`, target: "10 s", met: ready <= 10 });

  const blocks = [];
  for (const round of [7, 8, 9, 10]) {
    await again.probe();
    await sendRound(again.url, exportOf, sources, round);
    await receiver.received(round, sources * SERIES);
    blocks.push((await again.probe()).blockMs);
  }
  const work = `Longest block while all ${all} change and go to remote write`;
  report({ work, ours: spread(blocks, "ms"), target: "never over 50 ms", met: Math.max(...blocks) <= 50 });
  await again.stop("SIGKILL");
  receiver.close();
}

const { gateway, each } = await filled(SIZES[0], exportsOf({ series: SERIES, distinct: true }));
reportMemory(
  `Heap and buffers for each of ${count(SIZES[0] * SERIES)} series, if no two nodes share an attribute set`,
  each,
);
await gateway.stop("SIGKILL");
