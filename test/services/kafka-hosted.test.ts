// A broker as a hosted service runs it: it asks who its clients are, and makes no topic by itself.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { createInterface } from "node:readline";
import { text } from "node:stream/consumers";
import { refreshWatchedFiles } from "@outturn/runtime";
import { afterAll, beforeAll, expect, inject, onTestFinished, test } from "vitest";
import { Batches, counter as record } from "../../packages/sinks/src/contract/batches.ts";
import { counter, exportOf, post, protobufOf } from "../gateway/support.ts";
import { makeCertificates, startKafka } from "../servers/index.js";
import { scratchFolder, spawnOutturn, startOutturn } from "../support/command.ts";
import { fileWith, startProxy } from "../support/hosted.ts";
import { openSink, startReceiver } from "../support/sinks.ts";
import { createTopic } from "../support/topic.ts";
import { fleetOn, SLOWLY } from "./fleet/fleet.ts";

let kafka = null;

beforeAll(async () => {
  const properties = { "auto.create.topics.enable": false };
  kafka = await startKafka({ sasl: { username: "outturn", password: "s3cret" }, properties });
});
afterAll(() => kafka?.close());

const newTopic = (config = {}) => createTopic(kafka.brokers, { partitions: 1, config });
const open = (topic, sasl) =>
  openSink({ type: "kafka", brokers: kafka.sasl.brokers, topic, sasl, tls: { ca: kafka.sasl.caFile } });
const recordsOf = (messages) => messages.map(({ value }) => JSON.parse(value));

function tokenFor(seconds) {
  const parts = [{ alg: "none" }, { sub: "outturn", exp: Date.now() / 1000 + seconds }];
  return `${parts.map((part) => Buffer.from(JSON.stringify(part)).toString("base64url")).join(".")}.`;
}

test.each([
  ["scram-sha-256", "passwordFile", { username: "outturn" }, "guess", "s3cret"],
  ["scram-sha-512", "passwordFile", { username: "outturn" }, "guess", "s3cret"],
  ["oauthbearer", "tokenFile", { extensions: { logicalCluster: "lkc-1" } }, tokenFor(-60), tokenFor(3000)],
])("%s is refused with a wrong %s, and delivers once the file is right", async (mechanism, key, more, wrong, right) => {
  const { topic, read } = await newTopic();
  const file = fileWith(`${wrong}\n`);
  const sink = await open(topic, { mechanism, [key]: file, ...more });
  const batch = new Batches().next([record({}, 4)]);
  const { name, message } = await sink.send(batch).catch((error) => error);
  expect([name, message]).toEqual(["Error", expect.stringMatching(/authentication failed/i)]);
  expect(message).not.toContain(wrong);
  writeFileSync(file, `${right}\n`);
  await refreshWatchedFiles();
  await sink.send(batch);
  expect(recordsOf(await read())).toEqual(batch.records);
});

test("a fleet and its sink log in through an OAuth client, and count on after their tokens expire", async () => {
  const lifetime = 12;
  const server = await startReceiver(() => ({
    body: JSON.stringify({ access_token: tokenFor(lifetime), expires_in: lifetime }),
  }));
  const oauth = { tokenUrl: server.url, clientId: "id", clientSecretFile: fileWith("secret") };
  const login = { sasl: { mechanism: "oauthbearer", oauth }, tls: { ca: kafka.sasl.caFile } };
  const { topic, read } = await newTopic();
  const { brokers } = kafka.sasl;
  const sinks = { archive: { type: "kafka", brokers, topic, ...login, filter: { include: [{ metric: "jobs" }] } } };
  const gateway = await fleetOn(brokers[0], { from: { ...login, partitions: 1 }, sinks }).start();
  const count = async (total) => {
    const body = protobufOf(exportOf("prod", "n1", [counter("jobs", [[{}, total]])]));
    await expect.poll(async () => (await post(gateway.urls.http, body)).status, SLOWLY).toBe(200);
    await expect.poll(async () => recordsOf(await read()).at(-1)?.total, SLOWLY).toBe(total);
  };
  await count(3);
  const allExpired = Date.now() + lifetime * 1000;
  await expect.poll(() => Date.now(), SLOWLY).toBeGreaterThan(allExpired);
  await count(7);
  await expect.poll(() => gateway.by("jobs", "node"), SLOWLY).toEqual({ n1: 7 });
  expect(gateway.stderr).not.toMatch(/SASL|authenticat/i);
});

