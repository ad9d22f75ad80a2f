// On a node of its own, since it changes cluster settings and reads node-wide figures.
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { Client } from "@opensearch-project/opensearch";
import fc from "fast-check";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { readLayout } from "../../packages/opensearch/src/shards/read-layout.ts";
import { shardOf } from "../../packages/opensearch/src/shards/routing.ts";
import { startOpenSearch } from "../servers/index.js";
import { scraper, sidecarWith } from "../sidecar/wire.ts";
import { scratchFolder, startOutturn } from "../support/command.ts";

let engine = { url: "", close() {} };
beforeAll(async () => {
  engine = await startOpenSearch({ settings: { "shard_indexing_pressure.enabled": true } });
});
afterAll(() => engine.close());

async function call(method, target, body, base = engine.url) {
  const text = Array.isArray(body) ? body.map((line) => `${JSON.stringify(line)}\n`).join("") : JSON.stringify(body);
  const answer = await fetch(base + target, { method, headers: { "content-type": "application/json" }, body: text });
  return { status: answer.status, json: await answer.json() };
}

async function must(...request) {
  const { status, json } = await call(...request);
  expect(status, JSON.stringify(json)).toBeLessThan(300);
  return json;
}

const ask = (target) => call("GET", target);
const create = (index, settings, rest) =>
  must("PUT", `/${index}`, { settings: { number_of_replicas: 0, ...settings }, ...rest });

/** Writes then wait for a replica that one node can never have. */
const stall = (index) =>
  must("PUT", `/${index}/_settings`, { number_of_replicas: 1, "write.wait_for_active_shards": "all" });
const recover = (index) => must("PUT", `/${index}/_settings`, { number_of_replicas: 0 });

const text = fc.oneof(fc.stringMatching(/^[\w-]{1,24}$/), fc.string({ unit: "grapheme", minLength: 1, maxLength: 8 }));
const IDS = [...new Set(fc.sample(text, { seed: 7, numRuns: 14_000 }))].slice(0, 10_000);

test.each([
  ["plain", 10_000, { number_of_shards: 5 }, (n) => (n % 3 === 0 ? IDS.at(-n) : undefined)],
  ["partitioned", 1000, { number_of_shards: 6, routing_partition_size: 3 }, (n) => `tenant-é${n % 40}`],
  ["presplit", 1000, { number_of_shards: 3, number_of_routing_shards: 30 }, () => undefined],
])("the %s index puts %i ids on the shards that the hash gives", async (index, count, settings, routingOf) => {
  await create(index, settings, { mappings: { _routing: { required: index === "partitioned" } } });
  const documents = IDS.slice(0, count).map((_id, n) => ({ _id, routing: routingOf(n) }));
  await must(
    "POST",
    `/${index}/_bulk?refresh`,
    documents.flatMap((meta) => [{ index: meta }, {}]),
  );
  const layout = await readLayout(ask, index);
  const found = {};
  for (let shard = 0; shard < settings.number_of_shards; shard++) {
    const { hits } = await must("GET", `/${index}/_search?size=10000&_source=false&preference=_shards:${shard}`);
    for (const { _id } of hits.hits) found[`#${_id}`] = shard;
  }
  expect(Object.keys(found)).toHaveLength(count);
  expect(documents.filter(({ _id, routing }) => shardOf(layout, _id, routing) !== found[`#${_id}`])).toEqual([]);
});

test("aliases and data streams lead to their write index", async () => {
  await create(
    "old.1",
    { number_of_shards: 1 },
    { aliases: { rolling: {}, ambiguous: {}, readonly: { is_write_index: false } } },
  );
  const aliases = { rolling: { is_write_index: true }, ambiguous: {}, routed: { index_routing: "tenant" } };
  await create("new.2", { number_of_shards: 4 }, { aliases });
  const template = { settings: { number_of_shards: 2, number_of_replicas: 0 } };
  await must("PUT", "/_index_template/events", { index_patterns: ["events"], data_stream: {}, template });
  await must("PUT", "/_data_stream/events");
  await must("POST", "/events/_rollover");

  expect(await readLayout(ask, "rolling")).toMatchObject({ index: "new.2", shards: 4 });
  expect(await readLayout(ask, "events")).toMatchObject({ index: ".ds-events-000002", shards: 2 });
  for (const name of ["ambiguous", "readonly", "absent"]) expect(await readLayout(ask, name), name).toBeUndefined();
  await must("PUT", "/routed/_doc/1?refresh", {});
  const [{ _shard }] = (await must("GET", "/new.2/_search?explain=true")).hits.hits;
  expect(_shard).toBe(`[new.2][${shardOf(await readLayout(ask, "routed"), "1", undefined)}]`);
});

const bulk = (base, index) =>
  call("POST", `/${index}/_bulk?timeout=5m`, [{ index: {} }, { pad: "x".repeat(4000) }], base);
const statusOf = ({ json }) => json.items[0].index.status;

