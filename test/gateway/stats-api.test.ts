import { subscribe, unsubscribe } from "node:diagnostics_channel";
import { readFileSync } from "node:fs";
import { Ajv2020 } from "ajv/dist/2020.js";
import { describe, expect, test } from "vitest";
import { addPeerRoute } from "../../packages/gateway/src/fleet/query/peer-http.ts";
import { call, counter, exportOf, openGateway, openListeners, point, post, protobufOf, send } from "./support.ts";

const BULK = { action: "bulk_action", group: "document", category: "indexing" };
const GET = { action: "document_get_action", group: "document", category: "others" };
const SEARCH = { action: "search_action", group: "search", category: "searching" };
const ok = { status: 200, outcome: "success" };
const item = (operation, index, status, outcome, reason) => ({
  action: "bulk_action",
  operation,
  index,
  status,
  outcome,
  ...(reason && { reason }),
});

const latency = (bucketCounts, sum) => ({
  name: "outturn.request.duration",
  histogram: {
    aggregationTemporality: 2,
    dataPoints: [point({ action: "bulk_action" }, { count: 10, sum, explicitBounds: [1, 2, 4], bucketCounts })],
  },
});

const N1 = [
  counter("outturn.requests", [
    [{ ...BULK, ...ok }, 4],
    [{ ...BULK, status: 200, outcome: "partial", reason: "item_failures" }, 2],
    [{ ...GET, status: 404, outcome: "success", reason: "not_found" }, 3],
    [{ ...SEARCH, status: 400, outcome: "client_error", reason: "parsing_exception" }, 1],
  ]),
  counter("outturn.items", [
    [item("index", "logs-*", 201, "success", "created"), 11],
    [item("index", "logs-*", 400, "client_error", "mapper_parsing_exception"), 2],
    [item("delete", "users", 200, "success"), 1],
    [item("get", "users", 200, "success"), 50],
  ]),
  latency([10, 0, 0, 0], 5),
];
const N2 = [
  counter("outturn.requests", [
    [{ ...BULK, status: 429, outcome: "rejected", reason: "rejected_execution_exception" }, 5],
    [{ ...SEARCH, status: 503, outcome: "server_error" }, 1],
  ]),
  counter("outturn.items", [[item("create", "users", 429, "rejected", "rejected_execution_exception"), 7]]),
  latency([0, 0, 10, 0], 30),
];

/** A gateway that has heard from two nodes of the cluster `prod`. */
async function withTraffic(...more) {
  const gateway = await openGateway();
  const resource = { "process.command_args": "--password=s3cret", "service.version": "2.19" };
  expect(await call(gateway.grpc, protobufOf(exportOf("prod", "n2", N2)))).toEqual({ code: 0, response: {} });
  for (const request of [exportOf("prod", "n1", N1, resource), ...more]) {
    expect((await post(gateway.http, request)).json()).toEqual({});
  }
  return gateway;
}

const errors = (given = {}) => ({
  indexing: { "4xx": 0, "5xx": 0 },
  searching: { "4xx": 0, "5xx": 0 },
  others: { "4xx": 0, "5xx": 0 },
  ...given,
});

