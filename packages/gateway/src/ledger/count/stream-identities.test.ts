import fc from "fast-check";
import { expect, test } from "vitest";
import { cumulative, gauge, point, summary } from "../../../../../test/support/exports.ts";
import { allSeries, testPartition } from "../../../../../test/support/partition.ts";
import { inOrder } from "../../otlp/decode-attributes.ts";
import { Decoder } from "../../store/codec.ts";

const seriesOf = async (snapshot, name) =>
  (await allSeries(snapshot)).filter(({ metric, node }) => metric === name && node !== undefined);

/** A point whose attributes are sent in this order, and may repeat a key. */
function pointOf(time, value, entries) {
  const attributes = entries.flatMap(([key, one]) => point(0, 0, 0, { [key]: one }).attributes);
  return { ...point(0, time, value), attributes };
}

test("attributes in any order and with any keys name the stream that their decoded object does", async () => {
  const key = fc.constantFrom("a", "b", "10", "9", "", "__proto__", 'q"\\', "é");
  const value = fc.constantFrom("x", "y\n", 200, 0.5, true);
  const lists = fc.sample(fc.array(fc.tuple(key, value), { maxLength: 4 }), { seed: 1, numRuns: 250 });
  const rig = await testPartition();
  const expected = new Map();
  for (const [i, entries] of lists.entries()) {
    // The value rises through the test, so a stream that is taken for another or for a new one gets a wrong total.
    await rig.send("n1", cumulative("m", pointOf(1 + i / 1000, 1 + i, entries)));
    expected.set(JSON.stringify(inOrder(entries.filter(([name]) => name !== ""))), 1 + i);
    if (i === lists.length / 2) await rig.restart();
  }
  await rig.pass(5);
  const series = await seriesOf(rig.partition.snapshot(), "m");
  expect(new Map(series.map(({ attributes, value }) => [JSON.stringify(attributes), value]))).toEqual(expected);

  const [, stored] = [...rig.disk.get("streams")].find(([name]) => name.endsWith("shapes0"));
  const names = new Decoder(stored);
  for (const json of expected.keys()) expect(names.text()).toBe(`["prod","test","m","counter",false,${json}]`);
});

test("a point is not taken for the stream that stood in its place in earlier exports", async () => {
  const rig = await testPartition();
  const send = (time, metrics, shards, quantiles) =>
    rig.send(
      "n1",
      ...metrics.map((name) =>
        cumulative(`m${name}`, ...shards.map((shard) => point(0, time, time * name * shard, { shard }))),
      ),
      summary(
        "s",
        point(
          0,
          time,
          { quantileValues: quantiles.map((quantile) => ({ quantile, value: time * quantile })) },
          { of: "all" },
        ),
      ),
    );
  for (const time of [1, 2, 3]) await send(time, [1, 10], [1, 2, 3], [0.5, 1]);
  await send(4, [10, 1], [1, 3, 2], [1, 0.5]);
  expect([await rig.by("m1", "shard"), await rig.by("m10", "shard"), await rig.by("s", "quantile")]).toEqual([
    { 1: 4, 2: 8, 3: 12 },
    { 1: 40, 2: 80, 3: 120 },
    { 0.5: 2, 1: 4 },
  ]);
});

test("streams go on from their last values when the unused identities around them are swept", async () => {
  const rig = await testPartition({ limits: { streamsPerSource: 3 } });
  const kept = (time, value) => [1, 2, 3].map((id) => point(0, time, value, { kind: "kept", id }));
  await rig.send("n1", cumulative("m", ...kept(1, 1)));
  const refused = Array.from({ length: 6000 }, (_, id) => point(0, 2, 1, { kind: `refused-${id}`, id }));
  const { rejectedPoints } = await rig.send("n1", cumulative("m", ...refused, ...kept(2, 4)));
  await rig.send("n2", cumulative("m", point(0, 2, 7, { kind: "new", id: 1 })));
  expect([rejectedPoints, await rig.by("m", "kind")]).toEqual([6000, { kept: 12, new: 7 }]);
});

test("a snapshot keeps the name of a gauge whose id has gone to another series, and the gauge can return", async () => {
  const rig = await testPartition();
  const reading = (time, value) => gauge("g", point(undefined, time, value, { of: "first" }));
  await rig.send("n1", reading(1, 5));
  await rig.pass(5);
  const held = rig.partition.snapshot();
  for (const seconds of [3601, 5]) await rig.pass(seconds);
  await rig.send("n2", cumulative("m", point(3600, 3610, 2, { of: "second" })));
  await rig.send("n1", reading(3610, 6));
  await rig.pass(5);

  const [[before], [reused]] = [held, rig.partition.snapshot()].map((snapshot) => [...snapshot.columns()]);
  expect(reused.ids[0]).toBe(before.ids[0]);
  expect(reused.descriptors.versionOf(reused.ids[0])).not.toBe(before.descriptors.versionOf(before.ids[0]));
  expect(await seriesOf(held, "g")).toMatchObject([{ type: "gauge", attributes: { of: "first" }, value: 5 }]);
  expect([await rig.by("g", "of"), await rig.by("m", "of")]).toEqual([{ first: 6 }, { second: 2 }]);
});

test.each([
  ["before the names that go ahead of it", false],
  ["after the names that go ahead of it", true],
])("a checkpoint that fails %s loses and repeats nothing", async (_, takesAhead) => {
  for (const recover of [(rig) => rig.crash(), (rig) => rig.restart()]) {
    const rig = await testPartition();
    const filler = "x".repeat(9000);
    const counts = (time, value) =>
      cumulative("m", ...Array.from({ length: 260 }, (_, id) => point(0, time, value, { id, filler })));
    await rig.send("n1", counts(1, 1));
    const { store } = rig.partition;
    const { commit } = store;
    const isTaken = (changes) => takesAhead && changes.every(({ table }) => table !== "ledger");
    store.commit = (changes) =>
      isTaken(changes) ? commit(changes) : Promise.reject(new Error("No space left on device"));
    await rig.pass(5);
    expect([rig.disk.get("streams")?.size > 0, rig.disk.get("sources")?.size ?? 0]).toEqual([takesAhead, 0]);
    store.commit = commit;
    await recover(rig);
    await rig.restart();
    await rig.send("n1", counts(2, 3));
    expect(await rig.total("m")).toBe(780);
  }
});
