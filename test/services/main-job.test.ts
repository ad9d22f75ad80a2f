// The whole path: the official client, the sidecar, a real node, the gateway, and each place that a count ends up.
import { randomUUID } from "node:crypto";
import { Client } from "@opensearch-project/opensearch";
import { expect, inject, onTestFinished, test } from "vitest";
import { promqlClient } from "../servers/index.js";
import { startOutturn } from "../support/command.ts";
import { consume } from "../support/kafka.ts";

/** Adds up `[key, amount]` pairs. */
function tally(pairs) {
  const counts = {};
  for (const [key, amount = 1] of pairs) counts[key] = (counts[key] ?? 0) + Number(amount);
  return counts;
}

const requestKey = ({ action, status, outcome, reason }) => [action, status, outcome, reason].join(" ");
const itemKey = ({ operation, index, status, outcome, reason }) =>
  [operation, index, status, outcome, reason].join(" ");

function countsOfRecords(records) {
  const distinct = [...new Map(records.map((record) => [record.id, record])).values()];
  const of = (metric, key) =>
    tally(
      distinct.filter((record) => record.metric === metric).map((record) => [key(record.attributes), record.increase]),
    );
  return { requests: of("outturn.requests", requestKey), items: of("outturn.items", itemKey) };
}

const VERSIONS = ["opensearch-2", "opensearch-3"];

test.each(VERSIONS)("on %s, a bulk's failures reach the stats API, Prometheus, Kafka and stdout", async (engine) => {
  const { engines, kafka, prometheus } = inject("servers");
  const opensearch = engines[engine].url;
  const name = `main-${randomUUID().slice(0, 8)}-job`;
  const direct = new Client({ node: opensearch });
  await direct.indices.create({ index: name, body: { mappings: { properties: { price: { type: "integer" } } } } });
  onTestFinished(() => direct.indices.delete({ index: name }).then(() => direct.close()));
  const node = (await direct.info()).body.name;

  const outturn = await startOutturn([
    ...["run", "--upstream", opensearch, "--cluster", name, "--interval", "200ms"],
    ...["--listen", "0", "--admin", "0", "--http", "0", "--grpc", "off"],
    ...["--sink", "stdout", "--sink", `prometheus=${prometheus}/api/v1/write`, "--sink", `kafka=${kafka}/${name}`],
  ]);
  const client = new Client({ node: outturn.urls.listen });
  onTestFinished(() => client.close());

  const bulk = await client.bulk({
    index: name,
    body: [
      [{ index: { _id: "1" } }, { price: 1 }],
      [{ index: { _id: "2" } }, { price: 2 }],
      [{ index: { _id: "3" } }, { price: "free" }],
      [{ create: { _id: "1" } }, { price: 3 }],
      [{ update: { _id: "2" } }, { doc: { price: 4 } }],
      [{ update: { _id: "missing" } }, { doc: { price: 5 } }],
      [{ delete: { _id: "missing" } }],
    ].flat(),
  });
  const search = await client
    .search({ index: name, body: { query: { no_such_query: {} } } })
    .catch((error) => error.meta);

  const items = bulk.body.items.flatMap(Object.entries).map(([operation, { _index, status, error, result }]) => ({
    operation,
    index: _index,
    status,
    outcome: error ? "client_error" : "success",
    reason: error?.type ?? result,
  }));
  expect([bulk.statusCode, search.statusCode, ...items.map(({ status }) => status)]).toEqual([
    200, 400, 201, 201, 400, 409, 200, 404, 404,
  ]);
  const requests = [
    { action: "bulk_action", status: bulk.statusCode, outcome: "partial", reason: "item_failures" },
    { action: "search_action", status: search.statusCode, outcome: "client_error", reason: search.body.error.type },
  ];
  const expected = {
    requests: tally(requests.map((request) => [requestKey(request)])),
    items: tally(items.map((item) => [itemKey(item)])),
  };

  await expect.poll(() => countsOfRecords(outturn.records())).toEqual(expected);

  const stats = async (path) => (await (await fetch(`${outturn.urls.http}/_nodes/stats/${path}`)).json()).nodes[node];
  expect((await stats("rest_actions")).rest_actions).toEqual({
    all: tally(requests.map(({ status }) => [status])),
    ...Object.fromEntries(requests.map(({ action, status }) => [action, { [status]: 1 }])),
    errors: { indexing: { "4xx": 0, "5xx": 0 }, searching: { "4xx": 1, "5xx": 0 }, others: { "4xx": 0, "5xx": 0 } },
  });
  for (const [view, key] of [
    ["", ({ status }) => `${String(status)[0]}xx`],
    ["?code_view", ({ status }) => status],
    ["?reason_view", ({ reason }) => reason],
  ]) {
    expect((await stats(`indices/indexing${view}`)).indices.indexing.doc_status).toEqual(
      tally(items.map((item) => [key(item)])),
    );
  }

  const { query } = promqlClient(prometheus);
  const queried = async (promql) => {
    const of = async (metric, key) =>
      tally((await query(promql(metric))).map(({ metric, value }) => [key(metric), value[1]]));
    return { requests: await of("requests", requestKey), items: await of("items", itemKey) };
  };
  const ofNode = (metric) => `outturn_${metric}_total{job="${name}",instance="${node}"}`;
  await expect.poll(() => queried(ofNode)).toEqual(expected);
  await expect.poll(() => queried((metric) => `outturn_cluster_${metric}_total{job="${name}"}`)).toEqual(expected);
  // Each series starts at zero, so that increase() sees its very first error.
  expect(
    await queried((metric) => `max_over_time(${ofNode(metric)}[10m]) - min_over_time(${ofNode(metric)}[10m])`),
  ).toEqual(expected);

  const messages = await consume(kafka, name);
  await expect.poll(() => countsOfRecords(messages.map(({ value }) => JSON.parse(value)))).toEqual(expected);

  expect(await outturn.stop()).toBe(0);
  expect(countsOfRecords(outturn.records())).toEqual(expected);
});
