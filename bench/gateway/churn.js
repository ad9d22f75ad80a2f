// Nodes that report once and vanish. They stay listed for an hour, so the ledger runs here, on a clock of its own.
import assert from "node:assert/strict";
import { OwnMetrics } from "../../dist/gateway/own-metrics.js";
import { openPartition } from "../../dist/gateway/partition.js";
import { gatewaySettings } from "../../dist/gateway/settings.js";
import { figure, report, scratch } from "../measure.js";
import { exportsOf } from "./parts/load.js";

const [SERIES, AN_HOUR] = [50, 250];
let now = Date.now();
const partition = await openPartition({
  ...gatewaySettings.parse({ data: scratch() }),
  ...{ processors: [], sinks: [], ownMetrics: new OwnMetrics("bench"), log: console, clock: () => now },
});
const exportOf = exportsOf({ series: SERIES });

let sent = 0;
async function megabytesAfter(nodes) {
  while (sent < nodes) {
    await Promise.all(Array.from({ length: AN_HOUR }, () => partition.ingest(exportOf(sent++, 1))));
    await partition.checkpoint();
    now += 3_700_000;
  }
  await partition.checkpoint();
  for (const _ of [1, 2]) globalThis.gc();
  const { heapUsed, external } = process.memoryUsage();
  return (heapUsed + external) / 2 ** 20;
}

const [tenth, full] = [await megabytesAfter(1000), await megabytesAfter(10_000)];
assert.equal((await partition.select({ metric: "bench.events", by: [], where: [] }))[0].value, sent * SERIES);
await partition.close();
report({
  work: "Heap and buffers after 1,000 and after 10,000 short-lived nodes",
  ours: `${figure(tenth)} MB, ${figure(full)} MB`,
  target: "flat, within 10%",
  met: full < tenth * 1.1,
});
