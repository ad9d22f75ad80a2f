// One, two and three gateways on a real broker: the CPU and the bytes in Kafka for each point, and the hand-over time.
import assert from "node:assert/strict";
import { readdirSync, statSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { startKafka } from "../../test/servers/kafka.js";
import { cpuOf, interleaved, report, SMOKE, sized, spread } from "../measure.js";
import { startGateway } from "./parts/gateway.js";
import { exportsOf, sendRound } from "./parts/load.js";
import { startReceiver } from "./parts/receiver.js";

const SOURCES = sized(200, 4);
const SERIES = 500;
const WARM_UP = sized(3, 1);
const MEASURED = sized(4, 1);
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
  return result;
}

const sizes = sized([0, 1, 2, 3], [0, 1]);
const largest = sizes.at(-1);
const results = await interleaved(sized(3, 1), Object.fromEntries(sizes.map((size) => [size, () => trial(size)])));
const of = (size, name, unit) =>
  spread(
    results[size].map((result) => result[name]),
    unit,
  );
report({ work: "CPU for each point, single gateway", ours: of(0, "gateways", "µs") });
for (const size of sizes.slice(1)) {
  const ours = `gateways ${of(size, "gateways", "µs")}, broker ${of(size, "broker", "µs")}`;
  report({ work: `CPU for each point, fleet of ${size}`, ours });
}
report({
  work: "Written to Kafka for each point",
  ours: `exports ${of(largest, "exports", "bytes")}, state ${of(largest, "state", "bytes")}`,
});
for (const size of sizes.slice(1)) {
  const ours = `joins ${of(size, "join", "s")}, stops ${of(size, "leave", "s")}, is killed ${of(size, "kill", "s")}`;
  report({ work: `Hand-over when a gateway beside ${size}`, ours });
}
await kafka.close();
