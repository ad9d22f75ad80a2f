// The sidecar's counts against a real node's own, and against what its clients saw. The node is this file's
// alone, because its counters are node-wide.
import { execFile } from "node:child_process";
import { readFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import { gzipSync } from "node:zlib";
import { Client } from "@opensearch-project/opensearch";
import { Recorder } from "@outturn/instrumentation";
import { countClient } from "@outturn/opensearch";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { pythonWith, startEngine, startOpenSearch } from "../../servers/index.js";
import { requestsFor } from "./routes.ts";
import { add, ndjson, send, watch, withoutProbes } from "./watch.ts";

let node: Awaited<ReturnType<typeof startOpenSearch>>;
beforeAll(async () => {
  node = await startOpenSearch();
});
afterAll(() => node?.close());

const direct = (...request) => send(node.url, ...request);
const docStatus = async () =>
  Object.values((await direct("GET /_nodes/stats/indices/indexing")).json().nodes)[0].indices.indexing.doc_status;
const rise = (before, after) =>
  Object.fromEntries(
    Object.entries(after)
      .map(([key, count]) => [key, count - (before[key] ?? 0)])
      .filter(([, count]) => count > 0),
  );

async function createIndex(name, shards = 1) {
  const settings = {
    number_of_shards: shards,
    number_of_replicas: 0,
    refresh_interval: -1,
    "translog.durability": "async",
  };
  expect((await direct(`PUT /${name}`, { settings, mappings: { properties: { n: { type: "long" } } } })).status).toBe(
    200,
  );
}

async function ownNodeOf(engine) {
  if (engine === node.engine) return node;
  const started = await startEngine(engine);
  onTestFinished(() => started.close());
  return started;
}

test.each([
  ["opensearch-2", [191, 155]],
  ["opensearch-3", [195, 157]],
])("on %s, action names and counts equal the rise in the node's own usage", async (engine, sizes) => {
  const { url, repoDir } = await ownNodeOf(engine);
  const used = async () => Object.values((await send(url, "GET /_nodes/usage")).json().nodes)[0].rest_actions;
  const outturn = await watch(await withoutProbes(url));
  const requests = requestsFor(engine, repoDir);
  const before = await used();
  for (const request of requests) await outturn.send(...request);
  const usage = rise(before, await used());
  // Reading the usage is a use.
  usage.nodes_usage_action--;

  const counted = {};
  for (const [key, count] of Object.entries((await outturn.counted()).requests)) add(counted, key.split(" ")[0], count);
  expect(counted).toEqual(usage);
  expect([requests.length, Object.keys(usage).length]).toEqual(sizes);
  await expect.poll(async () => (await outturn.stats("/_nodes/usage")).rest_actions).toEqual(usage);

  for (const line of ["GET /no/such/route", "PUT /_search", "DELETE /books/_search", "GET /books//_search"])
    await outturn.send(line);
  expect((await outturn.counted()).requests).toEqual({
    "unknown_action 400 client_error": 2,
    "unknown_action 405 client_error": 2,
  });

  for (const method of ["GET", "PUT"]) await outturn.send(`${method} /favicon.ico`);
  expect((await outturn.counted()).requests).toEqual({
    "favicon_action 200 success": 1,
    "unknown_action 405 client_error": 1,
  });
});

test("over 100,000 seeded writes, doc_status equals the client's tally", async () => {
  const outturn = await watch(node.url);
  for (const index of ["mix", "other"]) await createIndex(index);
  let seed = 3;
  const below = (limit) => {
    seed = (seed * 48_271) % 2_147_483_647;
    return seed % limit;
  };
  const randomWrite = () => {
    const operation = ["index", "index", "index", "index", "index", "create", "update", "delete"][below(8)];
    const document = { n: below(40) === 0 ? "text" : below(3) };
    const _id = operation === "index" && below(10) > 0 ? undefined : `${below(3000)}`;
    const source = { update: { doc: document }, delete: undefined, index: document, create: document }[operation];
    return { operation, meta: { _index: below(4) ? "mix" : "other", _id }, source };
  };
  const tally = { byClass: {}, byCode: {} };
  const note = (status) => {
    add(tally.byClass, `${Math.floor(status / 100)}xx`);
    add(tally.byCode, status);
  };

  for (let batch = 0; batch < 100; batch++) {
    const body = ndjson(
      Array.from({ length: 995 }, randomWrite).flatMap(({ operation, meta, source }) => [
        { [operation]: meta },
        ...(source ? [source] : []),
      ]),
    );
    const line = `POST /_bulk${["", "?pretty", "?filter_path=errors,items.*.error,items.*.status"][batch % 3]}`;
    const reply = await (batch % 2
      ? outturn.send(line, body)
      : outturn.send(line, gzipSync(body), { "content-encoding": "gzip" }));
    for (const item of reply.json().items) note(Object.values(item)[0].status);
    for (const { operation, meta, source } of Array.from({ length: 5 }, randomWrite)) {
      const [method, endpoint] = {
        index: ["POST", "_doc"],
        create: ["PUT", "_create"],
        update: ["POST", "_update"],
        delete: ["DELETE", "_doc"],
      }[operation];
      note((await outturn.send(`${method} /${meta._index}/${endpoint}/${meta._id ?? ""}`, source)).status);
    }
  }

  expect(tally.byClass["2xx"] + tally.byClass["4xx"]).toBe(100_000);
  expect(Object.keys(tally.byCode)).toEqual(["200", "201", "400", "404", "409"]);
  const counted = async (query) =>
    (await outturn.stats(`/_nodes/stats/indices/indexing${query}`)).indices?.indexing.doc_status;
  await expect.poll(() => counted("")).toEqual(tally.byClass);
  expect(await counted("?code_view")).toEqual(tally.byCode);
});

test("each way in which the node's own doc_status differs", async () => {
  const outturn = await watch(node.url);
  for (const index of ["own", "closed", "blocked"]) await createIndex(index);
  await direct("PUT /own/_doc/1?refresh", { n: 1 });
  await direct("POST /closed/_close");
  await direct("PUT /blocked/_block/write");
  await direct("PUT /_ingest/pipeline/fail", { processors: [{ fail: { message: "no" } }] });
  await direct("PUT /_ingest/pipeline/drop", { processors: [{ drop: {} }] });
  const good = [{ index: { _index: "own" } }, {}];
  const bulk = (...lines) => ["POST /_bulk", ndjson(lines)];
  const reindex = { source: { index: "own", query: { ids: { values: ["1"] } } }, dest: { index: "own-copy" } };
  const classesOf = (tally) =>
    Object.entries(tally)
      .flatMap(([key, count]) => Array(count).fill(`${/\d/.exec(key)}xx`))
      .sort()
      .join(" ");
  for (const [name, request, theirs, ours] of [
    ["a mapping conflict", bulk(...good, { index: { _index: "own" } }, { n: "x" }), "2xx 4xx", "2xx 4xx"],
    ["a delete of nothing", bulk(...good, { delete: { _index: "own", _id: "none" } }), "2xx 4xx", "2xx 4xx"],
    ["a blocked index", bulk(...good, { index: { _index: "blocked" } }, {}), "2xx 4xx", "2xx 4xx"],
    ["only a missing index", bulk({ delete: { _index: "absent", _id: "1" } }), "4xx", "4xx"],
    ["a missing index", bulk(...good, { delete: { _index: "absent", _id: "1" } }), "2xx", "2xx 4xx"],
    ["an invalid index name", bulk(...good, { index: { _index: "UPPER" } }, {}), "2xx", "2xx 4xx"],
    ["a closed index", bulk(...good, { index: { _index: "closed" } }, {}), "2xx", "2xx 4xx"],
    ["a failed pipeline", bulk(...good, { index: { _index: "own", pipeline: "fail" } }, {}), "2xx", "2xx 5xx"],
    ["a dropped document", bulk(...good, { index: { _index: "own", pipeline: "drop" } }, {}), "2xx", "2xx 2xx"],
    ["a refused bulk", bulk(...good, { update: { _index: "own" } }, { doc: {} }), "", "4xx 4xx"],
    ["a hidden failure", ["POST /own/_bulk?filter_path=errors", ndjson([{ index: {} }, { n: "x" }])], "4xx", "2xx"],
    ["a single conflict", ["PUT /own/_create/1", {}], "4xx", "4xx"],
    ["a single update of nothing", ["POST /own/_update/none", { doc: {} }], "4xx", "4xx"],
    ["a single update with a mapping conflict", ["POST /own/_update/1", { doc: { n: "x" } }], "4xx 4xx", "4xx"],
    ["a reindex", ["POST /_reindex", reindex], "2xx", "2xx"],
  ]) {
    const before = await docStatus();
    await outturn.send(...request);
    const seen = [rise(before, await docStatus()), (await outturn.counted()).items];
    expect(seen.map(classesOf), name).toEqual([theirs, ours]);
  }
});

test("a bulk is counted alike in every form of reply", async () => {
  const outturn = await watch(node.url);
  for (const index of ["forms", "second"]) await createIndex(index);
  await direct("PUT /forms/_doc/taken", {
    status: 500,
    error: { type: "of_the_user" },
    é: [1.5, null],
    big: 2 ** 40,
    long: "é ".repeat(9000),
  });
  const body = ndjson([
    ...Array(300)
      .fill([{ index: {} }, { n: 1 }])
      .flat(),
    ...[{ index: { _index: "second" } }, { n: 'say "é"' }],
    ...[{ create: { _id: "taken" } }, {}],
    ...[{ update: { _id: "taken", _source: true } }, { doc: {} }],
    { delete: { _index: "second", _id: "none" } },
  ]);
  const requests = { "bulk_action 200 partial item_failures": 1 };
  const failures = {
    "index second 400 client_error mapper_parsing_exception": 1,
    "create forms 409 client_error version_conflict_engine_exception": 1,
  };
  const items = {
    ...failures,
    "index forms 201 success created": 300,
    "update forms 200 success noop": 1,
    "delete second 404 success not_found": 1,
  };

  for (const [query, headers, type, encoding] of [
    ["", {}, "json"],
    ["?pretty", {}, "json"],
    ["", { "accept-encoding": "gzip" }, "json", "gzip"],
    ["?pretty", { "accept-encoding": "deflate" }, "json", "deflate"],
    ["", { accept: "application/vnd.opensearch+json; compatible-with=7" }, "json"],
    ["", { accept: "application/cbor" }, "cbor"],
    ["?format=smile", {}, "smile"],
    ["?format=yaml", { "accept-encoding": "gzip" }, "yaml", "gzip"],
  ]) {
    const reply = await outturn.send(`POST /forms/_bulk${query}`, body, headers);
    expect([reply.headers["content-type"], reply.headers["content-encoding"]]).toEqual([
      expect.stringContaining(type),
      encoding,
    ]);
    expect(await outturn.counted(), `${type} ${encoding}`).toEqual({ requests, items });
    await outturn.send(`GET /absent/_search${query}`, undefined, headers);
    expect((await outturn.counted()).requests).toEqual({
      "search_action 404 client_error index_not_found_exception": 1,
    });
  }

  const withoutResults = {
    ...failures,
    "index forms 201 success": 300,
    "update forms 200 success": 1,
    "delete second 404 success not_found": 1,
  };
  for (const [filter, expected] of [
    ["errors,items.*.error,items.*.status", withoutResults],
    ["items.*._index,items.*.status,items.*.failure_store,items.*.error.type,items.*.error.reason", withoutResults],
    [
      "errors,items.*.error",
      {
        "index 400 client_error mapper_parsing_exception": 1,
        "create forms 409 client_error version_conflict_engine_exception": 1,
        "index forms 200 success filtered": 299,
        "index second 200 success filtered": 1,
        "update forms 200 success filtered": 1,
        "delete second 200 success filtered": 1,
      },
    ],
  ]) {
    await outturn.send(`POST /forms/_bulk?filter_path=${filter}`, gzipSync(body), { "content-encoding": "gzip" });
    expect(await outturn.counted(), filter).toEqual({ requests, items: expected });
  }
});

test("a bulk sent as SMILE, a refused bulk and a failed upsert take their indices from the action lines", async () => {
  const outturn = await watch(node.url);
  await createIndex("lines");
  const action = Buffer.from([
    ...Buffer.from(":)\n"),
    1,
    0xfa,
    0x84,
    ...Buffer.from("index"),
    0xfa,
    0x85,
    ...Buffer.from("_index"),
    0x44,
    ...Buffer.from("lines"),
    0xfb,
    0xfb,
    0xff,
  ]);
  const document = Buffer.from([...Buffer.from(":)\n"), 1, 0xfa, 0xfb, 0xff]);
  await outturn.send("POST /_bulk?filter_path=items.*.status", Buffer.concat([action, document, action, document]), {
    "content-type": "application/smile",
  });
  expect((await outturn.counted()).items).toEqual({ "index lines 201 success": 2 });

  await outturn.send("POST /lines/_bulk", ndjson([{ index: {} }, {}, { update: {} }, { doc: {} }]));
  const refused = "400 client_error action_request_validation_exception";
  expect(await outturn.counted()).toEqual({
    requests: { [`bulk_action ${refused}`]: 1 },
    items: { [`index lines ${refused}`]: 1, [`update lines ${refused}`]: 1 },
  });

  await direct("PUT /_ingest/pipeline/refuse", { processors: [{ fail: { message: "no" } }] });
  await direct("PUT /piped", { settings: { default_pipeline: "refuse" } });
  const upsert = ndjson([
    { update: { _index: "piped", _id: "1" } },
    { doc: {}, upsert: {} },
    { index: { _index: "lines" } },
    {},
  ]);
  const reply = await outturn.send("POST /_bulk?filter_path=items.*.status,items.*.error", upsert);
  expect(reply.json().items.flatMap(Object.keys)).toEqual(["index", "index"]);
  expect((await outturn.counted()).items).toEqual({
    "index piped 500 server_error fail_processor_exception": 1,
    "index lines 201 success": 1,
  });
});

test("failures inside the replies to searches, gets and reindexing", async () => {
  const outturn = await watch(node.url);
  await createIndex("numbers");
  // A search looks at the clock between segments, so there are several.
  for (let from = 0; from < 3000; from += 500) {
    const lines = Array.from({ length: 500 }, (_, n) => [{ index: { _id: `${from + n}` } }, { n }]);
    await direct("POST /numbers/_bulk?refresh", ndjson(lines.flat()));
  }
  await direct("PUT /words/_doc/word?refresh", { n: "text", timed_out: true });
  const after = async (...request) => {
    await outturn.send(...request);
    return outturn.counted();
  };
  const lossy = { query: { term: { n: "text" } } };

  expect((await after("GET /words/_search")).requests).toEqual({ "search_action 200 success": 1 });
  expect((await after("POST /numbers,words/_search", lossy)).requests).toEqual({
    "search_action 200 partial shard_failures": 1,
  });
  expect((await after("POST /numbers,words/_count", lossy)).requests).toEqual({
    "count_action 200 partial shard_failures": 1,
  });

  // The node's clock for time-outs ticks every 200 ms, so the search is made slower until it spans a tick.
  let timedOut = false;
  for (let rounds = 5000; !timedOut; rounds = Math.min(2 * rounds, 900_000)) {
    const script = {
      source: "double x = 0; for (int i = 0; i < params.rounds; i++) x += Math.sqrt(i); return x > 0",
      params: { rounds },
    };
    timedOut = (await outturn.send("POST /numbers/_search?timeout=1ms", { query: { script: { script } } })).json()
      .timed_out;
    expect((await outturn.counted()).requests).toEqual({
      [`search_action 200 ${timedOut ? "partial timed_out" : "success"}`]: 1,
    });
  }

  expect(
    await after(
      "POST /_msearch",
      ndjson([{ index: "words" }, {}, { index: "numbers,words" }, lossy, { index: "absent" }, {}]),
    ),
  ).toEqual({
    requests: { "msearch_action 200 partial item_failures": 1 },
    items: {
      "search 200 success": 1,
      "search 200 partial shard_failures": 1,
      "search 404 client_error index_not_found_exception": 1,
    },
  });
  expect(
    await after("POST /words/_mget", { docs: [{ _id: "word" }, { _id: "none" }, { _index: "absent", _id: "1" }] }),
  ).toEqual({
    requests: { "document_mget_action 200 partial item_failures": 1 },
    items: {
      "get words 200 success": 1,
      "get words 404 success not_found": 1,
      "get absent 404 client_error index_not_found_exception": 1,
    },
  });

  await createIndex("target");
  const source = { index: "numbers,words", query: { ids: { values: ["1", "2", "word"] } } };
  expect(await after("POST /_reindex", { source, dest: { index: "target" } })).toEqual({
    requests: { "reindex_action 400 client_error mapper_parsing_exception": 1 },
    items: { "index 201 success created": 2, "index target 400 client_error mapper_parsing_exception": 1 },
  });
  const again = { source: { ...source, index: "numbers" }, dest: { index: "target", op_type: "create" } };
  expect(await after("POST /_reindex", { ...again, conflicts: "proceed" })).toEqual({
    requests: { "reindex_action 200 partial item_failures": 1 },
    items: { "index 409 client_error version_conflict_engine_exception": 2 },
  });
  expect(await after("POST /_reindex", again)).toEqual({
    requests: { "reindex_action 409 client_error version_conflict_engine_exception": 1 },
    items: { "index target 409 client_error version_conflict_engine_exception": 2 },
  });
  expect(await after("POST /numbers/_delete_by_query", { query: source.query })).toEqual({
    requests: { "delete_by_query_action 200 success": 1 },
    items: { "delete numbers 200 success deleted": 2 },
  });
});

test("opensearch-py's bulk helpers, with compression, are counted as they saw it", async () => {
  const outturn = await watch(node.url);
  const script = fileURLToPath(new URL("python-client.py", import.meta.url));
  const tally = JSON.parse((await promisify(execFile)(await pythonWith(), [script, outturn.url])).stdout);
  expect(Object.keys(tally)).toHaveLength(5);
  expect(await outturn.counted()).toEqual({
    requests: {
      "create_index_action 200 success": 1,
      "bulk_action 200 partial item_failures": 12,
      "bulk_action 200 success": 3,
    },
    items: tally,
  });
});

test("the JavaScript client's hook counts what the sidecar counts", async () => {
  const outturn = await watch(node.url);
  await createIndex("hooked");
  const recorder = new Recorder();
  const client = new Client({ node: outturn.url, compression: "gzip", suggestCompression: true });
  countClient(client, { recorder });
  const datasource = [{ n: 1 }, { n: "text" }, { n: 3 }];
  await client.helpers.bulk({ datasource, onDocument: () => ({ index: { _index: "hooked" } }) });
  await client.index({ index: "hooked", id: "1", body: {} });
  await client.get({ index: "hooked", id: "none" }, { ignore: [404] });
  await expect(client.search({ index: "hooked", body: { query: { nonsense: {} } } })).rejects.toThrow();
  await client.close();

  const tally = (rows, ...names) =>
    rows.reduce((sums, row) => add(sums, names.flatMap((name) => row[name] ?? []).join(" "), row.count), {});
  const { requests, items } = recorder.counts();
  expect(requests).toHaveLength(4);
  expect(await outturn.counted()).toEqual({
    requests: tally(requests, "action", "status", "outcome", "reason"),
    items: tally(items, "operation", "index", "status", "outcome", "reason"),
  });
});

test("the example in the docs reaches a gateway", async () => {
  const outturn = await watch(node.url);
  const root = new URL("../../../", import.meta.url);
  const [, example] = /```js\n(.*?)```/s.exec(readFileSync(new URL("docs/opensearch.md", root), "utf8"));
  const code = example.replace("http://localhost:4318", outturn.gateway).replace("http://localhost:9200", node.url);
  await promisify(execFile)(process.execPath, ["--input-type=module", "--eval", code], { cwd: root });
  await expect
    .poll(
      async () =>
        (await outturn.stats("/_nodes/stats/indices/indexing?code_view&cluster=shop"))?.indices?.indexing.doc_status,
    )
    .toEqual({ 201: 1, 404: 1 });
});
