// The gateway's results, on a partition whose clock the test moves.
import fc from "fast-check";
import { expect, test } from "vitest";
import { HealthResults } from "../../packages/gateway/src/health/results.ts";
import { gauge, point } from "../support/exports.ts";
import { testPartition } from "../support/partition.ts";
import { colours, logsOf, quiet, record } from "./support.ts";

const DAY = 86_400_000;

async function rigOf() {
  const rig = await testPartition();
  const attach = () => {
    rig.results = new HealthResults(rig.partition, {
      retentionMs: DAY,
      log: quiet,
      clock: rig.clock,
      random: Math.random,
    });
  };
  attach();
  let beats = 0;
  const who = (node) => ({ "service.name": "prod", "service.instance.id": node });
  return Object.assign(rig, {
    attach,
    beat: (node, interval = 5) =>
      rig.send(who(node), gauge("outturn.node.export_interval", point(0, ++beats, interval))),
    report: (node, ...plugin) => rig.results.ingest(logsOf(node, [record(rig.now, ...plugin)])),
    colours: async () => colours(await rig.results.latest({})),
    logs: async (question = {}) => (await rig.results.history({ limit: 1000, ...question })).map(({ entry }) => entry),
    gauges: () => rig.by("outturn.health.status", "plugin"),
    changes: async () =>
      (await rig.records())
        .filter(({ type }) => type === "health")
        .map((one) => `${one.node}/${one.attributes.plugin} ${one.previous}>${one.indicator}`),
  });
}

test("a result is stored once and changes colour once, through resends and crashes", async () => {
  const rig = await rigOf();
  await rig.beat("n1");
  const request = logsOf("n1", [
    record(rig.now - 2, "p"),
    record(rig.now - 1, "p", "RED"),
    record(rig.now, "p", "RED"),
  ]);
  await Promise.all([rig.results.ingest(request), rig.results.ingest(request)]);
  for (const _ of [1, 2]) {
    await rig.crash();
    rig.attach();
    await rig.results.ingest(request);
    expect(await rig.results.latest({})).toMatchObject([
      { indicator: "RED", since: new Date(1_799_999_999_999).toISOString() },
    ]);
    await rig.pass(1);
  }
  expect(await rig.logs()).toHaveLength(3);
  expect(await rig.gauges()).toEqual({ p: 2 });
  expect(rig.disk.get("health-journal").size).toBe(0);
  expect(await rig.changes()).toEqual(["n1/p undefined>GREEN", "n1/p GREEN>RED"]);
});

test("a result that cannot be written is refused, and counts when it is sent again", async () => {
  const rig = await rigOf();
  rig.partition.store.full = true;
  await expect(rig.report("n1", "p")).rejects.toMatchObject({ code: "OUTTURN_UNAVAILABLE" });
  expect(await rig.colours()).toEqual({});
  rig.partition.store.full = false;
  await rig.report("n1", "p");
  expect(await rig.logs()).toHaveLength(1);
});

test("an overtaken result is history and not the state, unless the node's clock was set back", async () => {
  const rig = await rigOf();
  await rig.report("n1", "p");
  await rig.results.ingest(logsOf("n1", [record(rig.now - 1000, "p", "RED")]));
  expect([await rig.colours(), (await rig.logs()).length]).toEqual([{ "n1/p": "GREEN" }, 2]);
  await rig.results.ingest(logsOf("n1", [record(rig.now - 3_600_000, "p", "YELLOW")]));
  expect(await rig.colours()).toEqual({ "n1/p": "YELLOW" });
});

test("a silent node turns RED once, a node that left does not, and both are forgotten in time", async () => {
  const rig = await rigOf();
  for (const node of ["dies", "leaves", "bare"]) await rig.beat(node);
  await rig.report("dies", "a");
  await rig.report("leaves", "b");
  await rig.pass(1);
  await rig.beat("leaves", 0);
  for (const _ of [1, 2, 3]) await rig.pass(20);
  expect(await rig.colours()).toEqual({ "dies/a": "RED", "bare/_node": "RED" });
  expect(await rig.gauges()).toEqual({ a: 2, _node: 2 });
  expect(await rig.logs({ node: "dies", indicators: ["RED"] })).toMatchObject([
    { responseDescription: expect.stringContaining("silent"), lastAlive: new Date(1_800_000_000_000).toISOString() },
  ]);
  await rig.beat("bare");
  await rig.pass(1);
  expect([await rig.colours(), await rig.gauges()]).toEqual([{ "dies/a": "RED" }, { a: 2 }]);
  await rig.beat("bare", 0);
  for (const _ of [1, 2]) await rig.pass(3601);
  expect([await rig.colours(), rig.disk.get("health-latest").size]).toEqual([{}, 0]);
  expect((await rig.changes()).filter((change) => !change.endsWith("undefined>GREEN"))).toEqual([
    "dies/a GREEN>RED",
    "bare/_node undefined>RED",
    "bare/_node RED>GREEN",
  ]);
});

