// test/fixtures/fleet-state-1 holds the topics of a fleet of state format 1, which every later release must restore.
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { gunzipSync, gzipSync } from "node:zlib";
import { expect, inject, test } from "vitest";
import { colours, logsOf, record } from "../../health/support.ts";
import { scratchFolder } from "../../support/command.ts";
import { buckets, cumulative, exportOf, histogramDelta, point, summary, upDown } from "../../support/exports.ts";
import { FIXTURES, folderToWrite, report } from "../../support/fixtures.ts";
import { sumOfDistinct } from "../../support/gateway-command.ts";
import { fleetOn, post, SLOWLY, whole } from "./fleet.ts";
import { dumpTopics, loadTopics } from "./topic-dump.ts";

const FILE = "topics.json.gz";
const BEGAN = Date.parse("2025-06-01T00:00:00Z");
const LATER = BEGAN + 2 * 3_600_000;
const NODES = ["a", "b", "c", "d", "e", "f"];
const each = (value) => Object.fromEntries(NODES.map((node) => [node, value]));
const fromEach = (metrics) => Buffer.concat(NODES.map((node) => exportOf(node, ...metrics)));

const otherKinds = [
  upDown("updown", point(0, 5, -3)),
  histogramDelta("histogram.delta", point(4, 5, buckets([1], [2, 3], 9))),
  summary("summary", point(0, 5, { count: 7, sum: 21, quantileValues: [{ quantile: 0.5, value: 3 }] })),
];
/** Its attributes fill more than one part of a stored value. */
const wide = (time, value) =>
  cumulative("wide", ...Array.from({ length: 250 }, (_, n) => point(0, time, value, { n, text: "x".repeat(2400) })));

/** A fleet whose one sink prints each record that it is offered, and refuses it if `down`. */
function fleetWithSink(down) {
  const module = join(scratchFolder(), "sink.mjs");
  writeFileSync(
    module,
    `export default ({ down }) => ({ async send({ records }) {
      for (const record of records) if (record.cluster === "prod") console.log(JSON.stringify(record));
      if (down) throw new Error("down");
    } });`,
  );
  return fleetOn(inject("servers").kafka, {
    from: { partitions: 3, sessionTimeout: "3s" },
    sinks: { kept: { type: "module", module, options: { down }, filter: { exclude: [{ metric: "wide" }] } } },
  });
}

async function startAt(fleet, time, options = {}) {
  const preload = new URL("../../support/shifted-clock.js", import.meta.url);
  const env = { NODE_OPTIONS: `--import=${preload}`, CLOCK_STARTS_AT: String(time) };
  const gateway = await fleet.start({ env, ...options });
  await whole(gateway);
  return gateway;
}

async function send(gateway, body, signal = "metrics") {
  await expect.poll(async () => (await post(gateway, body, signal)).status, SLOWLY).toBe(200);
}

const latest = async (gateway) => colours((await gateway.get("/api/health?cluster=prod")).healthStatus ?? []);

/** Leaves what a crash would. FIXTURE_COMMAND names the main.js of another build to write with. */
async function write(folder) {
  const main = process.env.FIXTURE_COMMAND;
  const fleet = fleetWithSink(true);
  const first = await startAt(fleet, BEGAN, { main });
  await send(first, exportOf("gone", ...report(0, 5, 1)));
  await expect.poll(() => first.records().length, SLOWLY).toBeGreaterThan(0);
  first.child.kill("SIGUSR2");
  await expect.poll(() => first.by("outturn.items", "node"), SLOWLY).toEqual({ undefined: 1 });
  await send(first, exportOf("other", ...otherKinds));
  await send(first, fromEach(report(0, 5, 2)));
  await send(first, fromEach(report(7, 10, 4)));
  await send(first, exportOf("a", wide(5, 1)));
  await send(first, logsOf("a", [record(LATER - 2000, "p", "YELLOW"), record(LATER - 1000, "p")]), "logs");
  const input = [Buffer.from("not an export"), Buffer.from(exportOf("fed", ...report(0, 5, 16)))];
  await (await fleet.producer()).send({
    topic: fleet.topic,
    messages: input.map((value) => ({ partition: 1, value })),
  });
  await expect.poll(() => first.by("outturn.items", "node"), SLOWLY).toEqual({ ...each(6), fed: 16, undefined: 1 });
  await expect.poll(() => first.by("wide", "node"), SLOWLY).toEqual({ a: 250 });
  await expect.poll(() => latest(first), SLOWLY).toMatchObject({ "a/p": "GREEN" });
  expect(await first.stop()).toBe(0);

  // This one dies before its next checkpoint, with exports that are in Kafka only and a result in the health journal.
  const second = await startAt(fleet, LATER + 300_000, { main, gateway: { interval: "1m" } });
  await send(second, fromEach(report(7, 15, 8)));
  await send(second, logsOf("b", [record(LATER + 300_000, "p", "RED")]), "logs");
  await expect.poll(() => latest(second), SLOWLY).toMatchObject({ "b/p": "RED" });
  await second.stop("SIGKILL");

  const offered = [first, second].flatMap((gateway) => gateway.records());
  const refused = [...new Map(offered.map((one) => [one.id, one])).values()];
  writeFileSync(join(folder, FILE), gzipSync(JSON.stringify({ topics: await dumpTopics(fleet), refused })));
}

