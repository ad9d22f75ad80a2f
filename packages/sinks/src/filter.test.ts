import { expect, test } from "vitest";
import { Scene } from "../../../test/support/scene.ts";
import { asNewest } from "../../../test/support/sinks.ts";
import { Batches, counter, OTHER_TYPES } from "./contract/batches.ts";
import { filterOf } from "./filter.ts";

const batch = new Batches().next([
  counter({ index: "logs-*", status: 201 }, 1),
  counter({ index: "logs-*", status: 429 }, 1),
  { ...counter({ index: ".kibana", status: 400 }, 1), node: "n2" },
  OTHER_TYPES[0],
  OTHER_TYPES[3],
]);

test.each([
  [{}, [0, 1, 2, 3, 4]],
  [{ include: [{ status: "4*" }] }, [1, 2]],
  [{ include: [{ status: [201, 400] }] }, [0, 2]],
  [{ include: [{ status: "4*", node: "n1" }, { type: "health" }] }, [1, 4]],
  [{ include: [{ metric: "outturn.*" }], exclude: [{ index: ".*" }] }, [0, 1, 4]],
  [{ exclude: [{ index: "*" }] }, [3, 4]],
  [{ include: [{ constructor: "*" }] }, []],
])("the filter %j", async (settings, kept) => {
  const { records } = await filterOf({ include: [], exclude: [], ...settings })(batch);
  expect(records).toEqual(kept.map((position) => batch.records[position]));
});

test("a filter applies to sums, ended series and the snapshot too", async () => {
  const sums = batch.records.slice(0, 2).map((record) => ({ ...record, node: undefined }));
  const whole = asNewest({ ...batch, sums, ended: batch.records });
  const part = await filterOf({ include: [{ status: 429 }], exclude: [] })(whole);
  const current = [];
  for await (const page of part.current.series()) current.push(...page);
  expect([part.sums.length, part.ended.length, current.length]).toEqual([1, 1, 2]);
});

test.each([
  [{ include: [{ severity: "warning" }] }, ["opened", "graver", "graver", "ongoing", "closed"]],
  [{ exclude: [{ node: "n3" }] }, ["opened", "graver", "graver", "ongoing", "closed"]],
  [{ include: [{ cause: "cluster_red" }] }, ["graver", "graver", "ongoing", "closed"]],
  [{ include: [{ node: "n3" }] }, ["graver", "ongoing", "closed"]],
  [{ include: [{ cause: "slow" }] }, []],
])("the filter %j follows an incident from the first notice that fits to its close", async (settings, heard) => {
  const scene = new Scene();
  await scene.run(5, () => scene.search("n1", "a", 4, { cause: "shard_unavailable", outcome: "partial" }));
  await scene.run(5, () => scene.red("n1", "a"));
  await scene.run(5, () => scene.says("n3", { "engine.down": 1 }));
  scene.restart(0);
  scene.red("n1", "a", false);
  scene.says("n3", { "engine.down": 0 });
  await scene.run(95);
  const all = scene.notices.toSpliced(-1, 0, ...scene.repeats);
  const { incidents } = await filterOf({ include: [], exclude: [], ...settings })({ ...batch, incidents: all });
  expect(incidents.map(({ notice }) => notice)).toEqual(heard);
});
