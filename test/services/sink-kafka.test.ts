import { randomBytes, randomUUID } from "node:crypto";
import { isDeepStrictEqual } from "node:util";
import { afterAll, beforeAll, expect, onTestFinished, test, vi } from "vitest";
import { Batches, counter, OTHER_TYPES } from "../../packages/sinks/src/contract/batches.ts";
import { checkSink, sinkContract } from "../../packages/sinks/src/index.ts";
import { OTLP_TYPES } from "../../packages/sinks/src/otlp/encode.ts";
import { startKafka } from "../servers/index.js";
import { keptLog, openSink, troublesOf } from "../support/sinks.ts";
import { createTopic } from "../support/topic.ts";

let kafka = null;
let topicOfCheck = null;

beforeAll(async () => {
  kafka = await startKafka({ sasl: { username: "outturn", password: "s3cret" } });
});
afterAll(() => kafka?.close());

const open = (topic, settings = {}) => openSink({ type: "kafka", brokers: kafka.brokers, topic, ...settings });
const recordsOf = (messages) => messages.map(({ value }) => JSON.parse(value));
const noise = (bytes) => randomBytes(bytes).toString("base64");

test.each(
  sinkContract({
    async open() {
      topicOfCheck = await createTopic(kafka.brokers);
      return (await open(topicOfCheck.topic)).sink;
    },
    totalOf: async ({ attributes }) =>
      recordsOf(await topicOfCheck.read()).findLast((record) => isDeepStrictEqual(record.attributes, attributes))
        ?.total,
    ...troublesOf(() => kafka),
    patience: 60_000,
  }),
)("$name", ({ run }) => run());

test("each record is one message, and a node's all go to one partition", async () => {
  const { topic, read } = await createTopic(kafka.brokers);
  const batches = new Batches();
  const counters = Array.from({ length: 40 }, (_, n) => ({ ...counter({ n }, 1), node: `n${n % 8}` }));
  const batch = batches.next([...counters, ...OTHER_TYPES]);
  await (await open(topic)).send(batch);

  const messages = await read();
  const position = ({ id }) => Number(id.split(":")[2]);
  expect(recordsOf(messages).sort((a, b) => position(a) - position(b))).toEqual(batch.records);
  expect(messages.map(({ key }) => key)).toEqual(recordsOf(messages).map(({ node }) => `${batches.cluster}/${node}`));
  expect(new Set(messages.map(({ key, partition }) => `${key} ${partition}`)).size).toBe(8);
});

test("a record that can never fit is dropped, and the rest go on under the topic's limit", async () => {
  const { topic, read } = await createTopic(kafka.brokers, { partitions: 1, config: { "max.message.bytes": 20_000 } });
  const entries = Array.from({ length: 200 }, (_, n) => counter({ text: noise(n === 77 ? 40_000 : 600) }, 1));
  const batch = new Batches().next(entries);
  await expect((await open(topic)).send(batch)).rejects.toMatchObject({ name: "PermanentError", dropped: 1 });
  expect(recordsOf(await read())).toEqual(batch.records.toSpliced(77, 1));
});

test.each([
  ["gzip", undefined],
  ["none", 1],
])("with compression %s, a long but plain record has %s drops", async (compression, dropped) => {
  const { topic } = await createTopic(kafka.brokers, { config: { "max.message.bytes": 20_000 } });
  const sent = (await open(topic, { compression })).send(
    new Batches().next([counter({ text: "a".repeat(90_000) }, 1)]),
  );
  expect(await sent.catch((error) => error.dropped)).toBe(dropped);
});

test("OTLP messages hold one node each and are split by bytes", async () => {
  const { topic, read } = await createTopic(kafka.brokers);
  const batches = new Batches();
  const entries = Array.from({ length: 300 }, (_, n) => ({ ...counter({ n }, 1, 2), node: `n${n % 2}` }));
  await (await open(topic, { format: "otlp", maxBytes: "2kb" })).send(batches.next(entries));

  const totals = {};
  for (const { key, value } of await read()) {
    expect(value.length).toBeLessThan(2048);
    const [{ resource, scopeMetrics }] =
      OTLP_TYPES.lookupType("ExportMetricsServiceRequest").decode(value).resourceMetrics;
    expect(resource.attributes.map(({ value }) => value.stringValue).join("/")).toBe(key);
    for (const { asDouble } of scopeMetrics[0].metrics[0].sum.dataPoints) totals[key] = (totals[key] ?? 0) + asDouble;
  }
  expect(totals).toEqual({ [`${batches.cluster}/n0`]: 300, [`${batches.cluster}/n1`]: 300 });
});

test("it logs in by SASL over TLS, and a wrong password or CA is retried, not dropped", async () => {
  const { topic, read } = await createTopic(kafka.brokers);
  const { brokers, username, password, caFile } = kafka.sasl;
  const good = { brokers, sasl: { username, password }, tls: { ca: caFile } };
  const batch = new Batches().next([counter({}, 4)]);
  for (const [wrong, complaint] of [
    [{ sasl: { username, password: "guess" } }, /authentication failed/i],
    [{ tls: {} }, /certificate/],
  ]) {
    const sink = await open(topic, { ...good, ...wrong });
    await expect(sink.send(batch)).rejects.toMatchObject({ name: "Error", message: expect.stringMatching(complaint) });
    expect(await checkSink(sink)).toEqual({ ok: false, message: expect.not.stringContaining("guess") });
  }
  const sink = await open(topic, good);
  expect(await checkSink(sink)).toEqual({ ok: true, message: "answers" });
  await sink.send(batch);
  expect(recordsOf(await read())).toEqual(batch.records);
});

test("the first send waits for the broker to create the topic", async () => {
  await expect((await open(`new-${randomUUID()}`)).send(new Batches().next([counter({}, 1)]))).resolves.toBeUndefined();
});

test("an idle connection does not re-arm a timer each millisecond", async () => {
  const { topic } = await createTopic(kafka.brokers);
  const timers = vi.spyOn(globalThis, "setTimeout");
  onTestFinished(() => timers.mockRestore());
  // Unpatched, kafkajs starts that timer as soon as a response leaves the connection idle.
  await (await open(topic)).send(new Batches().next([counter({}, 1)]));
  expect(timers.mock.calls.filter(([, delay]) => delay < 2)).toEqual([]);
});

test.each(["compact", "compact,delete"])("a topic with the policy %s is warned of, once", async (policy) => {
  const { topic } = await createTopic(kafka.brokers, { partitions: 1, config: { "cleanup.policy": policy } });
  const log = keptLog();
  const sink = await openSink({ type: "kafka", brokers: kafka.brokers, topic }, { log });
  const message = expect.stringContaining(`${topic} is compacted`);
  const batches = new Batches();
  for (const n of [1, 2]) await sink.send(batches.next([counter({}, n)]));
  expect(await checkSink(sink)).toEqual({ ok: true, warns: true, message });
  await expect.poll(() => log.lines).toEqual([{ level: "warn", topic, message }]);
});

test("a missing topic that the broker will make passes the check", async () => {
  expect(await checkSink(await open(`new-${randomUUID()}`))).toEqual({ ok: true, message: "answers" });
});