test("a sink takes up a CA file that is replaced", async () => {
  const { topic, read } = await newTopic();
  const { brokers, username, password, ca } = kafka.sasl;
  const file = fileWith((await makeCertificates(scratchFolder())).ca.cert);
  const sink = await openSink({ type: "kafka", brokers, topic, sasl: { username, password }, tls: { ca: file } });
  const batch = new Batches().next([record({}, 4)]);
  await expect(sink.send(batch)).rejects.toThrow("certificate");
  writeFileSync(file, ca);
  await refreshWatchedFiles();
  await sink.send(batch);
  expect(recordsOf(await read())).toEqual(batch.records);
});

test("sinks trust the system's authorities", async () => {
  const { ca, server } = await makeCertificates(scratchFolder());
  const { url } = await startReceiver(undefined, server);
  const { brokers, username, password } = kafka.sasl;
  const { topic } = await newTopic();
  const sinks = {
    a: { type: "kafka", brokers, topic, sasl: { username, password }, tls: {} },
    b: { type: "otlp", url },
    c: { type: "prometheus", url, proxy: (await startProxy()).url },
  };
  const env = { SSL_CERT_FILE: fileWith(ca.cert + kafka.sasl.ca) };
  const outturn = spawnOutturn(
    ["validate", "--http=0", "--grpc=off", "--config", fileWith(JSON.stringify({ sinks }))],
    {
      cwd: scratchFolder(),
      env,
    },
  );
  await outturn.exited;
  expect(outturn.stdout.match(/^ok +sink \w: answers$/gm), outturn.stdout).toHaveLength(3);
});

test("validate warns of a compacted topic, and fails on one that will not be made", async () => {
  const { topic } = await newTopic({ "cleanup.policy": "compact" });
  const sink = { type: "kafka", brokers: kafka.brokers };
  const config = fileWith(JSON.stringify({ sinks: { a: { ...sink, topic }, b: { ...sink, topic: "absent" } } }));
  const outturn = spawnOutturn(["validate", "--http=0", "--grpc=off", "--config", config], { cwd: scratchFolder() });
  expect(await outturn.exited).toBe(1);
  expect(outturn.stdout).toMatch(/^WARN {4}sink a: .* is compacted/m);
  expect(outturn.stdout).toMatch(/^FAILED {2}sink b: .*topic absent: The topic does not exist/m);
});

function runExample(topic) {
  const example = spawn(process.execPath, ["examples/worst-indices.js", kafka.brokers.join(","), topic]);
  onTestFinished(() => example.kill("SIGKILL"));
  const printed = {};
  createInterface(example.stdout).on("line", (line) => {
    const { minute, worst } = JSON.parse(line);
    printed[minute] = worst;
  });
  return { example, printed };
}

test.each(["zstd", "lz4", "snappy"])(
  "the example ranks each minute's indices from %s, and counts a repeat once",
  async (codec) => {
    const { topic } = await newTopic({ "compression.type": codec });
    const sink = await openSink({ type: "kafka", brokers: kafka.brokers, topic });
    const batches = new Batches();
    const item = (index, outcome, count, time) => ({
      ...record({ index, outcome }, count),
      time: `2026-12-17T${time}Z`,
    });
    const first = batches.next([
      item("logs", "rejected", 3, "10:00:05.000"),
      item("users", "client_error", 4, "10:00:05.000"),
      item("orders", "success", 90, "10:00:05.000"),
    ]);
    const second = batches.next([
      item("logs", "server_error", 2, "10:00:55.000"),
      item("users", "rejected", 1, "10:01:00.000"),
    ]);
    for (const batch of [first, first, second]) await sink.send(batch);

    const { printed } = runExample(topic);
    const row = (index, failed) => ({ index: `${batches.cluster}/${index}`, failed, causes: [] });
    await expect
      .poll(() => printed)
      .toEqual({
        "2026-12-17T10:00": [row("logs", 5), row("users", 4)],
        "2026-12-17T10:01": [row("users", 1)],
      });
  },
);

