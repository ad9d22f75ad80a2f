// Incidents in a real partition: with its ledger, its outbox, its restarts and its clock.
import { expect, test } from "vitest";
import { cumulative, gauge, point } from "../../../../test/support/exports.ts";
import { testPartition } from "../../../../test/support/partition.ts";
import { healthSettings, incidentsSettings } from "../settings/index.ts";
import { OwnMetrics } from "../telemetry/own-metrics.ts";
import { watchIncidents } from "./watch.ts";

const FAILURE = { level: "item", action: "bulk_action", index: "orders", cause: "field_limit" };
const DAY_MS = 86_400_000;

function sinkOf(name, { incidents = true, ...traits } = {}) {
  const got = new Map();
  const sink = {
    ...traits,
    isDown: false,
    async send(batch) {
      if (sink.isDown) throw new Error("The sink is down.");
      for (const record of batch.incidents ?? []) got.set(record.id, record);
    },
  };
  const notices = () => [...got.values()].map(({ notice }) => notice);
  return { name, type: "test", sink, incidents, timeout: 30_000, filter: (batch) => batch, got, notices };
}

async function watched(options = {}) {
  const rig = await testPartition(options);
  const began = rig.now;
  const watch = () => {
    rig.own = new OwnMetrics("gateway");
    const settings = incidentsSettings.parse({ ignore: [{ cause: "sink_failing" }] });
    rig.evaluator = watchIncidents(rig.partition, {
      settings,
      health: healthSettings.parse({ retention: "1d" }),
      interval: 5000,
      ownMetrics: rig.own,
    });
  };
  watch();
  const { start } = rig;
  return Object.assign(rig, {
    start: () => start().then(watch),
    failed: 0,
    /** The node's export at a time of its own clock, by default the present. */
    report(more, time = (rig.now - began) / 1000) {
      rig.failed += more;
      const failures = cumulative("outturn.failures", point(0, time, rig.failed, FAILURE));
      return rig.send("n1", failures, gauge("outturn.node.export_interval", point(0, time, 5)));
    },
    async live(seconds, failures = 0) {
      for (let left = seconds; left > 0; left -= 5) {
        rig.now += 5000;
        await rig.report(failures);
        await rig.pass(0);
      }
    },
    listed: async (state = "open") => (await rig.evaluator.incidents({ state })).incidents,
  });
}

test("an incident keeps its id and its count through a crash, and only the sinks that ask are told, once", async () => {
  const sinks = [sinkOf("chat"), sinkOf("alerts", { repeatsIncidents: true }), sinkOf("plain", { incidents: false })];
  const [chat, alerts, plain] = sinks;
  chat.sink.isDown = true;
  const rig = await watched({ sinks });
  await rig.live(10, 2);
  const [{ id }] = await rig.listed();
  const gauge = {
    metric: "outturn.incidents",
    cluster: "prod",
    attributes: { cause: "field_limit", severity: "warning" },
  };

  // This export is only in the journal.
  await rig.report(3, 11);
  chat.sink.isDown = false;
  await rig.crash();
  expect(await rig.listed()).toMatchObject([{ id, count: 4 }]);
  expect(rig.own.series()).toMatchObject([{ ...gauge, value: 1 }]);
  await rig.live(100);
  expect(await rig.listed("all")).toMatchObject([{ id, state: "closed", count: 7 }]);
  expect(rig.own.series()).toMatchObject([{ ...gauge, value: 0 }]);

  await rig.restart();
  expect([...chat.got.values()]).toMatchObject([
    { ...gauge, v: 1, type: "incident", node: "", notice: "opened", incident: { id, state: "open" } },
    { ...gauge, notice: "closed", incident: { id, state: "closed" } },
  ]);
  expect(alerts.notices()).toEqual(["opened", "ongoing", "closed"]);
  expect(plain.notices()).toEqual([]);
});

test("notices survive the merging of a sink's backlog", async () => {
  const slow = { ...sinkOf("slow", { repeatsIncidents: true }), interval: DAY_MS };
  const rig = await watched({ sinks: [slow] });
  await rig.live(130, 1);
  await rig.live(95);
  await rig.restart();
  expect(slow.notices()).toEqual(["opened", "ongoing", "closed"]);
});

test("a closed incident is kept for the retention, and then deleted", async () => {
  const rig = await watched();
  await rig.live(5, 1);
  await rig.live(600);
  rig.now += DAY_MS - 600_000;
  await rig.live(5);
  expect((await rig.listed("closed")).length).toBe(1);
  await rig.live(120);
  expect(await rig.listed("closed")).toEqual([]);
  expect(rig.disk.get("incidents-closed").size).toBe(0);
});

test.each([
  ["one export after an outage", (rig) => rig.report(50)],
  [
    "a queue of exports",
    (rig) => Promise.all(Array.from({ length: 120 }, (_, i) => rig.report(Number(i < 9), 15 + 5 * i))),
  ],
])("%s opens nothing, and the next failure does", async (_, backlog) => {
  const rig = await watched();
  await rig.live(10);
  await rig.partition.close();
  rig.now += 600_000;
  await rig.start();
  // The node takes a while to try again.
  for (let i = 0; i < 8; i++) await rig.pass(5);
  await backlog(rig);
  await rig.pass(0);
  await rig.live(60);
  expect(await rig.listed("all")).toEqual([]);
  await rig.live(5, 1);
  expect(await rig.listed()).toMatchObject([{ count: 1 }]);
});

test("the failures that a node counted long before it met this gateway open nothing", async () => {
  const rig = await watched();
  rig.now += 3_600_000;
  await rig.report(50);
  await rig.live(10);
  expect(await rig.total("outturn.failures")).toBe(50);
  expect(await rig.listed("all")).toEqual([]);
});

test.each([DAY_MS, -DAY_MS])("a step of the date by %d ms neither opens nor closes anything", async (stepMs) => {
  const rig = await watched();
  await rig.live(10, 1);
  const before = await rig.listed();
  const { now } = rig.clock;
  Object.assign(rig.clock, { now: () => now() + stepMs, steppedMs: stepMs });
  await rig.live(60);
  expect(await rig.listed("all")).toEqual(before);
  await rig.live(35);
  expect(await rig.listed("all")).toMatchObject([{ id: before[0].id, state: "closed" }]);
});
