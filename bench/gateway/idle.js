// The CPU time of a gateway to which nothing is sent: alone, and as the only one of a fleet, with all 12 partitions.
import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import { startKafka } from "../../test/servers/kafka.js";
import { cpuOf, report, residentOf, sized } from "../measure.js";
import { startGateway } from "./parts/gateway.js";
import { startReceiver } from "./parts/receiver.js";

const SETTLE_MS = sized(30_000, 0);
const MEASURED_MS = sized(60_000, 1000);

const kafka = await startKafka();
const receiver = await startReceiver();
const sinks = { out: { type: "prometheus", url: receiver.url } };
const gateways = await Promise.all([
  startGateway({ sinks }),
  startGateway({ sinks, from: { brokers: kafka.brokers, topic: "idle" } }),
]);
const isWhole = async () => "nodes" in (await gateways[1].get("/api/nodes"));
for (const began = performance.now(); !(await isWhole()); await sleep(250)) {
  assert.ok(performance.now() - began < 120_000, "the fleet did not become whole");
}
await sleep(SETTLE_MS);
const before = gateways.map(({ pid }) => cpuOf(pid));
await sleep(MEASURED_MS);
const shares = gateways.map(({ pid }, i) => (100 * (cpuOf(pid) - before[i])) / (MEASURED_MS / 1000));
assert.ok(await isWhole(), "the fleet did not stay whole");

const columns = ([alone, inFleet]) => ({ "single gateway": alone, "fleet of 1": inFleet });
report("CPU, in percent of a core", "", columns(shares));
report("Resident memory", "MB", columns(gateways.map(({ pid }) => residentOf(pid))));
await Promise.all(gateways.map((gateway) => gateway.stop("SIGKILL")));
receiver.close();
await kafka.close();