/** So that a fixture which lacks one of the hard cases is never kept. */
function checkContents({ topics, refused }) {
  const messages = topics.state.partitions.flat();
  const keys = messages.map(({ key }) => Buffer.from(key, "base64").toString());
  expect(topics.state.partitions.map((list) => list.length > 20)).toEqual([true, true, true]);
  expect(messages.some(({ value }) => value === null)).toBe(true);
  expect(keys.some((key) => key.endsWith("+1"))).toBe(true);
  expect(keys.map((key) => key.split("\0")[0])).toEqual(
    expect.arrayContaining(["fleet", "partition", "windows", "windows-coarse", "health", "health-journal"]),
  );
  expect(refused.length).toBeGreaterThan(0);
}

async function check(folder) {
  const fixture = JSON.parse(gunzipSync(readFileSync(join(folder, FILE))));
  checkContents(fixture);
  const fleet = fleetWithSink(false);
  await loadTopics(fleet, fixture.topics);
  // With this interval, the first checkpoint is the one after catching up. An earlier one would find the nodes silent.
  let gateway = await startAt(fleet, LATER + 600_000, { gateway: { interval: "1m" } });
  const total = async (metric, more = "") => (await gateway.by(metric, "cluster", more)).prod;
  const totals = (more = "") =>
    Promise.all(["outturn.items", "delta", "histogram", "exponential"].map((metric) => total(metric, more)));

  expect(await gateway.by("outturn.items", "node")).toEqual({ ...each(10), fed: 16, undefined: 1 });
  expect(await totals()).toEqual([77, 101, 91, 77]);
  expect(await totals("&duration=24h")).toEqual([77, 101, 91, 77]);
  expect(await totals("&duration=1h")).toEqual([76, 100, 89, 76]);
  expect(await gateway.by("gauge", "node")).toEqual({ ...each(4), fed: 8 });
  expect(await gateway.by("updown", "node")).toEqual({ other: -3 });
  expect(await gateway.by("histogram.delta", "node")).toEqual({ other: 5 });
  expect(await gateway.by("summary.count", "node")).toEqual({ other: 7 });
  expect(Object.values(await gateway.by("wide", "n"))).toEqual(Array(250).fill(1));

  expect(await latest(gateway)).toMatchObject({ "a/p": "GREEN", "b/p": "RED" });
  const { healthStatus } = await gateway.get("/api/health/logs?cluster=prod");
  const reported = healthStatus.filter(
    ({ pluginId, responseMessage }) => pluginId === "p" && responseMessage === "Alive",
  );
  expect(reported.map(({ nodeId, indicator }) => `${nodeId} ${indicator}`)).toEqual(["b RED", "a GREEN", "a YELLOW"]);

  // Unsent batches go out with the ids that they had.
  const delivered = () => sumOfDistinct(gateway.records(), ({ node }) => node);
  await expect.poll(delivered, SLOWLY).toEqual({ ...each(10), fed: 16, gone: 1 });
  expect(gateway.records()).toEqual(expect.arrayContaining(fixture.refused));

  // The exports topic was read on from the stored offsets: only the last exports were counted.
  expect(await gateway.by("outturn.ledger.points", "cluster")).toEqual({ "outturn-gateway": 5 * NODES.length });
  const skipped = () => gateway.by("outturn.fleet.skipped_messages", "cluster");
  const lags = () => gateway.by("outturn.fleet.lag", "topic");
  // The input topic was read on from the group's offset, so its bad message was not met again.
  await expect.poll(lags, SLOWLY).toEqual({ [fleet.topic]: 0, [fleet.exports]: 0 });
  expect(await skipped()).toEqual({ "outturn-gateway": 0 });
  expect(await gateway.stop()).toBe(0);

  gateway = await startAt(fleet, LATER + 660_000);
  const messages = [{ partition: 1, value: Buffer.from(exportOf("fed", report(0, 10, 17)[0])) }];
  await (await fleet.producer()).send({ topic: fleet.topic, messages });
  await expect.poll(() => total("outturn.items"), SLOWLY).toBe(78);
  expect(await skipped()).toEqual({ "outturn-gateway": 0 });

  // The streams are remembered, those of the departed node too, so old exports add nothing.
  await send(gateway, Buffer.concat([exportOf("gone", ...report(0, 5, 1)), fromEach(report(0, 5, 2))]));
  await send(gateway, exportOf("a", wide(10, 2)));
  await expect.poll(() => total("wide"), SLOWLY).toBe(500);
  await expect.poll(() => gateway.by("outturn.items", "node"), SLOWLY).toEqual({ ...each(10), fed: 17, gone: 1 });
  expect(await totals()).toEqual([78, 101, 91, 77]);
}

test("a fleet's state written now is restored", async () => {
  const folder = folderToWrite();
  await write(folder);
  await check(folder);
});

test("the kept fleet state of format 1 is restored", () => check(join(FIXTURES, "fleet-state-1")));
