// Sinks as a user meets them: through the built command and the documented examples.
import { execFile } from "node:child_process";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { resolve } from "node:path";
import { promisify } from "node:util";
import Ajv from "ajv";
import { expect, test, vi } from "vitest";
import { Batches, counter, OTHER_TYPES } from "../../packages/sinks/src/contract/batches.ts";
import { freePort } from "../servers/index.js";
import { CountingNode } from "../support/counting-node.ts";
import { buckets, exportOf, histogram, point } from "../support/exports.ts";
import { startGatewayWith, sumOfDistinct } from "../support/gateway-command.ts";
import { startReceiver } from "../support/sinks.ts";

const run = promisify(execFile);
const isRecord = new Ajv({ strictTypes: false }).compile(JSON.parse(readFileSync("docs/record.schema.json", "utf8")));
const byIndex = ({ attributes }) => attributes.index;

test("the schema takes each type of record, and refuses one that lacks a key", () => {
  for (const record of new Batches().next([counter({ status: 400 }, 1), ...OTHER_TYPES]).records) {
    expect(isRecord(record)).toBe(true);
    const needless = Object.keys(record).filter((key) => isRecord({ ...record, [key]: undefined }));
    expect(needless).toEqual(record.type === "health" ? ["previous"] : []);
  }
});

test("the page shows the webhook as it is, and the test that it names passes", async () => {
  const page = readFileSync("docs/sinks.md", "utf8");
  expect(page).toContain(`\`\`\`js\n${readFileSync("examples/webhook-sink.js", "utf8")}\`\`\``);
  expect(page).toContain("node --test examples/webhook-sink.check.js");
  const { stdout } = await run(process.execPath, ["--test", "--test-reporter=tap", "examples/webhook-sink.check.js"]);
  expect(stdout).toContain("# pass 7\n# fail 0\n");
});

test("the webhook gets its filtered records through a failure, which /api/sinks shows", async () => {
  const receiver = await startReceiver(() => ({ status: 503 }));
  const filter = { include: [{ index: "logs" }] };
  const hook = { type: "module", module: resolve("examples/webhook-sink.js"), options: { url: receiver.url }, filter };
  const gateway = await startGatewayWith({ hook, out: { type: "stdout" } });
  await new CountingNode("c", "n1").count("logs", 3).count("users", 4).push(gateway.urls.http);

  await expect.poll(() => sumOfDistinct(gateway.records(), byIndex)).toEqual({ logs: 3, users: 4 });
  expect(gateway.records().filter((record) => !isRecord(record))).toEqual([]);
  await expect.poll(gateway.sinks).toMatchObject([
    { name: "hook", state: "retrying", last_error: { message: "The webhook answered 503." } },
    { name: "out", state: "ok" },
  ]);
  receiver.answer = () => ({});
  const taken = () => receiver.requests.flatMap(({ status, body }) => (status === 200 ? JSON.parse(body) : []));
  await expect.poll(() => sumOfDistinct(taken(), byIndex)).toEqual({ logs: 3 });
});

test("with stdout closed the gateway carries on, and its next run prints what was owed", async () => {
  const gateway = await startGatewayWith({ stdout: { type: "stdout" } });
  gateway.child.stdout.destroy();
  const node = new CountingNode("c", "n1");
  await node.count("logs", 3).push(gateway.urls.http);
  await expect.poll(gateway.sinks).toMatchObject([{ state: "retrying" }]);
  expect(await node.count("logs", 4).push(gateway.urls.http)).toBe(true);
  expect(await gateway.stop()).toBe(0);

  const next = await gateway.again();
  await expect.poll(() => sumOfDistinct(next.records(), byIndex)).toEqual({ logs: 7 });
});

test("a reader that stops reading holds up neither ingest nor shutdown, and misses nothing", async () => {
  const gateway = await startGatewayWith({ stdout: { type: "stdout", timeout: "100ms" } });
  gateway.child.stdout.pause();
  const node = new CountingNode("c", "n1");
  for (let n = 0; n < 400; n++) node.count(`${"long-".repeat(30)}${n}`);
  const isStuck = async () => {
    for (const index of Object.keys(node.totals)) node.count(index);
    expect(await node.push(gateway.urls.http)).toBe(true);
    return (await gateway.sinks())[0].lag.batches > 5;
  };
  await vi.waitUntil(isStuck, { timeout: 60_000, interval: 100 });
  gateway.child.kill("SIGTERM");
  expect(await once(gateway.child, "exit")).toEqual([0, null]);
  gateway.child.stdout.resume();
  await gateway.exited;

  const next = await gateway.again();
  await expect.poll(() => sumOfDistinct([...gateway.records(), ...next.records()], byIndex)).toEqual(node.totals);
});

test.each(["cumulative", "delta"])(
  "a gateway forwards %s values to another, exactly, across kills",
  async (temporality) => {
    let far = await startGatewayWith({ stdout: { type: "stdout" } }, { http: await freePort() });
    let near = await startGatewayWith({ far: { type: "otlp", url: far.urls.http, temporality } });
    const rows = async () => (await far.get("/api/query?metric=outturn.items&by=cluster,node")).rows;
    const node = new CountingNode("c", "n1");
    await node.count("logs", 3).push(near.urls.http);
    await expect.poll(rows).toMatchObject([{ key: { cluster: "c", node: "n1" }, value: 3 }]);

    await far.stop("SIGKILL");
    node.restart();
    await node.count("logs", 4).push(near.urls.http);
    await near.stop("SIGKILL");
    [near, far] = await Promise.all([near.again(), far.again()]);
    await node.count("users", 20).push(near.urls.http);
    await expect.poll(rows).toMatchObject([{ value: 27 }]);
    expect(await near.sinks()).toMatchObject([{ dropped_records: 0 }]);
    expect(Object.keys((await far.get("/_nodes/stats/rest_actions")).nodes)).toEqual(["n1"]);
  },
);

test("importing the sinks loads no client library", async () => {
  const script = `
    import { createRequire } from "node:module";
    import "outturn/sinks";
    const loaded = () => Object.keys(createRequire(import.meta.url).cache).some((path) => /kafkajs|snappy|undici|protobufjs/.test(path));
    const before = loaded();
    await import("kafkajs");
    console.log(before, loaded());`;
  expect((await run(process.execPath, ["--input-type=module", "-e", script], { env: {} })).stdout).toBe("false true\n");
});

test("a gateway that is forwarded a stock HTTP metric does not count its requests a second time", async () => {
  const downstream = await startGatewayWith({});
  const filter = { exclude: [{ metric: "outturn.requests" }] };
  const upstream = await startGatewayWith({ next: { type: "otlp", url: downstream.urls.http, filter } });
  const request = point(0, 1, buckets([1], [100, 0]), {
    "http.request.method": "GET",
    "http.response.status_code": 200,
  });
  const body = exportOf("web", histogram("http.server.request.duration", request));
  await fetch(`${upstream.urls.http}/v1/metrics`, {
    method: "POST",
    headers: { "content-type": "application/x-protobuf" },
    body,
  });
  const totals = (gateway) =>
    Promise.all(
      ["http.server.request.duration", "outturn.requests"].map(
        async (metric) => (await gateway.get(`/api/query?metric=${metric}`)).rows[0]?.value,
      ),
    );
  expect(await totals(upstream)).toEqual([100, 100]);
  await expect.poll(() => totals(downstream)).toEqual([100, undefined]);
});
