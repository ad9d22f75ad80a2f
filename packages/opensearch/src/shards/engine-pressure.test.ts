import { PRESSURE_METRICS } from "@outturn/model";
import { expect, test } from "vitest";
import { EnginePressure } from "./engine-pressure.ts";

function watched() {
  let answer = () => ({ status: 503 });
  const engine = new EnginePressure(async (target) => answer(target));
  const read = (metric) => {
    const points = [];
    engine.read(metric, (value, attributes) => points.push([...Object.values(attributes), value].join(" ")));
    return points;
  };
  const refresh = (reply) => {
    answer = reply;
    return engine.refresh();
  };
  const report = (stats) =>
    refresh(() => ({ status: 200, json: { nodes: { id: { shard_indexing_pressure: { stats } } } } }));
  return { read, refresh, report };
}

test("counters rise from this process's first look, through a restart of the engine", async () => {
  const { read, report } = watched();
  const counts = (primary_count) => ({ indexing: { primary_count } });
  await report({ old: counts(100) });
  expect(read(PRESSURE_METRICS.shardOperations)).toEqual([]);
  await report({ old: counts(105), young: counts(2) });
  await report({ old: counts(3), young: counts(2) });
  expect(read(PRESSURE_METRICS.shardOperations)).toEqual(["old primary 8", "young primary 2"]);
});

test("rejections are not counted again when the engine begins to enforce", async () => {
  const { read, report } = watched();
  await report({});
  await report({ a: { rejection: { replica: { breakup_shadow_mode: { node_limits: 7 } } } } });
  expect(read(PRESSURE_METRICS.shardRejections)).toEqual(["a replica node_limits shadow 7"]);
  await report({ a: { rejection: { replica: { breakup: { node_limits: 9 } } } } });
  expect(read(PRESSURE_METRICS.shardRejections)).toEqual(["a replica node_limits enforce 2"]);
});

test("gauges are left out while the engine does not answer", async () => {
  const { read, refresh, report } = watched();
  await report({ a: { memory: { current: { primary_in_bytes: 40, coordinating_in_bytes: 9 } } } });
  expect(read(PRESSURE_METRICS.shardMemory)).toEqual(["a primary 40"]);
  await expect(refresh(() => ({ status: 403 }))).rejects.toThrow("403");
  expect(read(PRESSURE_METRICS.shardMemory)).toEqual([]);
});

test("an engine with no shard figures still gives the node's", async () => {
  const { read, refresh } = watched();
  const json = { nodes: { id: { indexing_pressure: { memory: { limit_in_bytes: 500 } } } } };
  await refresh((target) => (target.includes("shard_") ? { status: 400 } : { status: 200, json }));
  expect(read("outturn.pressure.engine.limit")).toEqual(["500"]);
});