describe("rest_actions", () => {
  test("counts by action and status, and errors by outcome", async () => {
    const indexing = { "4xx": 5, "5xx": 0 };
    expect(await (await withTraffic()).get("/_nodes/stats/rest_actions")).toEqual({
      _nodes: { total: 2, successful: 2, failed: 0 },
      cluster_name: "prod",
      totals: {
        rest_actions: {
          all: { 200: 6, 400: 1, 404: 3, 429: 5, 503: 1 },
          bulk_action: { 200: 6, 429: 5 },
          document_get_action: { 404: 3 },
          search_action: { 400: 1, 503: 1 },
          errors: errors({ indexing, searching: { "4xx": 1, "5xx": 1 } }),
        },
      },
      nodes: {
        n1: {
          state: "live",
          rest_actions: {
            all: { 200: 6, 400: 1, 404: 3 },
            bulk_action: { 200: 6 },
            document_get_action: { 404: 3 },
            search_action: { 400: 1 },
            errors: errors({ searching: { "4xx": 1, "5xx": 0 } }),
          },
        },
        n2: {
          state: "live",
          rest_actions: {
            all: { 429: 5, 503: 1 },
            bulk_action: { 429: 5 },
            search_action: { 503: 1 },
            errors: errors({ indexing, searching: { "4xx": 0, "5xx": 1 } }),
          },
        },
      },
    });
  });

  test("groups, picks actions and keeps a path", async () => {
    const { get } = await withTraffic();
    const totals = async (rest) => (await get(`/_nodes/stats/rest_actions${rest}`)).totals.rest_actions;
    const groups = ["all", "document_action", "errors", "search_action"];
    for (const flag of ["", "=true"])
      expect(Object.keys(await totals(`?rest_actions_grouped${flag}`)).sort()).toEqual(groups);
    expect((await totals("?rest_actions_grouped")).document_action).toEqual({ 200: 6, 404: 3, 429: 5 });
    expect(await totals("?rest_actions_grouped=false")).toEqual(await totals("/_all"));
    expect(await totals("/doc*,absent")).toEqual({
      all: { 404: 3 },
      document_get_action: { 404: 3 },
      errors: errors(),
    });
    expect((await totals("/document_action?rest_actions_grouped")).all).toEqual({ 200: 6, 404: 3, 429: 5 });
    expect(await totals("?path=rest_actions/*_action/4*,rest_actions/errors/others")).toEqual({
      bulk_action: { 429: 5 },
      document_get_action: { 404: 3 },
      search_action: { 400: 1 },
      errors: { others: { "4xx": 0, "5xx": 0 } },
    });
    expect(await get("/_nodes/n1/stats/rest_actions/?path=rest_actions/bulk_action")).toEqual({
      _nodes: { total: 1, successful: 1, failed: 0 },
      cluster_name: "prod",
      totals: { rest_actions: { bulk_action: { 200: 6 } } },
      nodes: { n1: { state: "live", rest_actions: { bulk_action: { 200: 6 } } } },
    });
  });

  test("takes any name for an action or a node", async () => {
    const names = ["__proto__", "all", "errors", "GET /orders/:id", '"\\\n'];
    const requests = counter(
      "outturn.requests",
      names.map((action) => [{ action, ...ok }, 1]),
    );
    const { get } = await withTraffic(exportOf("prod", "__proto__", [requests]));
    const actions = async (rest) =>
      Object.values((await get(`/_nodes/__proto__/stats/rest_actions${rest}`)).nodes)[0].rest_actions;
    const all = await actions("");
    const shown = ["__proto__", "all_action", "errors_action", "GET /orders/:id", '"\\\n'];
    expect(Object.keys(all).sort()).toEqual([...shown, "all", "errors"].sort());
    expect([all.all, all.errors]).toEqual([{ 200: 5 }, errors()]);
    const name = encodeURIComponent("GET /orders/:id");
    expect((await actions(`/${name}`)).all).toEqual({ 200: 1 });
    expect(await actions(`?path=rest_actions/${name}/200`)).toEqual({ "GET /orders/:id": { 200: 1 } });
  });

  test("answers before any node has reported", async () => {
    expect(await (await openGateway()).get("/_nodes/stats/rest_actions")).toEqual({
      _nodes: { total: 0, successful: 0, failed: 0 },
      cluster_name: "_all",
      totals: { rest_actions: { all: {}, errors: errors() } },
      nodes: {},
    });
  });
});

test("an item that was not seen does not pass for a success in doc_status", async () => {
  const hidden = counter("outturn.items", [[item("index", "logs-*", 200, "unknown", "filtered"), 4]]);
  const { get } = await withTraffic(exportOf("prod", "n3", [hidden]));
  for (const view of ["", "?code_view"]) {
    const { nodes } = await get(`/_nodes/n3/stats/indices/indexing${view}`);
    expect(nodes.n3.indices.indexing.doc_status).toEqual({ unknown: 4 });
  }
});

