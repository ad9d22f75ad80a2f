// A partition's state lives in Kafka: who may write it, and what is left of it when disks and topics change.
import { randomBytes } from "node:crypto";
import { cpSync, readdirSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { BrokerClient, PartitionReader, TransactionalProducer } from "@outturn/kafka";
import { kafkajsBrokers } from "@outturn/kafka/driver";
import { systemClock } from "@outturn/runtime";
import { expect, inject, onTestFinished, test, vi } from "vitest";
import { quiet, startServer } from "../../health/support.ts";
import { freePort } from "../../servers/free-port.js";
import { startKafka } from "../../servers/index.js";
import { scratchFolder } from "../../support/command.ts";
import { cumulative, exportOf, point } from "../../support/exports.ts";
import { sumOfDistinct } from "../../support/gateway-command.ts";
import { createTopic } from "../../support/topic.ts";
import { fleetOn, post, SLOWLY, whole } from "./fleet.ts";

const NODES = ["a", "b", "c", "d", "e", "f"];
const all = (value) => Object.fromEntries(NODES.map((node) => [node, value]));

async function count(gateway, value) {
  const body = Buffer.concat(NODES.map((node) => exportOf(node, cumulative("outturn.items", point(0, value, value)))));
  await expect.poll(async () => (await post(gateway, body)).status, SLOWLY).toBe(200);
  await expect.poll(() => gateway.by("outturn.items", "node"), SLOWLY).toEqual(all(value));
}

function clientOf(broker, topic) {
  const stop = new AbortController();
  onTestFinished(() => stop.abort());
  const brokers = kafkajsBrokers({ brokers: [broker], topic, clientId: "test" }, quiet);
  return new BrokerClient({ brokers, clock: systemClock }, [topic], stop.signal);
}

async function keysIn(client, topic) {
  const log = new PartitionReader(client, topic, 0);
  const keys = [];
  for (let [offset, end] = [0, await log.end()]; offset < end; ) {
    const page = await log.read(offset, 100);
    keys.push(...page.messages.map(({ key }) => String(key)));
    offset = page.next;
  }
  return keys;
}

test("a new writer aborts what the old one had begun, and one without the assignment fences nobody", async () => {
  const broker = inject("servers").kafka;
  const { topic } = await createTopic([broker], { partitions: 1 });
  const target = { transactionalId: topic, topic, partition: 0 };
  const takeOver = (confirm = async () => {}) => TransactionalProducer.fence(clientOf(broker, topic), target, confirm);
  const batch = (key) => [{ key: Buffer.from(key), value: null }];

  const old = await takeOver();
  await old.commit([batch("committed")]);
  // A message over the broker's limit stops the transaction half way, as a pause would.
  const huge = [{ key: Buffer.from("huge"), value: randomBytes(2_000_000) }];
  await expect(old.commit([batch("begun"), huge])).rejects.toThrow(/larger/);
  const owner = await takeOver();
  await expect(old.commit([batch("fenced")])).rejects.toThrow(/epoch/);
  await expect(takeOver(() => Promise.reject(new Error("not mine")))).rejects.toThrow("not mine");
  await owner.commit([batch("next")]);
  expect(await keysIn(clientOf(broker, topic), topic)).toEqual(["committed", "next"]);
});

test("an owner that a straggler has fenced takes its partition back", async () => {
  const broker = inject("servers").kafka;
  const fleet = fleetOn(broker, { from: { partitions: 1 } });
  const gateway = await fleet.start();
  await count(gateway, 1);
  const target = { transactionalId: `${fleet.group}-0`, topic: fleet.state, partition: 0 };
  const confirm = vi.fn().mockResolvedValueOnce(undefined).mockRejectedValue(new Error("put out"));
  await expect(TransactionalProducer.fence(clientOf(broker, fleet.state), target, confirm)).rejects.toThrow("put out");
  await count(gateway, 2);
  expect(await gateway.by("outturn.fleet.takeovers", "cluster")).toEqual({ "outturn-gateway": 2 });
});

test("batches that a sink has not taken outlive the disk, and keep their ids", async () => {
  const sent = { refused: [], taken: [] };
  let outcome = "refused";
  const receiver = await startServer((_, { body }) => {
    sent[outcome].push(...JSON.parse(body));
    return [outcome === "taken" ? 200 : 503, {}];
  });
  const module = join(scratchFolder(), "sink.mjs");
  writeFileSync(
    module,
    `export default ({ url }) => ({ async send({ records }) {
      if (!(await fetch(url, { method: "POST", body: JSON.stringify(records) })).ok) throw new Error("down");
    } });`,
  );
  const fleet = fleetOn(inject("servers").kafka, {
    from: { sessionTimeout: "3s" },
    sinks: { own: { type: "module", module, options: { url: receiver.url } } },
  });
  const first = await fleet.start();
  for (const value of [1, 2, 3]) await count(first, value);
  await expect.poll(() => sumOfDistinct(sent.refused, ({ node }) => node)).toEqual(all(1));
  await first.stop("SIGKILL");
  rmSync(join(first.cwd, "data"), { recursive: true });

  outcome = "taken";
  await fleet.start();
  await expect.poll(() => sumOfDistinct(sent.taken, ({ node }) => node), SLOWLY).toEqual(all(3));
  expect(sent.taken).toEqual(expect.arrayContaining(sent.refused.filter(({ type }) => type === "counter")));
});

test("a cache that is stale or damaged gives the same totals", async () => {
  const fleet = fleetOn(inject("servers").kafka, { from: { partitions: 2 } });
  const first = await fleet.start();
  const { cwd } = first;
  await count(first, 1);
  expect(await first.stop()).toBe(0);
  cpSync(join(cwd, "data"), join(cwd, "stale"), { recursive: true });
  const second = await fleet.start({ cwd });
  await count(second, 2);
  expect(await second.stop()).toBe(0);

  rmSync(join(cwd, "data"), { recursive: true });
  cpSync(join(cwd, "stale"), join(cwd, "data"), { recursive: true });
  const caches = readdirSync(join(cwd, "data/fleet")).find((name) => name !== "own");
  writeFileSync(join(cwd, "data/fleet", caches, "1/store.mdb"), Buffer.alloc(20_000, 7));
  const third = await fleet.start({ cwd });
  await whole(third);
  expect(await third.by("outturn.items", "node")).toEqual(all(2));
  expect(third.stderr.match(/made anew from Kafka/g)).toHaveLength(1);
});

test("a changed partition count is refused with an explanation, and its remedy works", async () => {
  const fleet = fleetOn(inject("servers").kafka, { from: { sessionTimeout: "2s" } });
  expect(await fleet.run("validate")).toEqual({
    code: 0,
    output: expect.stringContaining("will make the fleet's topics"),
  });
  const first = await fleet.start();
  await count(first, 1);
  expect(await fleet.run("gateway", { from: { partitions: 5 } })).toEqual({
    code: 1,
    output: expect.stringMatching(/partitions is 5, and this fleet is pinned to 4.*\n\(OUTTURN_FLEET_MISMATCH\)/),
  });

  const admin = await fleet.admin();
  const setPolicy = (value) =>
    admin.alterConfigs({
      resources: [{ type: 2, name: fleet.state, configEntries: [{ name: "cleanup.policy", value }] }],
    });
  await setPolicy("delete");
  await expect.poll(async () => (await fleet.run("validate")).output).toMatch(/FAILED.*would let the totals expire/);
  await setPolicy("compact");

  await admin.createPartitions({ topicPartitions: [fleet.exports, fleet.state].map((topic) => ({ topic, count: 6 })) });
  await expect.poll(async () => (await fleet.run("validate")).output).toMatch(/FAILED.*has 6 partitions/);
  expect(await fleet.run("gateway")).toEqual({
    code: 1,
    output: expect.stringMatching(/-exports has 6 partitions, and this fleet is pinned to 4\. .*count them twice/),
  });

  // One that runs takes nothing more, so that what it has read is all there is.
  await expect.poll(async () => (await post(first, exportOf("a"))).text(), SLOWLY).toContain("has 6 partitions");
  expect(await first.stop()).toBe(0);
  await admin.deleteTopics({ topics: [fleet.exports] });
  await expect.poll(() => admin.listTopics()).not.toContain(fleet.exports);
  // The new topic has as many messages as the old one had, at the same offsets.
  await count(await fleet.start(), 2);
});

test("a gateway starts while Kafka is away, and a compacted topic restores the same totals", async () => {
  const kafka = await startKafka({ properties: { "log.cleaner.backoff.ms": 200 } });
  onTestFinished(() => kafka.close());
  const [broker] = kafka.brokers;
  const fleet = fleetOn(broker, { from: { partitions: 1 }, gateway: { interval: "50ms" } });
  const config = {
    "cleanup.policy": "compact",
    "segment.ms": 200,
    "delete.retention.ms": 200,
    "min.cleanable.dirty.ratio": 0.01,
  };
  const configEntries = Object.entries(config).map(([name, value]) => ({ name, value: String(value) }));
  const admin = await fleet.admin();
  await admin.createTopics({
    topics: [{ topic: fleet.state, numPartitions: 1, configEntries }],
    waitForLeaders: false,
  });
  await admin.disconnect();
  await kafka.stop();

  const first = await fleet.start();
  const refusal = await post(first, exportOf("a", cumulative("outturn.items", point(0, 1, 1))));
  expect([refusal.status, refusal.headers.get("retry-after"), await refusal.text()]).toEqual([
    503,
    "1",
    expect.stringContaining(`Kafka at ${broker}`),
  ]);
  expect((await first.get("/api/nodes")).error.reason).toContain("It lacks: every partition.");
  await kafka.start();
  for (let value = 1; value <= 10; value++) await count(first, value);

  const client = clientOf(broker, fleet.state);
  const end = await new PartitionReader(client, fleet.state, 0).end();
  const firstHead = async () =>
    (await new PartitionReader(client, fleet.state, 0, { compacted: true }).read(0)).messages.find(
      ({ key }) => String(key) === "ledger\0head",
    )?.offset ?? Infinity;
  await expect.poll(firstHead, SLOWLY).toBeGreaterThan(end);
  expect(await first.stop()).toBe(0);
  const second = await fleet.start();
  await whole(second);
  expect(await second.by("outturn.items", "node", "&duration=1h")).toEqual(all(10));
  await count(second, 11);
});

test("a gateway that has never reached Kafka still stops cleanly", async () => {
  const gateway = await fleetOn(`127.0.0.1:${await freePort()}`).start();
  expect((await gateway.ask("/readyz")).status).toBe(503);
  expect(await gateway.stop()).toBe(0);
});
