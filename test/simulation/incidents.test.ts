import { expect, test } from "vitest";
import { gatewaySettings } from "../../packages/gateway/src/settings/index.ts";
import { cumulative, exportOf, gauge, point } from "../support/exports.ts";
import { Machine } from "./machine.js";
import { World } from "./world.js";

const NODES = ["a", "b", "c", "d"];
const FAILURE = { level: "item", action: "bulk_action", index: "orders", cause: "field_limit" };

test("in a fleet, a fault is told once when it opens and once when it closes, though each gateway is killed", async () => {
  const world = new World(1);
  const { scheduler } = world;
  const told = new Map();
  async function send({ records, incidents = [] }) {
    for (const record of [...records, ...incidents]) if (record.type === "incident") told.set(record.id, record);
  }
  const sink = {
    name: "pager",
    type: "module",
    sink: { send },
    incidents: true,
    timeout: 1000,
    filter: (batch) => batch,
  };
  const settings = gatewaySettings.parse({ from: { brokers: ["kafka:9092"], topic: "otlp", partitions: 2 } });
  const machines = [1, 2].map(() => new Machine(world, { settings, sinksFor: () => [sink] }));
  let [time, failed] = [0, 0];
  async function live(seconds, failures) {
    for (const end = time + seconds; time < end; time += 5) {
      failed += failures;
      const counts = cumulative("outturn.failures", point(0, time, failed, FAILURE));
      const heartbeat = gauge("outturn.node.export_interval", point(0, time, 5));
      const body = Buffer.concat(NODES.map((node) => exportOf(node, counts, heartbeat)));
      for (const { gateway } of machines) gateway?.backend.ingest(body).catch(() => {});
      await scheduler.run(5000);
    }
  }

  await live(20, 0);
  await live(10, 1);
  expect([...told.values()]).toMatchObject([{ notice: "opened" }]);
  for (const machine of machines) {
    machine.kill(30_000);
    await live(50, 1);
  }
  await live(110, 0);
  const [opened, ...rest] = [...told.values()];
  expect(rest).toMatchObject([{ notice: "closed", incident: { id: opened.incident.id } }]);
  expect(rest[0].incident.via.toSorted()).toEqual(NODES);
  // What a killed gateway had counted and not yet handed to the owner is missing from the incident.
  expect(rest[0].incident.count).toBeLessThanOrEqual(failed * NODES.length);
  expect(rest[0].incident.count).toBeGreaterThanOrEqual((failed - 2) * NODES.length);
});