test("a stalled index is refused while a healthy one is never held up, and is admitted again when it recovers", async () => {
  await Promise.all([create("stalled"), create("healthy")]);
  const config = join(scratchFolder(), "outturn.yaml");
  const configure = (mode) => {
    const pressure = { mode, limit: "200kb", successTimeout: "200ms", maxOutstanding: 5 };
    writeFileSync(config, JSON.stringify({ sidecar: { upstream: engine.url, pressure } }));
  };
  configure("shadow");
  const ports = ["listen", "admin", "http", "grpc"].map((flag) => `--${flag}=0`);
  const outturn = await startOutturn(["run", `--config=${config}`, "--interval=100ms", ...ports]);
  const { listen, admin, http } = outturn.urls;
  const sidecar = scraper(admin);
  const stats = async (query = "") => {
    const { totals } = await must("GET", `/_nodes/stats/shard_indexing_pressure${query}`, undefined, http);
    return totals.shard_indexing_pressure;
  };
  const shardsSeen = async () => {
    await Promise.all([bulk(listen, "stalled"), bulk(listen, "healthy")]);
    return Object.keys(await sidecar.tally("outturn_pressure_shard_operations_total", ["role", "shard"]));
  };
  await expect
    .poll(shardsSeen)
    .toEqual(expect.arrayContaining(["coordinating [stalled][0]", "coordinating [healthy][0]"]));
  await expect.poll(() => sidecar.value("outturn_pressure_engine_limit")).toBeGreaterThan(0);

  // Past the soft limit, and on connections that then live through the change of mode.
  await stall("stalled");
  const waiting = Array.from({ length: 38 }, () => bulk(listen, "stalled"));
  await expect.poll(() => sidecar.value("outturn_pressure_node_memory")).toBe(38 * 4024);
  configure("enforce");
  outturn.child.kill("SIGHUP");
  await expect.poll(async () => (await stats()).enforced).toBe(true);
  const refusedAsSick = async () => {
    waiting.push(bulk(listen, "stalled"));
    return (await stats("?top")).total_rejections_breakup.no_successful_request_limits;
  };
  await expect.poll(refusedAsSick, { interval: 300 }).toBeGreaterThan(0);

  const pauses = await sidecar.value("outturn_pressure_pauses_total");
  for (let round = 0; round < 50; round++) {
    const answers = await Promise.all(["healthy", "healthy", "stalled"].map((index) => bulk(listen, index)));
    expect(answers.map(statusOf)).toEqual([201, 201, 429]);
  }
  expect(await sidecar.value("outturn_pressure_pauses_total")).toBe(pauses);
  const { stats: shards } = await stats("?include_all");
  expect(shards["[stalled][0]"].memory.current.coordinating_in_bytes).toBeGreaterThan(0.7 * 200 * 1024);
  expect(shards["[stalled][0]"].rejection.coordinating.breakup.no_successful_request_limits).toBeGreaterThan(0);
  expect(shards["[healthy][0]"].rejection.coordinating.coordinating_rejections).toBe(0);

  await recover("stalled");
  expect((await Promise.all(waiting)).slice(0, 38).map(statusOf)).toEqual(Array(38).fill(201));
  expect(statusOf(await bulk(listen, "stalled"))).toBe(201);
  await expect.poll(async () => (await stats()).stats).toEqual({});

  // The primary's side is the engine's own figure.
  const primaryBytes = async () => (await stats("?include_all")).stats["[healthy][0]"].memory.total.primary_in_bytes;
  await expect.poll(primaryBytes).toBeGreaterThan(100 * 4000);
  const { nodes } = await must("GET", "/_nodes/stats/indexing_pressure,shard_indexing_pressure?include_all");
  const [own] = Object.values(nodes);
  expect(await sidecar.value("outturn_pressure_engine_limit")).toBe(own.indexing_pressure.memory.limit_in_bytes);
  const keysOf = (value) =>
    typeof value === "object"
      ? Object.entries(value)
          .map(([key, inner]) => [key, keysOf(inner)])
          .sort()
      : [];
  configure("shadow");
  outturn.child.kill("SIGHUP");
  await expect.poll(async () => (await stats()).enforced).toBe(false);
  const [ours, theirs] = [await stats("?include_all"), own.shard_indexing_pressure].map((all) => ({
    ...all,
    stats: all.stats["[healthy][0]"],
  }));
  expect(keysOf(ours)).toEqual(keysOf(theirs));
  expect(await outturn.stop()).toBe(0);
});

test("the official client's bulk helper finishes through the 429s, and every document is stored once", async () => {
  await create("helped", { number_of_shards: 2 });
  await stall("helped");
  const sidecar = await sidecarWith({
    upstream: engine.url,
    pressure: { mode: "enforce", limit: "60kb", maxPause: "20ms" },
  });
  const client = new Client({ node: sidecar.urls.listen, requestTimeout: 300_000 });
  onTestFinished(() => client.close());
  let rejected = 0;
  client.on("response", (_, { body }) => {
    rejected += body.items.filter(({ index }) => index.status === 429).length;
  });
  const helping = client.helpers.bulk({
    datasource: Array.from({ length: 2000 }, (_, n) => ({ n, pad: "x".repeat(100) })),
    // With no ids, a document that was sent on and also refused would be stored twice.
    onDocument: () => ({ index: { _index: "helped" } }),
    flushBytes: 15_000,
    concurrency: 8,
    retries: 5000,
    wait: 50,
  });
  const outcomes = () => sidecar.tally("outturn_items_total", ["outcome"]);
  await expect.poll(async () => (await outcomes()).rejected ?? 0).toBeGreaterThan(500);
  await recover("helped");
  const result = await helping;
  expect(result).toMatchObject({ failed: 0, aborted: false });
  expect(await outcomes()).toEqual({ success: 2000, rejected });

  await must("POST", "/helped/_refresh");
  const { hits } = await must("GET", "/helped/_search?size=10000&sort=n&_source=n");
  expect(hits.hits.map(({ _source }) => _source.n)).toEqual(Array.from({ length: 2000 }, (_, n) => n));
  expect(await sidecar.value("outturn_pressure_node_memory")).toBe(0);
});