test("the example shows the causes that a gateway sends, and counts a failed item once", async () => {
  const { topic } = await newTopic();
  const flags = ["--http", "0", "--grpc", "off", "--data", "data", "--sink", `kafka=${kafka.brokers[0]}/${topic}`];
  const gateway = await startOutturn(["gateway", ...flags, "--interval", "250ms"], { cwd: scratchFolder() });
  const conflict = { cause: "mapping_conflict", subject: "price" };
  const full = { cause: "queue_full", subject: "write", at_node: "n3" };
  const metrics = [
    counter("outturn.items", [
      [{ index: "orders", outcome: "client_error" }, 5],
      [{ index: "orders", outcome: "rejected" }, 9],
    ]),
    counter("outturn.failures", [
      [{ level: "item", index: "orders", outcome: "client_error", ...conflict, client: "Filebeat" }, 2],
      [{ level: "item", index: "orders", outcome: "client_error", ...conflict, client: "curl" }, 3],
      [{ level: "item", index: "orders", outcome: "rejected", ...full }, 9],
      [{ level: "request", index: "users", outcome: "client_error", cause: "bad_query" }, 1],
    ]),
  ];
  await post(gateway.urls.http, exportOf("prod", "n1", metrics));
  const { printed } = runExample(topic);
  await expect
    .poll(() => Object.values(printed).flat())
    .toEqual([
      {
        index: "prod/orders",
        failed: 14,
        causes: [
          { ...full, failed: 9 },
          { ...conflict, failed: 5 },
        ],
      },
      { index: "prod/users", failed: 1, causes: [{ cause: "bad_query", failed: 1 }] },
    ]);
});

test("the example shows why a real engine refused a bulk's items and a search", async () => {
  const { topic } = await newTopic();
  const ports = ["--listen", "0", "--admin", "0", "--http", "0", "--grpc", "off"];
  const flags = ["--upstream", inject("servers").opensearch, "--sink", `kafka=${kafka.brokers[0]}/${topic}`];
  const { urls } = await startOutturn(["run", ...ports, ...flags, "--data", "data", "--interval", "250ms"]);
  const index = `example-${topic.replaceAll(/[^a-z]/g, "")}`;
  const ask = (method, path, ...lines) =>
    fetch(`${urls.listen}/${index}${path}`, {
      method,
      headers: { "content-type": "application/json" },
      body: lines.map((line) => `${JSON.stringify(line)}\n`).join(""),
    }).then((response) => response.json());
  await ask("PUT", "", { mappings: { properties: { price: { type: "long" } } } });
  onTestFinished(() => fetch(`${inject("servers").opensearch}/${index}`, { method: "DELETE" }));
  await ask("POST", "/_bulk", ...[1, "dear", "cheap"].flatMap((price) => [{ index: {} }, { price }]));
  await ask("POST", "/_search", { query: { nonsense: {} } });
  const { printed } = runExample(topic);
  const causes = () =>
    Object.values(printed)
      .flat()
      .flatMap((row) => (row.index.endsWith(`/${index}`) ? row.causes : []));
  await expect.poll(causes, SLOWLY).toEqual([
    { cause: "mapping_conflict", subject: "price", failed: 2 },
    { cause: "bad_query", failed: 1 },
  ]);
});

test("the example says in one line that a topic is missing", async () => {
  const { example } = runExample("absent");
  const [said, [code]] = await Promise.all([text(example.stderr), once(example, "exit")]);
  expect([code, said]).toEqual([1, expect.stringMatching(/^Cannot read absent at \S+ the topic does not exist\.\n$/)]);
});
