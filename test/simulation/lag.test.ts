import { expect, test } from "vitest";
import { gatewaySettings } from "../../packages/gateway/src/settings/index.ts";
import { cumulative, exportOf, point } from "../support/exports.ts";
import { Machine, totalsIn } from "./machine.js";
import { World } from "./world.js";

const TOPIC = "otlp";

test.each([
  ["its commit is slow", (name, [request]) => name === "produce" && request.transaction, 4000, 3],
  [
    "its partition cannot be fetched",
    (name, [request]) => name === "fetch" && /exports/.test(request.topic),
    14_000,
    12,
  ],
  ["the input topic cannot be fetched", (name, [request]) => name === "fetch" && request.topic === TOPIC, 14_000, 12],
])("every gateway's answer says how long an export has waited because %s", async (_, isHeld, heldMs, seconds) => {
  const world = new World(1);
  const { scheduler, network, broker } = world;
  const settings = gatewaySettings.parse({
    interval: "500ms",
    from: { brokers: ["kafka:9092"], topic: TOPIC, partitions: 1 },
  });
  const machines = [new Machine(world, { settings }), new Machine(world, { settings })];
  async function answers() {
    const all = await scheduler.finish(Promise.all(machines.map(({ gateway }) => totalsIn(gateway, "work"))));
    return all.map(({ totals, headers }) => [totals.a, Number(headers["outturn-lag-seconds"])]);
  }
  function send(total) {
    const value = Buffer.from(exportOf("a", cumulative("work", point(0, total, total))));
    broker.produce({ topic: TOPIC, batches: new Map([[0, [{ key: null, value }]]]) }, scheduler.date);
  }

  await scheduler.run(3000);
  network.delayOf = (name, args) => (isHeld(name, args) ? heldMs : 0);
  // The fetches that are already waiting take this one.
  send(1);
  await scheduler.run(200);
  send(2);
  await scheduler.run(seconds * 1000);
  for (const [total, lag] of await answers()) {
    expect(total).not.toBe(2);
    expect(lag).toBeGreaterThanOrEqual(seconds);
    expect(lag).toBeLessThan(seconds + 1);
  }

  network.delayOf = () => 0;
  await scheduler.run(15_000);
  expect(await answers()).toEqual(machines.map(() => [2, 0]));
});
