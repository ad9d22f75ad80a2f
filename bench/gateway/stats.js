// How long `rest_actions` takes while every node exports each five seconds.
import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import { median, report, spread } from "../measure.js";
import { startGateway } from "./parts/gateway.js";
import { exportsOf, sendRound } from "./parts/load.js";

const [SERIES, SLICES] = [50, 50];

for (const nodes of [100, 1000]) {
  const gateway = await startGateway();
  const exportOf = exportsOf({ series: SERIES, metric: "outturn.requests" });
  await sendRound(gateway.url, exportOf, nodes, 1);
  let sending = true;
  const ingest = (async () => {
    for (let slice = 0; slice < 3 * SLICES; slice++) {
      const [round, first] = [2 + Math.floor(slice / SLICES), ((slice % SLICES) * nodes) / SLICES];
      await Promise.all([sendRound(gateway.url, exportOf, nodes / SLICES, round, first), sleep(5000 / SLICES)]);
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
  assert.equal(await gateway.total("outturn.requests"), 4 * nodes * SERIES);
  const work = `\`rest_actions\` for ${nodes.toLocaleString("en-US")} nodes of ${SERIES} series, during ingest`;
  report({ work, ours: spread(times, "ms"), target: "median under 100 ms", met: median(times) < 100 });
  await gateway.stop();
}
