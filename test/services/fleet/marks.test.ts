import { expect, inject, test } from "vitest";
import { buildRelease } from "../../servers/index.js";
import { cumulative, exportOf, point } from "../../support/exports.ts";
import { fleetOn, post, SLOWLY } from "./fleet.ts";
import { dumpTopics } from "./topic-dump.ts";

const SERIES = 1000;

test("a torn commit is undone, and a released gateway takes back a changelog that has every kind of mark", async () => {
  const fleet = fleetOn(inject("servers").kafka, { from: { partitions: 1 } });
  const holds = (gateway, total) => expect.poll(() => gateway.by("wide", "node"), SLOWLY).toEqual({ a: total });
  /** The series' names make their first checkpoint longer than a batch. */
  async function count(gateway, value) {
    const points = Array.from({ length: SERIES }, (_, i) =>
      point(0, value, value, { name: String(i).padEnd(900, "x") }),
    );
    const body = exportOf("a", cumulative("wide", ...points));
    await expect.poll(async () => (await post(gateway, body)).status, SLOWLY).toBe(200);
    await holds(gateway, value * SERIES);
    expect(await gateway.stop()).toBe(0);
  }
  await count(await fleet.start(), 1);

  const producer = await fleet.producer({ transactionalId: `${fleet.group}-0` });
  const transaction = await producer.transaction();
  const torn = Object.entries({ "commit\0mark": "begin", "ledger\0head": "half of a checkpoint" });
  await transaction.send({ topic: fleet.state, messages: torn.map(([key, value]) => ({ key, value })) });
  await transaction.commit();

  const heir = await fleet.start();
  await holds(heir, SERIES);
  expect(heir.stderr).toContain("the last commit is torn");
  expect(await heir.stop()).toBe(0);

  const released = await fleet.start({ main: (await buildRelease()).main });
  await holds(released, SERIES);
  await count(released, 2);
  await count(await fleet.start({ cwd: released.cwd }), 3);

  const text = (base64) => String(Buffer.from(base64, "base64"));
  const [changelog] = (await dumpTopics(fleet)).state.partitions;
  const marks = changelog.filter(({ key }) => text(key) === "commit\0mark").map(({ value }) => text(value));
  expect(marks.join(" ")).toMatch(/^(begin end )+begin undo end( begin end)*$/);
});