describe("the envelope", () => {
  const summary = ({ cluster_name, nodes, totals }) => [
    cluster_name,
    Object.keys(nodes),
    totals.rest_actions.bulk_action,
  ];

  test("picks nodes and clusters", async () => {
    const { get } = await withTraffic(
      exportOf("test", "n1", [counter("outturn.requests", [[{ ...BULK, ...ok }, 100]])]),
    );
    const everything = ["_all", ["prod/n1", "prod/n2", "test/n1"], 111];
    for (const [path, expected] of [
      ["/_nodes/usage", everything],
      ["/_nodes/_all/usage", everything],
      ["/_nodes/_local/usage", everything],
      ["/_nodes/n1/usage", ["_all", ["prod/n1", "test/n1"], 106]],
      ["/_nodes/test%2F*,*2/usage", ["_all", ["prod/n2", "test/n1"], 105]],
      ["/_nodes/usage?cluster=prod", ["prod", ["n1", "n2"], 11]],
      ["/_nodes/n2/usage?cluster=p*", ["prod", ["n2"], 5]],
      ["/_nodes/n9/usage?cluster=prod", ["prod", [], undefined]],
      ["/_nodes/usage?cluster=absent", ["absent", [], undefined]],
    ]) {
      expect(summary(await get(path)), path).toEqual(expected);
    }
  });

  test("counts live and silent nodes, and keeps the departed in the totals", async () => {
    const nodes = ["live", "silent", "left"].map((state) => ({ cluster: "prod", node: state, state, firstSeen: 1000 }));
    const line = (node, value) => ({ node, columns: [0], values: [value], firstSeen: value });
    const lines = [line("live", 1), line("silent", 10), line("left", 100), line(undefined, 5000)];
    const tables = async () => [{ keys: [{ cluster: "prod", action: "bulk_action" }], lines }];
    const { get } = await openListeners({ backend: { nodes: async () => nodes, tables } });
    const all = await get("/_nodes/usage");
    expect(all._nodes).toEqual({ total: 2, successful: 1, failed: 1 });
    expect(summary(all)).toEqual(["prod", ["left", "live", "silent"], 5111]);
    expect([all.totals.since, all.nodes.left.since, all.nodes.left.state]).toEqual([1, 100, "left"]);
    expect(summary(await get("/_nodes/l*/usage"))).toEqual(["prod", ["left", "live"], 101]);
  });

  test("a cluster whose nodes have all departed does not change the keys of the rest", async () => {
    const nodes = async () => [{ cluster: "prod", node: "n1", state: "live", firstSeen: 1 }];
    const keys = ["old", "prod"].map((cluster) => ({ cluster, action: "bulk_action" }));
    const lines = [undefined, "n1"].map((node, column) => ({ node, columns: [column], values: [1] }));
    const { get } = await openListeners({ backend: { nodes, tables: async () => [{ keys, lines }] } });
    expect(summary(await get("/_nodes/usage"))).toEqual(["_all", ["n1"], 2]);
    expect(summary(await get("/_nodes/n1/usage"))).toEqual(["prod", ["n1"], 1]);
  });

  test("a window leaves out what is older", async () => {
    const { get } = await withTraffic();
    expect((await get("/_nodes/usage?duration=24h")).totals.rest_actions.bulk_action).toBe(11);
    await expect.poll(async () => (await get("/_nodes/usage?duration=100ms")).totals.rest_actions).toEqual({});
    const { totals } = await get("/_nodes/usage?duration=100ms");
    expect(totals.timestamp - totals.since).toBe(100);
    expect((await get("/_nodes/stats/rest_actions?duration=100ms")).totals.rest_actions.all).toEqual({});
    expect((await get("/_nodes/stats/indices/indexing?duration=100ms")).totals.indices.indexing.doc_status).toEqual({});
  });
});

test("indexing counts the four writes by class, status or reason", async () => {
  const { get } = await withTraffic();
  const indexing = async (query) => (await get(`/_nodes/stats/indices/indexing?${query}`)).totals.indices.indexing;
  expect(await indexing("")).toEqual({
    doc_status: { "2xx": 12, "4xx": 9 },
    operations: { index: { "2xx": 11, "4xx": 2 }, create: { "4xx": 7 }, update: {}, delete: { "2xx": 1 } },
  });
  for (const [query, expected] of [
    ["code_view", { 200: 1, 201: 11, 400: 2, 429: 7 }],
    ["reason_view", { created: 11, mapper_parsing_exception: 2, rejected_execution_exception: 7, _none: 1 }],
    ["codes=400,429", { 400: 2, 429: 7 }],
    ["codes=2xx&code_view=false", { "2xx": 12 }],
    ["codes=400&reason_view", { mapper_parsing_exception: 2 }],
    ["code_view&reason_view&index=logs-*", { 201: { created: 11 }, 400: { mapper_parsing_exception: 2 } }],
    ["index=users,absent", { "2xx": 1, "4xx": 7 }],
  ]) {
    expect((await indexing(query)).doc_status, query).toEqual(expected);
  }
});

