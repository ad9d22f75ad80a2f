// A partition on the gateway's steady clock, on a host whose clock the test steps.
import { systemClock } from "@outturn/runtime";
import { describe, expect, test } from "vitest";
import { cumulative, exportOf, gauge, point } from "../../../../test/support/exports.ts";
import { testPartition } from "../../../../test/support/partition.ts";
import { SteadyClock } from "../time/steady-clock.ts";
import { DAY, HOUR, MINUTE } from "../time/units.ts";

const START = 1_800_000_000_000;

/** `truth` is the real date, and `error` how far the host is ahead of it. `released` runs on the host's own clock. */
async function scene({ error = 0, partition = undefined, released = false } = {}) {
  const world = { truth: START, error, boot: 1, sent: 0, released, logged: [] };
  const host = {
    now: () => world.truth + world.error,
    elapsed: () => world.truth - START,
    after: (delayMs, callback) => (delayMs === 0 ? systemClock.after(0, callback) : () => {}),
  };
  const note = (_, message) => world.logged.push(message);
  const uptime = () => ({ boot: String(world.boot), ms: host.elapsed() });
  const open = (mark) => new SteadyClock(host, { info: note, warn: note }, mark, uptime);
  let steady = open();
  const clock = {
    ...host,
    now: () => (world.released ? host : steady).now(),
    get steppedMs() {
      return steady.steppedMs;
    },
  };
  const rig = await testPartition({ now: START + error, clock, partition });
  return Object.assign(world, {
    rig,
    /** A node that counts 10 every five seconds. */
    async run(seconds) {
      for (let left = seconds; left > 0; left -= 5) {
        world.truth += 5000;
        world.sent += 10;
        const time = (world.truth - START) / 1000;
        const beat = gauge("outturn.node.export_interval", point(undefined, time, 5));
        const request = exportOf("n1", cumulative("m", point(0, time, world.sent)), beat);
        await (partition === undefined ? rig.partition.ingest(request) : rig.partition.take(request, world.sent));
        await rig.partition.checkpoint();
      }
    },
    async restart({ error: next, reboot = false, crash = false }) {
      if (crash) rig.partition.store.kill();
      await rig.partition.close();
      const mark = world.released ? undefined : steady.mark();
      Object.assign(world, { error: next, boot: world.boot + Number(reboot), released: false });
      steady = open(mark);
      await rig.start();
    },
    /** How far each record's time is from the truth, in whole minutes. */
    async recordErrors() {
      const records = (await rig.records()).filter(({ metric }) => metric === "m");
      expect(new Set(records.map(({ id }) => id)).size).toBe(records.length);
      expect(records.reduce((sum, { increase }) => sum + increase, 0)).toBe(world.sent);
      return records.map(({ time, total }) => Math.round((Date.parse(time) - START - total * 500) / MINUTE) + 0);
    },
    async expectExact() {
      expect(await rig.by("m", "node")).toEqual({ n1: world.sent });
      expect(await rig.total("m", { duration: 19_000 })).toBeOneOf([40, 50]);
      expect(await rig.partition.nodes()).toMatchObject([{ state: "live", lastSeen: host.now() }]);
      const [{ lastSeen, points }] = await rig.rows("m", { duration: 19_000, step: 5000 });
      expect([lastSeen, points.at(-1)[0]]).toEqual([host.now(), host.now()]);
    },
  });
}

const STEPS = [2 * HOUR, -2 * HOUR, 8 * DAY, -8 * DAY];

describe.each([
  ["a single gateway", undefined],
  ["a fleet's partition", "0"],
])("%s", (_, partition) => {
  test.each(STEPS)("keeps a brief step of %i ms from its sinks, and logs it", async (step) => {
    const world = await scene({ partition });
    await world.run(30);
    world.error = step;
    await world.run(20);
    world.error = 0;
    await world.run(10);
    await world.expectExact();
    expect(new Set(await world.recordErrors())).toEqual(new Set([0]));
    expect(world.logged).toEqual([expect.stringContaining("has stepped"), expect.stringContaining("back in step")]);
  });

  test.each(STEPS)("follows a lasting step of %i ms, and its windows keep their contents", async (step) => {
    const world = await scene({ partition, error: -step });
    await world.run(30);
    world.error = 0;
    await world.run(70);
    await world.expectExact();
    expect(await world.rig.total("m", { duration: HOUR })).toBe(world.sent);
    expect(world.logged.at(-1)).toContain("following");
    await world.restart({ error: 0, crash: true });
    await world.run(5);
    await world.expectExact();
    expect((await world.recordErrors()).slice(-3)).toEqual([0, 0, 0]);
  });

  test.each([...STEPS.map((step) => [step, false]), [-2 * HOUR, true], [-8 * DAY, true]])(
    "starts during a brief step of %i ms, after a reboot: %s",
    async (error, reboot) => {
      const world = await scene({ partition });
      await world.run(30);
      await world.restart({ error, reboot });
      await world.run(20);
      world.error = 0;
      await world.run(5);
      await world.expectExact();
      expect(new Set(await world.recordErrors())).toEqual(new Set([0]));
    },
  );

  test.each([
    ["boots ahead", 0, 8 * DAY],
    ["had a stale clock until it was rebooted", -8 * DAY, 0],
    ["had a clock that was ahead until it was rebooted", 8 * DAY, 0],
  ])("counts a living node once on a host that %s", async (_, before, after) => {
    const world = await scene({ partition, error: before });
    await world.run(30);
    await world.restart({ error: after, reboot: true });
    await world.rig.partition.checkpoint();
    await world.rig.partition.checkpoint();
    await world.run(10);
    world.error = 0;
    await world.run(40);
    await world.expectExact();
    expect((await world.recordErrors()).at(-1)).toBe(0);
  });
});

test("a store that holds times in the future recovers at once", async () => {
  const world = await scene({ released: true });
  await world.run(30);
  const { disk } = world.rig;
  const head = JSON.parse(disk.get("ledger").get("head"));
  world.error = 2 * HOUR;
  await world.run(5);
  await world.rig.partition.close();
  // The release went on with the right time in its checkpoints, and left the future in all else.
  const last = JSON.parse(disk.get("ledger").get("head"));
  disk.get("ledger").set("head", Buffer.from(JSON.stringify({ ...last, time: head.time + 5000 })));
  await world.restart({ error: 0 });
  expect(await world.rig.partition.nodes()).toMatchObject([{ lastSeen: world.truth }]);
  // The step had the last hour merged into slots of five minutes.
  await world.run(300);
  await world.expectExact();
  expect((await world.recordErrors()).slice(7)).toEqual(Array(60).fill(0));
});

test("a window asked for by a gateway with another date still ends at the present", async () => {
  const world = await scene({ partition: "0" });
  await world.run(60);
  for (const step of STEPS) expect(await world.rig.total("m", { duration: 14_000, now: world.truth + step })).toBe(40);
});

test("a live node is still live after two restarts with no export between them", async () => {
  const world = await scene();
  await world.run(10);
  for (let restarts = 0; restarts < 3; restarts++) {
    await world.rig.partition.close();
    world.truth += MINUTE;
    await world.rig.start();
    expect(await world.rig.states()).toEqual({ n1: "live" });
  }
});
