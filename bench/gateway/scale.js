// A million series, and a tenth of that: the cost of a few changes, a restart, and the longest block of the event loop.
import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import { count, cpuOf, mapValues, median, report, residentOf, sized } from "../measure.js";
import { startGateway } from "./parts/gateway.js";
import { exportsOf, sendRound } from "./parts/load.js";
import { startReceiver } from "./parts/receiver.js";

const SERIES = 500;
const INTERVAL_MS = sized(2000, 200);
const CHANGING_SOURCES = sized(20, 2);
const interval = `${INTERVAL_MS}ms`;
const exportOf = exportsOf({ series: SERIES });

/** Waits until an interval passes in which the gateway has next to nothing to do. */
async function settled(gateway) {
  for (let before = -1; cpuOf(gateway.pid) - before > 0.1; await sleep(INTERVAL_MS * 1.1)) before = cpuOf(gateway.pid);
}

async function measure(sources) {
  const gateway = await startGateway({ interval });
  for (const round of [1, 2]) await sendRound(gateway.url, exportOf, sources, round);
  await settled(gateway);
  const costs = [];
  for (const round of [3, 4, 5]) {
    const before = cpuOf(gateway.pid);
    await sendRound(gateway.url, exportOf, CHANGING_SOURCES, round);
    await sleep(INTERVAL_MS * 1.1);
    costs.push((cpuOf(gateway.pid) - before) * 1000);
  }

  await sendRound(gateway.url, exportOf, sources, 6);
  await gateway.stop("SIGKILL");
  const receiver = await startReceiver();
  const sinks = { out: { type: "prometheus", url: receiver.url } };
  const began = performance.now();
  const again = await startGateway({ data: gateway.data, interval, sinks, probed: true });
  const ready = (performance.now() - began) / 1000;
  assert.equal(await again.total("bench.events"), 6 * sources * SERIES);

  await again.longestBlock();
  for (const round of [7, 8]) {
    await sendRound(again.url, exportOf, sources, round);
    await receiver.received(round, sources * SERIES);
  }
  const result = {
    cost: median(costs),
    ready,
    block: await again.longestBlock(),
    peak: residentOf(again.pid, "VmHWM"),
  };
  await again.stop("SIGKILL");
  receiver.close();
  return result;
}

const results = {};
for (const sources of sized([200, 2000], [4])) results[`${count(sources * SERIES)} series`] = await measure(sources);
for (const [work, unit, key] of [
  [`CPU to take and store ${count(CHANGING_SOURCES * SERIES)} changes`, "ms", "cost"],
  ["Ready after SIGKILL", "s", "ready"],
  ["Longest block of the event loop, while all series then change", "ms", "block"],
  ["Peak resident memory since that restart", "MB", "peak"],
]) {
  report(
    work,
    unit,
    mapValues(results, (result) => result[key]),
  );
}
