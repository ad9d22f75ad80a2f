// What reaches a fleet by its input topic, and how exports are cut to fit Kafka.
import { randomBytes, randomUUID } from "node:crypto";
import { expect, inject, onTestFinished, test } from "vitest";
import { startCollector } from "../../servers/index.js";
import { cumulative, delta, exportOf, point } from "../../support/exports.ts";
import { fleetOn, post, SLOWLY, whole } from "./fleet.ts";

const work = (node, value) => Buffer.from(exportOf(node, delta("work", point(0, 1, value))));

function workInJson(node, value) {
  const attributes = [{ key: "service.instance.id", value: { stringValue: node } }];
  const dataPoints = [{ startTimeUnixNano: "1000000000", timeUnixNano: "2000000000", asInt: String(value) }];
  const metrics = [{ name: "work", sum: { aggregationTemporality: 1, isMonotonic: true, dataPoints } }];
  return JSON.stringify({ resourceMetrics: [{ resource: { attributes }, scopeMetrics: [{ metrics }] }] }, null, 1);
}

test("protobuf and JSON with any key count once, and what is aborted or cannot be decoded does not", async () => {
  const fleet = fleetOn(inject("servers").kafka);
  const { topic } = fleet;
  const admin = await fleet.admin();
  await admin.createTopics({ topics: [{ topic, numPartitions: 2 }], waitForLeaders: false });
  const producer = await fleet.producer();
  // Its first two bytes are a line break and a brace.
  const lookalike = Array.from({ length: 100 }, (_, length) => work("b".repeat(length + 1), 5)).find(
    (bytes) => bytes[1] === 0x7b,
  );
  const bad = ["not an export", '{"resourceMetrics":[', '{"resourceLogs":[]}', null, work("cut", 1).subarray(0, 30)];
  // All this is there before any gateway is.
  await producer.send({
    topic,
    messages: [
      ...bad.map((value) => ({ value })),
      { key: "any", value: Buffer.concat([work("one", 1), work("two", 2)]) },
      { value: work("one", 1) },
      { key: randomBytes(8), value: `\n${workInJson("json", 3)}` },
      { value: lookalike },
    ],
  });
  const transactional = await fleet.producer({ transactionalId: randomUUID(), maxInFlightRequests: 1 });
  for (const end of ["abort", "commit"]) {
    const transaction = await transactional.transaction();
    await transaction.send({ topic, messages: [{ partition: 0, value: work(end, 4) }] });
    await transaction[end]();
  }

  const gateway = await fleet.start({ from: { sessionTimeout: "3s" } });
  const totals = { one: 1, two: 2, json: 3, commit: 4, [/b+/.exec(lookalike.toString("latin1"))[0]]: 5 };
  await expect.poll(() => gateway.by("work", "node"), SLOWLY).toEqual(totals);
  expect(await gateway.by("outturn.fleet.skipped_messages", "reason")).toMatchObject({ undecodable: bad.length });
  expect(gateway.stderr.match(/skipping messages/g).length).toBeLessThanOrEqual(2);
  await expect.poll(() => gateway.by("outturn.fleet.lag", "topic"), SLOWLY).toEqual({ [topic]: 0, [fleet.exports]: 0 });

  // Kafka's own tools see the group's progress.
  const offsets = (list) => Object.fromEntries(list.map(({ partition, offset }) => [partition, offset]));
  await expect
    .poll(
      async () => offsets((await admin.fetchOffsets({ groupId: fleet.group, topics: [topic] }))[0].partitions),
      SLOWLY,
    )
    .toEqual(offsets(await admin.fetchTopicOffsets(topic)));

  // The input topic may grow.
  await admin.createPartitions({ topicPartitions: [{ topic, count: 3 }] });
  await expect.poll(async () => (await admin.fetchTopicOffsets(topic)).length).toBe(3);
  await (await fleet.producer()).send({ topic, messages: [{ partition: 2, value: work("late", 6) }] });
  await expect.poll(() => gateway.by("work", "node"), SLOWLY).toEqual({ ...totals, late: 6 });
});

