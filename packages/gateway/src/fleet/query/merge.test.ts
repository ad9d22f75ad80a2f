import { systemClock } from "@outturn/runtime";
import { expect, test } from "vitest";
import { cumulative, point } from "../../../../../test/support/exports.ts";
import { testPartition } from "../../../../../test/support/partition.ts";
import { mergedReader } from "./merge.ts";

test("counts that are small in each partition and the largest in their sum are not cut off", async () => {
  const rigs = await Promise.all([0, 1, 2].map(() => testPartition()));
  for (const [n, rig] of rigs.entries()) {
    await rig.send(`gone${n}`, cumulative("work", point(0, 1, 4, { status: 500 })));
    for (const _ of [1, 2]) await rig.pass(4000);
    await rig.send(`n${n}`, cumulative("work", point(0, 1, 9 + n, { status: 200 + n })));
  }
  const call = async (_, selection) =>
    (await Promise.all(rigs.map(({ partition }) => partition.select(selection)))).flat();
  const reader = mergedReader({ call }, systemClock);
  const largest = async (by, limit) =>
    (await reader.select({ metric: "work", by, where: [], limit })).map(({ key, value }) => [key, value]);
  expect(await largest(["status"], 1)).toEqual([[{ status: 500 }, 12]]);
  expect(await largest(["cluster", "node"], 1)).toEqual([[{ cluster: "prod" }, 12]]);
  expect(await largest(["cluster", "node"], 2)).toEqual([
    [{ cluster: "prod" }, 12],
    [{ cluster: "prod", node: "n2" }, 11],
  ]);
});