test("the gateway's own absence turns nothing RED", async () => {
  const rig = await rigOf();
  await rig.beat("n1");
  await rig.report("n1", "p");
  await rig.partition.close();
  rig.now += 7_200_000;
  await rig.start();
  rig.attach();
  await rig.pass(5);
  expect(await rig.colours()).toEqual({ "n1/p": "GREEN" });
});

test("on a live node, one plugin that stops reporting was removed, and all of them are RED", async () => {
  const rig = await rigOf();
  const live = async (seconds, plugins) => {
    for (let passed = 0; passed < seconds; passed += 10) {
      await rig.beat("n1");
      for (const plugin of plugins) await rig.report("n1", plugin);
      await rig.pass(10);
    }
    return rig.colours();
  };
  expect(await live(10, ["a", "b"])).toEqual({ "n1/a": "GREEN", "n1/b": "GREEN" });
  expect(await live(100, ["a"])).toEqual({ "n1/a": "GREEN" });
  expect(await live(100, [])).toEqual({ "n1/a": "RED" });
  expect(await live(10, ["a"])).toEqual({ "n1/a": "GREEN" });
});

test("retention deletes entries with their index, and keeps the rest", async () => {
  const rig = await rigOf();
  const old = Array.from({ length: 600 }, (_, i) => record(rig.now - i, "p", i % 7 ? "GREEN" : "RED"));
  await rig.results.ingest(logsOf("n1", old, "gone"));
  rig.now += DAY + 1;
  await rig.report("n1", "p");
  expect(await rig.logs()).toHaveLength(1);
  await rig.pass(1);
  const sizes = () => ["health", "health-index", "health-clusters"].map((table) => rig.disk.get(table).size);
  await expect.poll(sizes).toEqual([1, 3, 1]);
});

test("pages under any filter hold exactly the matching entries, newest first", async () => {
  const rig = await rigOf();
  const names = {
    cluster: fc.constantFrom("a", "b"),
    node: fc.constantFrom("n1", "__proto__"),
    plugin: fc.constantFrom("p", "q"),
  };
  const colour = fc.constantFrom("GREEN", "YELLOW", "RED");
  const time = fc.integer({ min: rig.now - 50, max: rig.now });
  const sample = fc.sample(fc.record({ ...names, colour, time }), { seed: 6, numRuns: 300 });
  const all = [...new Map(sample.map((one) => [[one.cluster, one.node, one.plugin, one.time].join(), one])).values()];
  for (const one of all)
    await rig.results.ingest(logsOf(one.node, [record(one.time, one.plugin, one.colour)], one.cluster));

  const filter = fc.record(
    { ...names, indicators: fc.array(colour, { minLength: 1 }), from: time, to: time },
    { requiredKeys: [] },
  );
  const property = fc.asyncProperty(filter, fc.integer({ min: 1, max: 40 }), async (question, limit) => {
    const found = [];
    for (let more = true; more; ) {
      const page = await rig.results.history({ ...question, limit, after: found.at(-1)?.cursor });
      more = found.push(...page) > 0 && page.length === limit;
    }
    const got = found.map(({ entry }) => [Date.parse(entry.timestamp), entry.cluster, entry.nodeId, entry.pluginId]);
    const expected = all
      .filter((one) => Object.keys(names).every((key) => (question[key] ?? one[key]) === one[key]))
      .filter((one) => question.indicators?.includes(one.colour) ?? true)
      .filter((one) => one.time >= (question.from ?? 0) && one.time <= (question.to ?? Infinity))
      .map((one) => [one.time, one.cluster, one.node, one.plugin]);
    expect(got.map(([at]) => at)).toEqual(expected.map(([at]) => at).sort((a, b) => b - a));
    expect(got.map(String).sort()).toEqual(expected.map(String).sort());
  });
  await fc.assert(property, { seed: 6 });
});

test.each([
  ["another kind of log", () => ({ body: { stringValue: "hello" } }), "Only health results"],
  ["no JSON", (now) => ({ ...record(now, "p"), body: { stringValue: "{" } }), "not JSON"],
  ["an unknown colour", (now) => record(now, "p", "BLUE"), '"indicator"'],
  ["too much", (now) => record(now, "p", "RED", { responseDescription: "x".repeat(20_000) }), "longer than"],
  [
    "deep nesting",
    (now) => record(now, "p", "RED", { customMessage: { a: JSON.parse("[".repeat(99) + "]".repeat(99)) } }),
    "nested",
  ],
  ["a time past retention", (now) => record(now - 2 * DAY, "p"), "retention"],
  ["a time far ahead", (now) => record(now + 2 * DAY, "p"), "clock"],
])("a record with %s is rejected with the reason, and its neighbour is kept", async (_, bad, reason) => {
  const rig = await rigOf();
  const receipt = await rig.results.ingest(logsOf("n1", [bad(rig.now), record(rig.now, "good")]));
  expect(receipt).toEqual({ rejectedPoints: 1, message: expect.stringContaining(reason) });
  expect(await rig.colours()).toEqual({ "n1/good": "GREEN" });
});