describe("a query", () => {
  test("groups, filters and ranks", async () => {
    const { get } = await withTraffic();
    const rows = async (query) =>
      (await get(`/api/query?metric=outturn.items${query}`)).rows.map(({ key, value }) => [key, value]);
    expect(await rows("")).toEqual([[{}, 71]]);
    expect(await rows("&by=node,status&where=outcome:rejected,*_error")).toEqual([
      [{ node: "n2", status: 429 }, 7],
      [{ node: "n1", status: 400 }, 2],
    ]);
    expect(await rows("&where=node:n1&where=status:4*")).toEqual([[{}, 2]]);
    expect(await rows("&cluster=absent")).toEqual([]);
    expect(await get("/api/query?metric=absent")).toEqual({ rows: [] });
    expect(await get("/api/query?metric=outturn.items&by=node&limit=1")).toMatchObject({
      rows: [{ value: 64 }],
      truncated: true,
    });
    expect((await get("/api/query?metric=outturn.items&by=node&limit=2")).truncated).toBeUndefined();
  });

  test("says since when, and in which step", async () => {
    const before = Date.now();
    const { get } = await withTraffic();
    const [row] = (await get("/api/query?metric=outturn.items&where=node:n2&step=10s")).rows;
    expect(Date.parse(row.first_seen)).toBeGreaterThanOrEqual(before - 1000);
    expect(Date.parse(row.last_seen)).toBeLessThanOrEqual(Date.now());
    expect(row.points.reduce((sum, { value }) => sum + value, 0)).toBe(7);
    expect(Date.parse(row.points[1].time) - Date.parse(row.points[0].time)).toBe(10_000);
  });

  test("gives quantiles of the histogram that the nodes make together", async () => {
    const { rows } = await (await withTraffic()).get("/api/query?metric=outturn.request.duration&quantiles=0.25,0.75");
    expect(rows).toMatchObject([{ value: 20, sum: 35, quantiles: { 0.25: 0.5, 0.75: 3 } }]);
  });
});

test.each([
  [
    "/_nodes/stats/rest_actions?rest_action_grouped",
    'Unknown parameter "rest_action_grouped". Did you mean "rest_actions_grouped"?',
  ],
  [
    "/_nodes/stats/indices/indexing?codeview&reason_view=yes",
    'Did you mean "code_view"? Parameter "reason_view": Write it bare',
  ],
  ["/_nodes/usage?__proto__=1", 'Unknown parameter "__proto__"'],
  ["/_nodes/usage?verbose", 'Unknown parameter "verbose". The parameters here are '],
  ["/_nodes/usage?duration=60", 'Parameter "duration": "60" has no unit'],
  ["/_nodes/usage?duration=25h", '"25h" is not between 1ms and 24h'],
  ["/_nodes/usage?duration=1s&duration=2s", 'Parameter "duration": Give it only once.'],
  ["/_nodes/usage?cluster=", 'Parameter "cluster": It is empty.'],
  ["/_nodes/a,,b/usage", 'Parameter "ids": It has an empty entry.'],
  [`/_nodes/${"a,".repeat(200)}a/usage`, "more than 200 entries"],
  ["/_nodes/stats/indices/indexing?codes=4", 'Parameter "codes": Write statuses'],
  ["/api/query", 'Parameter "metric": It is required.'],
  ["/api/query?metric=m&where=a:b&where=c", 'Parameter "where": Write KEY:VALUES'],
  ["/api/query?metric=m&step=100ms", "36000 steps"],
  ["/api/query?metric=m&quantiles=99", "from 0 to 1"],
  ["/api/query?metric=m&limit=0", "from 1 to 10000"],
])("bad parameters %# are a 400 that names them", async (path, reason) => {
  const answer = await send((await openListeners()).http + path);
  expect([answer.status, answer.json()]).toEqual([
    400,
    { error: { type: "illegal_argument_exception", reason: expect.stringContaining(reason) }, status: 400 },
  ]);
});