test("a stock Collector's Kafka exporter feeds it, in both encodings and with every compression", async () => {
  const broker = inject("servers").kafka;
  const fleet = fleetOn(broker);
  const gateway = await fleet.start();
  const totals = {};
  for (const [position, compression] of ["none", "gzip", "snappy", "lz4", "zstd"].entries()) {
    const encoding = position % 2 === 0 ? "otlp_proto" : "otlp_json";
    const collector = await startCollector({
      exporters: { kafka: { brokers: [broker], metrics: { topic: fleet.topic, encoding }, producer: { compression } } },
      service: { pipelines: { metrics: { receivers: ["otlp"], exporters: ["kafka"] } } },
    });
    onTestFinished(() => collector.close());
    // Enough alike for compression to be worth it.
    const points = Array.from({ length: 500 }, (_, series) => point(0, 1, 2, { series }));
    expect(
      (await post({ urls: { http: collector.url } }, exportOf(compression, delta("work", ...points)))).status,
    ).toBe(200);
    totals[compression] = 1000;
  }
  await expect.poll(() => gateway.by("work", "node"), SLOWLY).toEqual(totals);
});

test("an export is cut to fit the topic's limit, and a point that never can is rejected alone", async () => {
  const fleet = fleetOn(inject("servers").kafka);
  const configEntries = [{ name: "max.message.bytes", value: "8000" }];
  await (await fleet.admin()).createTopics({
    topics: [{ topic: fleet.exports, numPartitions: 4, configEntries }],
    waitForLeaders: false,
  });
  const gateway = await fleet.start();
  await whole(gateway);

  // Random text, which no compression shrinks.
  const pointOf = (bytes) => point(0, 1, 1, { id: randomBytes(bytes).toString("base64") });
  const points = Array.from({ length: 3000 }, () => pointOf(100));
  const response = await post(gateway, exportOf("big", cumulative("work", ...points, pointOf(9000))));
  expect([response.status, await response.text()]).toEqual([
    200,
    expect.stringContaining("1 too large for a Kafka message"),
  ]);
  await expect.poll(() => gateway.by("work", "node"), SLOWLY).toEqual({ big: 3000 });
  expect(await gateway.by("outturn.fleet.oversized_points", "cluster")).toEqual({ "outturn-gateway": 1 });

  expect((await post(gateway, Buffer.from("not an export"))).status).toBe(400);
  const partial = await post(gateway, exportOf("big", cumulative("work", point(0, 1, -1))));
  expect(await partial.text()).toContain("Rejected points: 1");
});

test("a backlog that inflates far past limits.pending is passed on once", async () => {
  const fleet = fleetOn(inject("servers").kafka, {
    from: { partitions: undefined },
    gateway: { limits: { pending: "100kb" } },
  });
  const admin = await fleet.admin();
  await admin.createTopics({ topics: [{ topic: fleet.topic, numPartitions: 1 }], waitForLeaders: false });
  const points = Array.from({ length: 300 }, (_, series) => point(0, 1, 1, { series }));
  const messages = Array.from({ length: 200 }, (_, n) => ({
    value: Buffer.from(exportOf(`n${n}`, delta("work", ...points))),
  }));
  await (await fleet.producer()).send({ topic: fleet.topic, messages, compression: 1 });
  const gateway = await fleet.start();
  await expect.poll(() => gateway.by("work", "cluster"), SLOWLY).toEqual({ prod: 60_000 });
  const offsets = await admin.fetchTopicOffsets(fleet.exports);
  expect([offsets.length, offsets.reduce((sum, { high }) => sum + Number(high), 0)]).toEqual([12, 200]);
  expect(gateway.stderr.split("\n").filter((line) => line && !line.startsWith("{"))).toEqual([]);
});
