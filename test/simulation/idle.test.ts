import { expect, test } from "vitest";
import { gatewaySettings, incidentsSettings } from "../../packages/gateway/src/settings/index.ts";
import { cumulative, exportOf, point } from "../support/exports.ts";
import { Machine, totalsIn } from "./machine.js";
import { World } from "./world.js";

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
  expect(batches.at(-1).current.unrecorded).toMatchObject([{ metric: "outturn.node.silent", node: "a", value: 1 }]);
  expect(await batchesIn(120_000)).toBe(2);

  machine.kill(0);
  await scheduler.run(15_000);
  expect(await totals("outturn.node.silent")).toEqual({ a: 1 });
  await count(2);
});
