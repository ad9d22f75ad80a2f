// An upgrade replaces one gateway at a time, and may be rolled back. So partitions pass between releases both ways.
import { expect, inject, test } from "vitest";
import { buildRelease } from "../../servers/index.js";
import { cumulative, exportOf, point } from "../../support/exports.ts";
import { fleetOn, post, SLOWLY, whole } from "./fleet.ts";

const NODES = ["a", "b", "c", "d", "e", "f"];

test("a released gateway and a new one share a fleet, and restore each other's state from Kafka and from one cache", async () => {
  const { main } = await buildRelease();
  const fleet = fleetOn(inject("servers").kafka);
  let rounds = 0;

  /** Each round is a new run of every node, so a total is right only if all earlier rounds were restored. */
  async function count(...gateways) {
    await whole(...gateways);
    rounds++;
    const run = cumulative("outturn.items", point(10 * rounds, 10 * rounds + 1, 7));
    const body = Buffer.concat(NODES.map((node) => exportOf(node, run)));
    await expect.poll(async () => (await post(gateways[0], body)).status, SLOWLY).toBe(200);
    const totals = Object.fromEntries(NODES.map((node) => [node, 7 * rounds]));
    for (const gateway of gateways)
      await expect.poll(() => gateway.by("outturn.items", "node"), SLOWLY).toEqual(totals);
  }

  const released = await fleet.start({ main });
  await count(released);
  const upgraded = await fleet.start();
  await count(released, upgraded);
  await count(upgraded, released);
  expect(await released.stop()).toBe(0);
  await count(upgraded);
  expect(await upgraded.stop()).toBe(0);

  const rolledBack = await fleet.start({ main, cwd: upgraded.cwd });
  await count(rolledBack);
  expect(await rolledBack.stop()).toBe(0);
  const upgradedAgain = await fleet.start({ cwd: upgraded.cwd });
  await count(upgradedAgain);
  expect(await upgradedAgain.stop()).toBe(0);

  // With no cache, it reads a changelog in which the two releases took turns.
  const restored = await fleet.start();
  await count(restored);
  for (const { stderr } of [rolledBack, upgradedAgain, restored]) expect(stderr).not.toMatch(/made anew|torn/);
});
