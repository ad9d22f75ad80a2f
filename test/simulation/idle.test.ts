import { expect, test } from "vitest";
import { gatewaySettings, incidentsSettings } from "../../packages/gateway/src/settings/index.ts";
import { cumulative, exportOf, gauge, point } from "../support/exports.ts";
import { Machine, totalsIn } from "./machine.js";
import { World } from "./world.js";

async function silenceIn(snapshot) {
  const found = [];
  for await (const page of snapshot.series())
    found.push(...page.filter(({ metric }) => metric === "outturn.node.silent"));
  return found;
}

test("a partition without a live node commits once a minute, and at once when there is news", async () => {
  const world = new World(1);
  const { scheduler } = world;
  const batches = [];
  const send = async (batch) => void (batch.partition && batches.push(batch));
  const named = {
    name: "all",
    type: "module",
    sink: { everySeries: true, send },
    timeout: 1000,
    filter: (batch) => batch,
  };
  const settings = gatewaySettings.parse({ from: { brokers: ["kafka:9092"], topic: "otlp", partitions: 1 } });
  // An open incident is news, and this node falls silent.
  const incidents = incidentsSettings.parse({ ignore: [{ cause: "node_silent" }] });
  const machine = new Machine(world, { settings, incidents, sinksFor: () => [named] });
  const totals = async (metric) => (await scheduler.finish(totalsIn(machine.gateway, metric))).totals;
  async function batchesIn(ms) {
    batches.length = 0;
    await scheduler.run(ms);
    return batches.length;
  }
  async function count(total) {
    await scheduler.finish(machine.gateway.backend.ingest(exportOf("a", cumulative("work", point(0, total, total)))));
    await scheduler.run(settings.interval + 500);
    expect(await totals("work")).toEqual({ a: total });
  }

  await scheduler.run(1000);
  expect(await batchesIn(120_000)).toBe(2);
  await count(1);
  expect(await batchesIn(60_000)).toBe(12);
  // A node whose interval is not known falls silent after three minutes.
  await scheduler.run(120_000);
  expect(await scheduler.finish(silenceIn(batches.at(-1).current))).toMatchObject([
    { metric: "outturn.node.silent", node: "a", value: 1 },
  ]);
  expect(await batchesIn(120_000)).toBe(2);

  machine.kill(0);
  await scheduler.run(15_000);
  expect(await totals("outturn.node.silent")).toEqual({ a: 1 });
  await count(2);
});

test("a fault in the first export after a long quiet is an incident at the sink within ten seconds", async () => {
  const world = new World(1);
  const { scheduler } = world;
  const opened = new Set();
  async function send({ records, incidents = [] }) {
    for (const { notice, incident } of [...records, ...incidents])
      if (notice === "opened") opened.add(incident.cluster);
  }
  const sink = { name: "pager", type: "module", sink: { send }, incidents: true, timeout: 1000, filter: (all) => all };
  const settings = gatewaySettings.parse({ from: { brokers: ["kafka:9092"], topic: "otlp", partitions: 2 } });
  const [machine] = [1, 2].map(() => new Machine(world, { settings, sinksFor: () => [sink] }));
  const failure = { level: "item", action: "bulk_action", index: "orders", cause: "field_limit" };
  // Each round meets the checkpoints and the fetches at another moment.
  for (const cluster of ["a", "b", "c", "d", "e"]) {
    await scheduler.run(61_000);
    const time = scheduler.now / 1000;
    const counts = cumulative("outturn.failures", point(time - 1, time, 5, failure));
    const heartbeat = gauge("outturn.node.export_interval", point(time - 1, time, 5));
    const body = exportOf({ "service.name": cluster, "service.instance.id": "n1" }, counts, heartbeat);
    await scheduler.finish(machine.gateway.backend.ingest(body));
    await scheduler.run(10_000);
    expect(opened).toContain(cluster);
  }
});
