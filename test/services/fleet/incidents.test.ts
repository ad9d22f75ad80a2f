import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, inject, test } from "vitest";
import { buildRelease } from "../../servers/index.js";
import { scratchFolder } from "../../support/command.ts";
import { cumulative, exportOf, gauge, point } from "../../support/exports.ts";
import { fleetOn, post, SLOWLY, whole } from "./fleet.ts";

const NODES = ["a", "b", "c", "d", "e", "f"];
const FULL = {
  level: "item",
  action: "bulk_action",
  index: "orders",
  cause: "queue_full",
  subject: "write",
  at_node: "c",
};
const SINK = `export default () => ({
  async send({ records }) {
    if (process.env.SINK_IS_DOWN) throw new Error("The sink is down.");
    for (const { type } of records) console.log(type);
  },
});`;

test("an incident is one across partitions, and keeps its id through a hand-over and a released gateway", async () => {
  const { main } = await buildRelease();
  const module = join(scratchFolder(), "sink.mjs");
  writeFileSync(module, SINK);
  const fleet = fleetOn(inject("servers").kafka, { sinks: { out: { type: "module", module } } });
  const ignore = [{ cause: "sink_failing" }, { cause: "node_silent" }];
  const startNew = (closeAfter) => fleet.start({ incidents: { closeAfter, ignore }, env: { SINK_IS_DOWN: "1" } });
  const listed = async (gateway, state = "open") => (await gateway.get(`/api/incidents?state=${state}`)).incidents;
  let round = 0;
  async function fail(gateway) {
    round++;
    const failures = cumulative("outturn.failures", point(0, round, 5 * round, FULL));
    const heartbeat = gauge("outturn.node.export_interval", point(0, round, 60));
    const body = Buffer.concat(NODES.map((node) => exportOf(node, failures, heartbeat)));
    await expect.poll(async () => (await post(gateway, body)).status, SLOWLY).toBe(200);
  }

  const [first, second] = await Promise.all([startNew("10m"), startNew("10m")]);
  await whole(first, second);
  await fail(first);
  for (const gateway of [first, second]) {
    await expect.poll(() => listed(gateway), SLOWLY).toMatchObject([{ at_node: "c", via: NODES, count: 30 }]);
  }
  const [{ id, since }] = await listed(first);
  const gauges = await first.by("outturn.incidents", "node", "&cluster=prod");
  expect(Object.values(gauges)).toEqual([1]);

  const [owner, heir] = (await first.ask("/metrics").then((reply) => reply.text())).includes("outturn_incidents{")
    ? [first, second]
    : [second, first];
  expect(await owner.stop()).toBe(0);
  await whole(heir);
  await fail(heir);
  await expect.poll(() => listed(heir), SLOWLY).toMatchObject([{ id, since, count: 60 }]);

  // Beside a released gateway the answer names what it lacks, and the other routes stay whole.
  const released = await fleet.start({ main });
  await whole(heir, released);
  await expect
    .poll(async () => (await heir.get("/api/incidents?allow_incomplete")).incomplete?.length, SLOWLY)
    .toBeGreaterThan(0);
  expect((await heir.ask("/api/nodes")).status).toBe(200);

  // The sink has been down, so the released gateway finds the incident's records in the outbox.
  expect(await heir.stop()).toBe(0);
  await whole(released);
  await fail(released);
  const totals = Object.fromEntries(NODES.map((node) => [node, 15]));
  await expect.poll(() => released.by("outturn.failures", "node"), SLOWLY).toEqual(totals);
  const owed = async () => (await released.get("/api/sinks")).sinks?.filter(({ lag }) => lag.seconds > 5).length;
  await expect.poll(owed, SLOWLY).toBe(0);
  expect((await released.get("/api/sinks")).sinks.filter(({ dropped_records }) => dropped_records > 0)).toEqual([]);
  expect(await released.stop()).toBe(0);
  expect(released.stdout).toContain("counter");
  expect(released.stdout).not.toMatch(/incident|undefined/);
  expect(released.stderr).not.toMatch(/made anew|records dropped/);

  const last = await startNew("1s");
  await expect.poll(() => listed(last, "all"), SLOWLY).toMatchObject([{ id, since, state: "closed", count: 60 }]);
});
