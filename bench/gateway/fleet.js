// A single gateway, and three on a real broker: the CPU and the bytes in Kafka for each point, and the hand-over time.
import assert from "node:assert/strict";
import { readdirSync, statSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { startKafka } from "../../test/servers/kafka.js";
import { cpuOf, report, residentOf, SMOKE, sized } from "../measure.js";
import { startGateway } from "./parts/gateway.js";
import { exportsOf, sendRound } from "./parts/load.js";
import { startReceiver } from "./parts/receiver.js";

const SOURCES = sized(200, 4);
const SERIES = 500;
const WARM_UP = sized(3, 1);
const MEASURED = sized(3, 1);
const SLICES = sized(50, 2);
const INTERVAL_MS = sized(5000, 200);
const POINTS = SOURCES * SERIES;

const kafka = await startKafka({ fullSpeed: !SMOKE, heap: "1g" });
let fleets = 0;

function bytesIn(topic) {
  const data = join(kafka.dir, "data");
  const logs = readdirSync(data, { recursive: true }).filter((file) => file.startsWith(topic) && file.endsWith(".log"));
  return logs.reduce((sum, file) => sum + statSync(join(data, file)).size, 0);
}

/** Seconds until a gateway answers for a whole fleet of this size. */
async function untilWhole(gateway, size) {
  const began = performance.now();
  for (; ; await sleep(50)) {
    assert.ok(performance.now() - began < 120_000, "the fleet did not become whole");
    const { rows = [] } = await gateway.get("/api/query?metric=outturn.fleet.gateways&by=node");
    if (rows.length === size && rows.every(({ value }) => value === size)) return (performance.now() - began) / 1000;
  }
}

/** Every source exports once an interval, spread over it, to the gateways in turn. Size 0 is a single gateway. */
async function trial(size) {
  const receiver = await startReceiver();
  const topic = `bench${++fleets}`;
  const options = {
    interval: sized("5s", "1s"),
    sinks: { out: { type: "prometheus", url: receiver.url } },
    from: size > 0 ? { brokers: kafka.brokers, topic } : undefined,
  };
  const gateways = await Promise.all(Array.from({ length: size || 1 }, () => startGateway(options)));
  if (size > 0) await untilWhole(gateways[0], size);
  const exportOf = exportsOf({ series: SERIES });
  const readings = () => ({
    gateways: 1e6 * gateways.reduce((sum, { pid }) => sum + cpuOf(pid), 0),
    broker: 1e6 * cpuOf(kafka.pid),
    exports: bytesIn(`outturn-${topic}-exports`),
    state: bytesIn(`outturn-${topic}-state`),
  });
  let before;
  for (let round = 1; round <= WARM_UP + MEASURED; round++) {
    if (round === WARM_UP + 1) before = readings();
    for (let slice = 0; slice < SLICES; slice++) {
      const { url } = gateways[slice % gateways.length];
      const sources = SOURCES / SLICES;
      await Promise.all([sendRound(url, exportOf, sources, round, slice * sources), sleep(INTERVAL_MS / SLICES)]);
    }
  }
  const peak = Math.max(...gateways.map(({ pid }) => residentOf(pid, "VmHWM")));
  const result = Object.fromEntries(
    Object.entries(readings()).map(([name, value]) => [name, (value - before[name]) / (MEASURED * POINTS)]),
  );
  await receiver.received(WARM_UP + MEASURED, POINTS);

  if (size > 0) {
    const timed = async (change, count) => {
      const began = performance.now();
      await change();
      await untilWhole(gateways[0], count);
      assert.equal(await gateways[0].total("bench.events"), (WARM_UP + MEASURED) * POINTS);
      return (performance.now() - began) / 1000;
    };
    const add = async () => gateways.push(await startGateway(options));
    await add();
    result.join = await timed(() => {}, size + 1);
    result.leave = await timed(() => gateways.pop().stop(), size);
    await add();
    await untilWhole(gateways[0], size + 1);
    result.kill = await timed(() => gateways.pop().stop("SIGKILL"), size);
  }
  await Promise.all(gateways.map((gateway) => gateway.stop("SIGKILL")));
  receiver.close();
  return { ...result, peak };
}

const results = [];
for (const size of sized([0, 3], [0, 1]))
  results.push([size > 0 ? `fleet of ${size}` : "single gateway", await trial(size)]);
const inFleet = results.slice(1);
for (const [work, unit, key, columns] of [
  ["The gateways' CPU for each point", "µs", "gateways", results],
  ["Peak resident memory of the largest gateway", "MB", "peak", results],
  ["The broker's CPU for each point", "µs", "broker", inFleet],
  ["Written to the exports topic for each point", "bytes", "exports", inFleet],
  ["Written to the state topic for each point", "bytes", "state", inFleet],
  ["Hand-over when one more gateway joins", "s", "join", inFleet],
  ["Hand-over when it stops", "s", "leave", inFleet],
  ["Hand-over when it is killed", "s", "kill", inFleet],
]) {
  report(work, unit, Object.fromEntries(columns.map(([column, result]) => [column, result[key]])));
}
await kafka.close();
