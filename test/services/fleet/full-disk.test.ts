import { execFileSync } from "node:child_process";
import { expect, inject, test } from "vitest";
import { buildRelease } from "../../servers/index.js";
import { cumulative, exportOf, point } from "../../support/exports.ts";
import { fleetOn, post, SLOWLY, whole } from "./fleet.ts";

const NODES = ["a", "b", "c", "d", "e", "f"];

/** A limit on the size of a process's files fails its writes as a full disk does, and needs no privileges. */
function limitFiles({ child }, bytes) {
  execFileSync("prlimit", ["--pid", String(child.pid), `--fsize=${bytes}:`]);
}

async function count(to, value, ...readers) {
  const body = Buffer.concat(NODES.map((node) => exportOf(node, cumulative("outturn.items", point(0, value, value)))));
  await expect.poll(async () => (await post(to, body)).status, SLOWLY).toBe(200);
  const totals = Object.fromEntries(NODES.map((node) => [node, value]));
  for (const reader of readers) await expect.poll(() => reader.by("outturn.items", "node"), SLOWLY).toEqual(totals);
}

test.each(["this release", "the last release"])(
  "a gateway with a full disk hands its partitions over and takes them back, under a leader of %s",
  async (release) => {
    const isMixed = release === "the last release";
    const fleet = fleetOn(inject("servers").kafka);
    const leader = await fleet.start(isMixed ? { main: (await buildRelease()).main } : {});
    await whole(leader);
    const full = await fleet.start();
    await whole(leader, full);
    await count(leader, 1, full);

    limitFiles(full, 4096);
    await expect.poll(async () => (await full.ask("/readyz")).status, SLOWLY).toBe(503);
    expect(await (await full.ask("/readyz")).text()).toMatch(/disk is full/);
    await count(full, 2, leader, ...(isMixed ? [] : [full]));

    limitFiles(full, "unlimited");
    await expect.poll(async () => (await full.ask("/readyz")).status, SLOWLY).toBe(200);
    const serving = () => leader.by("outturn.fleet.owned_partitions", "node", "&where=state:serving");
    await expect.poll(async () => Object.values(await serving()), SLOWLY).toEqual([2, 2]);
    await count(full, 3, leader, full);
    expect((await full.ask("/api/nodes")).headers.get("outturn-lag-seconds")).toMatch(/^\d+(\.\d)?$/);
    expect(await full.stop()).toBe(0);
  },
);