test("a fault behind a route is logged, not shown", async () => {
  const { get, logged } = await openListeners({ backend: { nodes: () => Promise.reject(new Error("inner detail")) } });
  expect(await get("/api/nodes")).toEqual({
    error: { type: "internal_exception", reason: "The gateway failed. Its log says why." },
    status: 500,
  });
  expect(logged).toMatchObject([{ cause: "inner detail" }]);
});

test("lists nodes without their command lines, metrics, and every series for a scrape", async () => {
  const { get, http } = await withTraffic();
  const { nodes } = await get("/api/nodes?cluster=prod");
  expect(nodes).toMatchObject([{ node: "n1", state: "live", resource: { "service.version": "2.19" } }, { node: "n2" }]);
  expect((await get("/api/metrics")).metrics).toEqual(expect.arrayContaining(["outturn.items", "outturn.requests"]));
  const scrape = async () => (await send(`${http}/metrics`)).text();
  await expect.poll(scrape).toMatch(/^outturn_items_total\{.*instance="n1".*\} 11$/m);
  expect(await scrape()).toMatch(/^outturn_gateway_exports_total\{.*transport="grpc".*\} 1$/m);
  expect(JSON.stringify(nodes) + (await scrape())).not.toContain("s3cret");
  expect((await send(`${http}/api/nodes?pretty`)).text()).toMatch(/^\{\n {2}"nodes": \[\n.*\n\}\n$/s);
});

describe("the documents", () => {
  const page = readFileSync(new URL("../../docs/api.md", import.meta.url), "utf8");

  test("the stats routes answer as the OpenAPI document says, and the manual names their parameters", async () => {
    const { get } = await withTraffic();
    const { paths } = await get("/api/openapi.json");
    const ajv = new Ajv2020({ validateFormats: false, allowUnionTypes: true });
    for (const [path, query = ""] of [
      ["/_nodes/{ids}/stats/rest_actions/{actions}"],
      ["/_nodes/stats/indices/indexing", "?code_view&reason_view"],
      ["/_nodes/{ids}/usage"],
      ["/api/query", "?metric=outturn.request.duration&by=node&step=1m"],
      ["/api/nodes"],
      ["/api/metrics"],
      ["/api/sinks"],
      ["/api/access"],
    ]) {
      const { responses, parameters } = paths[path].get;
      const fits = ajv.compile(responses[200].content["application/json"].schema);
      expect([fits(await get(path.replace(/\{\w+\}/g, "*") + query)), fits.errors], path).toEqual([true, null]);
      for (const { name } of parameters) expect(page).toMatch(new RegExp(`[\`{]${name}[\`}]`));
    }
    expect(Object.keys(paths["/v1/metrics"].post.requestBody.content)).toEqual([
      "application/json",
      "application/x-protobuf",
    ]);
  });

  test("the manual's table has the routes of a fleet's gateway, and no others", async () => {
    const served = [];
    const watch = ({ fastify }) => {
      fastify.addHook("onRoute", ({ method, url }) => void served.push(`${method} ${url.replace(/:(\w+)/g, "{$1}")}`));
      addPeerRoute(fastify, "secret", async () => ({}));
    };
    subscribe("fastify.initialization", watch);
    await openGateway().finally(() => unsubscribe("fastify.initialization", watch));

    const optional = /\[([^\]]*)\]/;
    const spellings = (route) =>
      optional.test(route) ? ["", "$1"].flatMap((part) => spellings(route.replace(optional, part))) : route;
    const [table] = /^\| route .*?\n\n/ms.exec(page);
    const listed = Array.from(table.matchAll(/`((?:GET|POST) \/[^`]*)`/g), ([, route]) => route).flatMap(spellings);
    expect(listed.sort()).toEqual(served.filter((route) => !route.startsWith("HEAD ")).sort());
  });

  test("the manual's examples give the answers that it shows", async () => {
    const { http } = await withTraffic();
    const examples = [
      ...page.matchAll(/```sh\ncurl 'localhost:4318(\S+)'(?:[^`]*?-d '([^']*)')?\n```\s+```json\n([^`]*)```/g),
    ];
    expect(examples).toHaveLength(page.match(/^curl /gm).length);
    const timeless = (text) => JSON.parse(text.replace(/\d{4}-\d\d-\d\dT[\d:.]+Z/g, ""));
    for (const [, path, body, shown] of examples) {
      const answer = await (body ? post(http, body) : send(http + path));
      expect(timeless(answer.text()), path).toEqual(timeless(shown));
    }
  });
});
