// How long `rest_actions` takes while every node exports each five seconds.
import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import { count, median, report, sized } from "../measure.js";
import { startGateway } from "./parts/gateway.js";
import { exportsOf, sendRound } from "./parts/load.js";

const INTERVAL_MS = sized(5000, 200);
const SERIES = 50;
const SLICES = sized(50, 2);

for (const nodes of sized([100, 1000], [10])) {
  const gateway = await startGateway();
  const exportOf = exportsOf({ series: SERIES, metric: "outturn.requests" });
  await sendRound(gateway.url, exportOf, nodes, 1);
  let sending = true;
  const ingest = (async () => {
    for (let slice = 0; slice < 2 * SLICES; slice++) {
      const round = 2 + Math.floor(slice / SLICES);
      const first = ((slice % SLICES) * nodes) / SLICES;
      await Promise.all([sendRound(gateway.url, exportOf, nodes / SLICES, round, first), sleep(INTERVAL_MS / SLICES)]);
    }
    sending = false;
  })();
  const times = [];
  while (sending) {
    const began = performance.now();
    const text = await (await fetch(`${gateway.url}/_nodes/stats/rest_actions`)).text();
    times.push(performance.now() - began);
    assert.equal(Object.keys(JSON.parse(text).nodes).length, nodes);
    await sleep(250);
  }
  await ingest;
  assert.equal(await gateway.total("outturn.requests"), 3 * nodes * SERIES);
  report(`\`rest_actions\` for ${count(nodes)} nodes`, "ms", { median: median(times), slowest: Math.max(...times) });
  await gateway.stop();
}
