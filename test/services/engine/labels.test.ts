// What an index is called, and which shard is charged for a write, on each engine.
import { randomUUID } from "node:crypto";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, inject, onTestFinished, test } from "vitest";
import { readLayout } from "../../../packages/opensearch/src/shards/read-layout.ts";
import { shardOf } from "../../../packages/opensearch/src/shards/routing.ts";
import { buildRelease } from "../../servers/index.js";
import { sharedEngines } from "../../servers/shared-engines.js";
import { scratchFolder, startOutturn } from "../../support/command.ts";
import { ndjson, send, watch } from "./watch.ts";

const unique = () => `labels-${randomUUID().slice(0, 8)}x`;

async function create(url, path, body) {
  const reply = await send(url, `PUT /${path}`, body);
  expect(reply.status, String(reply.bytes)).toBe(200);
  onTestFinished(async () => void (await send(url, `DELETE /${path}`)));
}

const asking = (url) => async (target) => {
  const reply = await send(url, `GET ${target}`);
  return { status: reply.status, json: reply.json() };
};

const PLACEMENTS = sharedEngines().flatMap(({ engine, url }) =>
  [
    { number_of_shards: 3 },
    { number_of_shards: 3, number_of_routing_shards: 30 },
    { number_of_shards: 4, routing_partition_size: 2 },
    ...(engine === "opensearch-3" ? [{ number_of_shards: 3, number_of_virtual_shards: 12 }] : []),
  ].map((settings) => [engine, settings, url]),
);

test.each(PLACEMENTS)("%s places ids as the layout of %j says", async (_, settings, url) => {
  const index = unique();
  const routed = "routing_partition_size" in settings;
  await create(url, index, {
    settings: { ...settings, number_of_replicas: 0 },
    mappings: { _routing: { required: routed } },
    aliases: { [`${index}-alias`]: {} },
  });
  const documents = Array.from({ length: 200 }, (_, n) => ({
    _id: `é${n}`,
    routing: routed ? `t${n % 9}` : undefined,
  }));
  await send(url, `POST /${index}/_bulk?refresh`, ndjson(documents.flatMap((meta) => [{ index: meta }, {}])));
  const { hits } = (await send(url, `GET /${index}/_search?size=200&explain=true`)).json().hits;
  const layout = await readLayout(asking(url), `${index}-alias`);
  expect(Object.fromEntries(hits.map((hit) => [hit._id, hit._shard]))).toEqual(
    Object.fromEntries(documents.map(({ _id, routing }) => [_id, `[${index}][${shardOf(layout, _id, routing)}]`])),
  );
});

test("an index that is routed by its documents' fields has no layout", async () => {
  const { url } = inject("servers").engines["elasticsearch-9"];
  const index = unique();
  await create(url, index, {
    settings: { mode: "time_series", routing_path: ["host"], number_of_shards: 2, number_of_replicas: 0 },
    mappings: { properties: { host: { type: "keyword", time_series_dimension: true } } },
  });
  expect(await readLayout(asking(url), index)).toBeUndefined();
});

test.each(sharedEngines())(
  "$engine: failures and filtered items take the successes' label",
  async ({ engine, url }) => {
    const base = unique();
    const settings = { number_of_replicas: 0 };
    const labels = { [`${base}-shop`]: `${base}-shop_*`, [`<${base}-day-{now/d}>`]: `${base}-day-*` };
    await create(url, `${base}-shop_20261217_150029`, { settings, aliases: { [`${base}-shop`]: {} } });
    await create(url, encodeURIComponent(`<${base}-day-{now/d}>`), { settings });
    // The test servers of Elasticsearch lack the module for data streams.
    if (engine.startsWith("opensearch")) {
      const template = { index_patterns: [`${base}-app`], data_stream: {}, template: { settings } };
      await create(url, `_index_template/${base}`, template);
      await create(url, `_data_stream/${base}-app`);
      labels[`${base}-app`] = `.ds-${base}-app-*`;
    }
    const sidecar = await watch(url);
    const lines = ndjson(Object.keys(labels).flatMap((_index) => [{ create: { _index } }, { "@timestamp": 1 }]));
    for (const [query, status] of [
      ["?pipeline=absent", "400"],
      ["?filter_path=errors,items.*.error,items.*.status", "201"],
      ["", "201"],
      ["?refresh=wrong", "400"],
    ]) {
      await sidecar.send(`POST /_bulk${query}`, lines);
      const counted = Object.keys((await sidecar.counted()).items).map((key) => key.split(" ").slice(1, 3).join(" "));
      expect(counted.sort(), query).toEqual(
        Object.values(labels)
          .map((label) => `${label} ${status}`)
          .sort(),
      );
    }
  },
);

test("slots pass from name to name and back, under two workers, and a new and a released gateway stay exact", async () => {
  const base = unique();
  const config = join(scratchFolder(), "outturn.yaml");
  const indices = { limit: 1, idleAfter: "200ms", groups: [{ match: `${base}_*`, as: "group-*" }] };
  const { main } = await buildRelease();
  const released = await startOutturn(["gateway", "--http=0", "--grpc=off"], { main });
  const current = await startOutturn(["gateway", "--http=0", "--grpc=off"]);
  const gateway = [current.urls.http, released.urls.http];
  const sidecar = { upstream: inject("servers").opensearch, workers: 2, indices, gateway };
  writeFileSync(config, JSON.stringify({ sidecar }));
  const ports = ["--listen=0", "--admin=0"];
  const { urls } = await startOutturn(["sidecar", `--config=${config}`, "--interval=100ms", ...ports]);
  const page = async () => (await fetch(`${urls.admin}/metrics`)).text();
  const totals = async (where = "", { urls: { http } } = current) => {
    const { rows } = (await send(http, `GET /api/query?metric=outturn.items&by=index${where}`)).json();
    return Object.fromEntries((rows ?? []).map(({ key, value }) => [key.index, value]));
  };

  const expected = {};
  let last = "";
  for (const [index, label] of [
    [`${base}_101`, "group-*"],
    [`group-${base}`, `group-${base}`],
    [`${base}_102`, "group-*"],
  ]) {
    // Writes until one gets the slot. They fail, so that no index is made.
    const write = async () => {
      await send(urls.listen, `PUT /${index}/_doc/1?refresh=wrong`, {});
      expected.all = (expected.all ?? 0) + 1;
      await expect
        .poll(async () => Object.values(await totals()).reduce((sum, value) => sum + value, 0), { timeout: 10_000 })
        .toBe(expected.all);
      return (await totals())[label];
    };
    expected[label] = (expected[label] ?? 0) + 1;
    await expect.poll(write, { timeout: 30_000 }).toBe(expected[label]);
    if (last) await expect.poll(page, { timeout: 10_000 }).not.toContain(`index="${last}"`);
    last = label;
  }
  await expect.poll(() => totals("", released), { timeout: 10_000 }).toEqual(await totals());
  expect(await totals("&where=index:group-*")).toEqual({ "group-*": 2, [`group-${base}`]: 1 });
  expect(await totals("&where=index:group-%5C*")).toEqual({ "group-*": 2 });
});
