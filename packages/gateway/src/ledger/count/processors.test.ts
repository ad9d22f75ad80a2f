import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { parse } from "yaml";
import { buckets, cumulative, gauge, histogram, point, upDownDelta } from "../../../../../test/support/exports.ts";
import { testPartition } from "../../../../../test/support/partition.ts";
import { processorsSettings } from "../../settings/processors.ts";
import { processorChainOf } from "./processors.ts";

const attributes = { index: "logs", status: 429 };
const same = ["m", attributes];

// biome-ignore format: one case a line
test.each([
  ["keeps a match", [{ keep: { metric: ["x", "m*"] } }], [same]],
  ["keeps nothing else", [{ keep: { metric: "x" } }], []],
  ["drops by attribute", [{ drop: { where: { status: "4*" } } }], []],
  ["drops by a number", [{ drop: { where: { status: [200, 429] } } }], []],
  ["drops by cluster", [{ drop: { cluster: "prod" } }], []],
  ["drops only when all holds", [{ drop: { metric: "m", where: { status: 429, index: "other" } } }], [same]],
  ["does not match an attribute that is absent", [{ drop: { where: { toString: "*" } } }], [same]],
  ["adds and replaces", [{ attributes: { add: { env: "x", status: 1 } } }], [["m", { env: "x", index: "logs", status: 1 }]]],
  ["renames over another", [{ attributes: { rename: { index: "status" } } }], [["m", { status: "logs" }]]],
  ["drops attributes by pattern", [{ attributes: { drop: ["ind*"] } }], [["m", { status: 429 }]]],
  ["rolls up by", [{ rollup: { metric: "m", by: ["status"], into: "r" } }], [same, ["r", { status: 429 }]]],
  ["rolls up without", [{ rollup: { metric: "*", without: ["status"], into: "r" } }], [same, ["r", { index: "logs" }]]],
  ["goes in order", [{ rollup: { metric: "m", by: [], into: "r" } }, { drop: { metric: "m" } }], [["r", {}]]],
  ["goes in the other order", [{ drop: { metric: "m" } }, { rollup: { metric: "m", by: [], into: "r" } }], []],
])("a pipeline %s", (_, steps, expected) => {
  const results = processorChainOf(processorsSettings.parse(steps))({ cluster: "prod", metric: "m", attributes });
  expect(results.map((result) => [result.metric, result.attributes])).toEqual(expected);
});

test.each([
  [{}, "exactly one of"],
  [{ keep: { metric: "a" }, drop: { metric: "b" } }, "exactly one of"],
  [{ drop: {} }, "would match every series"],
  [{ attributes: { metric: "m" } }, "would change nothing"],
  [{ rollup: { metric: "m", into: "r" } }, "either by or without"],
  [{ rollup: { metric: "m", by: [], into: "m" } }, "count everything twice"],
])("the step %j is refused", (step, message) => {
  expect(processorsSettings.safeParse([step]).error.message).toContain(message);
});

test("merged series add up when one of their streams restarts or is sent alone", async () => {
  const rig = await testPartition({ processors: [{ attributes: { drop: ["shard"] } }] });
  const report = (shard, start, time, value) => [
    cumulative("c", point(start, time, value, { shard })),
    histogram("h", point(start, time, buckets([shard], [value, 1]), { shard })),
    gauge("g", point(undefined, time, value, { shard })),
    upDownDelta("u", point(time - 1, time, value, { shard })),
  ];
  await rig.send("n1", ...report(1, 0, 5, 10), ...report(2, 0, 5, 20));
  await rig.restart();
  await rig.send("n1", ...report(1, 8, 10, 1));
  expect(await Promise.all(["c", "g", "u"].map((metric) => rig.total(metric)))).toEqual([31, 21, 31]);
  expect(await rig.rows("h")).toMatchObject([{ histogram: { count: 34, bounds: [1, 2], counts: [11, 20, 3] } }]);
});

test("a change of processors counts nothing twice", async () => {
  const rig = await testPartition();
  await rig.send("n1", cumulative("m", point(0, 5, 10, { old: "x" })));
  await rig.restart({ processors: [{ attributes: { rename: { old: "new" } } }] });
  await rig.send("n1", cumulative("m", point(0, 10, 12, { old: "x" })));
  expect(await rig.by("m", "new")).toEqual({ undefined: 10, x: 2 });
});

test("a dropped series takes no room, and carries on when it is no longer dropped", async () => {
  const rig = await testPartition();
  const send = (time) =>
    rig.send("n1", cumulative("m", point(0, time, time)), cumulative(`new${time}`, point(0, time, 1)));
  await send(5);
  await rig.restart({ processors: [{ drop: { metric: "*" } }] });
  await send(10);
  expect([await rig.total("m"), await rig.total("outturn.ledger.streams")]).toEqual([5, 2]);
  await rig.restart();
  await send(15);
  expect(await rig.total("m")).toBe(15);
});

test("the example in the docs does what they say", async () => {
  const page = readFileSync(new URL("../../../../../docs/processors.md", import.meta.url), "utf8");
  const rig = await testPartition(parse(/```yaml\n(.*?)```/s.exec(page)[1]));
  const item = (index, outcome, value) => point(0, 5, value, { index, outcome, reason: "r" });
  const items = [
    item(".tasks", "rejected", 1),
    item("a", "rejected", 2),
    item("a", "server_error", 4),
    item("a", "success", 8),
  ];
  await rig.send("n1", cumulative("outturn.items", ...items));
  expect(await rig.by("outturn.items", "index")).toEqual({ a: 14 });
  const failed = await rig.rows("items.failed", { by: ["dataset", "region", "reason"] });
  expect(failed.map(({ key, value }) => [key, value])).toEqual([[{ dataset: "a", region: "eu-west" }, 6]]);
});
