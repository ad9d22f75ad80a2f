// Nodes that report once and vanish. They stay listed for an hour, so the ledger runs here, on a clock of its own.
import assert from "node:assert/strict";
import { statSync } from "node:fs";
import { join } from "node:path";
import { JournalPartition } from "../../dist/gateway/partition/journal-partition.js";
import { gatewaySettings } from "../../dist/gateway/settings/index.js";
import { openStore } from "../../dist/gateway/store/lmdb-store.js";
import { OwnMetrics } from "../../dist/gateway/telemetry/own-metrics.js";
import { systemClock } from "../../dist/runtime/index.js";
import { count, report, residentOf, scratch, sized } from "../measure.js";
import { exportsOf } from "./parts/load.js";

const SERIES = 50;
const AN_HOUR = sized(250, 5);
const CHURNED = sized(10_000, 50);
let now = Date.now();
// No timer fires, since the benchmark takes the checkpoints.
const clock = {
  ...systemClock,
  now: () => now,
  after: (delayMs, callback) => (delayMs === 0 ? systemClock.after(0, callback) : () => {}),
};
const open = async (data) =>
  JournalPartition.open(await openStore(data), {
    ...gatewaySettings.parse({ data }),
    ...{ processors: [], sinks: [], ownMetrics: new OwnMetrics("bench"), log: console, clock, random: Math.random },
  });
const partition = await open(scratch());
const exportOf = exportsOf({ series: SERIES });

let sent = 0;
async function churnUpTo(nodes) {
  while (sent < nodes) {
    await Promise.all(Array.from({ length: AN_HOUR }, () => partition.ingest(exportOf(sent++, 1))));
    await partition.checkpoint();
    now += 3_700_000;
  }
  await partition.checkpoint();
  report(`Resident memory after ${count(nodes)} nodes that reported once`, "MB", residentOf(process.pid));
}

for (const share of [0.1, 0.5, 1]) await churnUpTo(share * CHURNED);
assert.equal((await partition.select({ metric: "bench.events", by: [], where: [] }))[0].value, sent * SERIES);
await partition.close();

// Streams are kept for seven days, so only weeks can show where the store stops growing.
const NODES = 20;
const STEPS_A_DAY = sized(288, 2);
const data = scratch();
const ageing = await open(data);
for (let step = 1; step <= 20 * STEPS_A_DAY; step++) {
  const first = Math.floor(step / 12);
  await Promise.all(Array.from({ length: NODES }, (_, node) => ageing.ingest(exportOf(first + node, step))));
  await ageing.checkpoint();
  now += 86_400_000 / STEPS_A_DAY;
  if (step % (10 * STEPS_A_DAY) > 0) continue;
  report(`The store after ${step / STEPS_A_DAY} days`, "MB", statSync(join(data, "store.mdb")).size / 2 ** 20);
}
await ageing.close();
