import { createOutturn, Recorder } from "@outturn/instrumentation";
import { compressSync } from "snappy";
import { describe, expect, test } from "vitest";
import { Observer } from "../observer.ts";
import { keepsErrors } from "../request/filter-path.ts";

const label = (...parts) => parts.filter((part) => part !== undefined).join(" ");
const bytesOf = (body) =>
  Buffer.isBuffer(body) ? body : Buffer.from(typeof body === "string" ? body : JSON.stringify(body));

function countsOf(recorder) {
  const { requests, items } = recorder.counts();
  return {
    request: requests.map((row) => label(row.outcome, row.reason)).join(),
    items: items.map((row) => label(row.count, row.index, row.outcome, row.reason)).sort(),
  };
}

/** Reads the reply whole, again (by a template now), byte by byte and, as the clients' hook does, already parsed. */
function observe(line, status, body, { sent = "", type, encoding, ...options } = {}) {
  const parsed = typeof body === "object" && !Buffer.isBuffer(body);
  const results = [1e6, 1e6, 1, ...(parsed ? [0] : [])].map((size) => {
    const recorder = new Recorder();
    const exchange = new Observer({ recorder, ...options }).begin(...line.split(" "));
    exchange.requestBody(bytesOf(sent));
    exchange.requestEnd();
    exchange.reply(status, type, encoding);
    const bytes = bytesOf(body);
    if (size === 0) exchange.replyValue(body);
    else for (let at = 0; at < bytes.length; at += size) exchange.replyBody(bytes.subarray(at, at + size));
    exchange.end();
    return { action: exchange.route.action.name, ...countsOf(recorder) };
  });
  for (const result of results) expect(result).toEqual(results[0]);
  return results[0];
}

const RED = { total: 3, successful: 2, skipped: 0, failed: 0 };
const WHOLE = { total: 3, successful: 3, skipped: 1, failed: 0 };
const SKIPPED = { timed_out: false, _shards: WHOLE, _clusters: { total: 2, successful: 1, skipped: 1 }, hits: {} };
const UNACKNOWLEDGED = { acknowledged: false, shards_acknowledged: false };

test.each(
  [
    ["GET /a/_search", { timed_out: false, _shards: RED, hits: {} }, "shard_failures"],
    ["GET /a/_search", { timed_out: false, _shards: WHOLE, hits: {} }],
    ["GET /a/_count", { count: 1, _shards: RED }, "shard_failures"],
    ["POST /a/_search/point_in_time", { pit_id: "x", _shards: RED }, "shard_failures"],
    ["POST /_msearch", { responses: [{ _shards: RED, status: 200 }] }, "shard_failures"],
    ["POST /a/_refresh", { _shards: RED }],
    ["POST /a/_refresh", { _shards: { ...RED, successful: 0 } }, "shard_failures"],
    ["GET /far:a/_search", SKIPPED, "cluster_failures"],
    ["POST /_msearch", { responses: [SKIPPED] }, "cluster_failures"],
    ["PUT /a", { acknowledged: true, shards_acknowledged: false }, "not_acknowledged"],
    ["PUT /_cluster/settings", { acknowledged: false }, "not_acknowledged"],
    ["POST /a/_rollover", { ...UNACKNOWLEDGED, rolled_over: false }],
    ["POST /a/_rollover", { ...UNACKNOWLEDGED, rolled_over: true }, "not_acknowledged"],
    ["POST /a/_close", { acknowledged: true, shards_acknowledged: false, indices: {} }],
    ["POST /a/_close", { ...UNACKNOWLEDGED, indices: { a: { closed: false } } }, "not_acknowledged"],
    ["POST /_aliases", { acknowledged: true, errors: true }, "item_failures"],
    ["PUT /_snapshot/r/s", { snapshot: { state: "PARTIAL" } }, "shard_failures"],
    ["PUT /_snapshot/r/s", { accepted: true }],
    ["POST /_snapshot/r/s/_restore", { snapshot: { shards: { failed: 1 } } }, "shard_failures"],
    ["GET /_nodes/stats", { _nodes: { failed: 1 }, nodes: {} }, "node_failures"],
    ["GET /_tasks", { node_failures: [{ type: "x" }], nodes: {} }, "node_failures"],
    ["POST /_tasks/n:1/_cancel", { node_failures: [], task_failures: [{}] }, "task_failures"],
    ["GET /_tasks/n:1", { completed: true, error: { type: "x" } }, "task_failures"],
    ["GET /_tasks/n:1", { completed: true, response: { failures: [{}] } }, "task_failures"],
    ["GET /_tasks/n:1", { completed: true, response: { failures: [] } }],
    ["POST /a/_rank_eval", { failures: { q: { error: {} } } }, "item_failures"],
    ["POST /a/_rank_eval", { failures: {} }],
    ["GET /_field_caps", { fields: {}, failures: [{}] }, "item_failures"],
    ["POST /_async_search", { is_partial: true, is_running: true, response: { _shards: RED } }],
    ["GET /_async_search/x", { is_running: false, response: { _shards: RED } }, "shard_failures"],
    ["GET /_plugins/_asynchronous_search/x", { state: "FAILED", error: {} }, "task_failures"],
    ["POST /_query", { is_partial: true, values: [] }, "shard_failures"],
    ["POST /a/_eql/search", { timed_out: false, hits: {}, shard_failures: [{}] }, "shard_failures"],
    ["POST /a/_eql/search", { is_partial: false, timed_out: true }, "timed_out"],
    ["POST /_plugins/_ism/add/a", { failures: true }, "item_failures"],
    ["POST /_plugins/_ism/add/a", { failures: false }],
  ].map(([line, body, reason]) => [line, body, reason ? `partial ${reason}` : "success"]),
)("%s, answered 200 %j, is %s", (line, body, request) => {
  expect(observe(line, 200, body).request).toBe(request);
});

test.each([
  ["PUT /a/_doc/1", 404, "", "client_error"],
  ["PUT /a/_doc/1", 404, { found: false }, "client_error"],
  ["GET /a/_search", 404, { message: "no Route matched" }, "client_error"],
  ["GET /a/_doc/1", 404, {}, "client_error"],
  ["GET /a/_doc/1?filter_path=_source", 404, {}, "success not_found"],
  ["GET /a/_doc/1?filter_path=_id", 404, { _id: "1" }, "success not_found"],
  ["GET /a/_doc/1?filter_path=_source", 404, { message: "no Route matched" }, "client_error"],
  ["GET /_template/x", 404, {}, "success not_found"],
  ["GET /_template/x", 404, { message: "no Route matched" }, "client_error"],
  ["DELETE /_search/scroll", 404, { succeeded: true, num_freed: 0 }, "success not_found"],
  ["GET /a/_search", 302, "", "client_error"],
  ["HEAD /a", 302, "", "client_error"],
  ["PUT /a", 200, "<html>", "unknown unreadable"],
])("%s, answered %i %j, is %s", (line, status, body, request) => {
  expect(observe(line, status, body).request).toBe(request);
});

const sent = '{"index":{"_index":"a"}}\n{}\n'.repeat(2);
const BAD = { _index: "a", error: { type: "bad" } };
const FAILED = { errors: true, items: Array(2).fill({ index: { ...BAD, status: 400 } }) };
const counted = { request: "partial item_failures", items: ["2 a client_error bad"] };

test("the items of a redirected bulk fail with it", () => {
  expect(observe("POST /_bulk", 302, "", { sent }).items).toEqual(["2 a client_error"]);
});

test.each([
  ["POST /a/_doc/_bulk", {}, "bulk_action"],
  ["PUT /a/events/_bulk", {}, "bulk_action"],
  ["POST /es/v1/a/_bulk", { pathPrefix: "/es/v1/" }, "bulk_action"],
  ["POST /es/v1/a/_bulk", {}, "unknown_action"],
])("%s with %j is read as a bulk", (line, options, action) => {
  expect(observe(line, 200, FAILED, { sent, ...options })).toEqual({ action, ...counted });
});

test.each([
  ["POST /a/_doc/_search", 200, { timed_out: false, _shards: WHOLE, hits: {} }, "search_action", []],
  [
    "POST /a/_doc/_search",
    201,
    { _index: "a", _id: "_search", result: "created", _shards: RED },
    "document_index_action",
    ["1 a success created"],
  ],
  ["POST /a/events/1/_update", 200, { result: "noop" }, "document_update_action", ["1 a success noop"]],
  ["POST /a/events", 400, { error: "no handler found" }, "unknown_action", []],
  ["PUT /es/a/_doc/1", 503, "", "document_index_action", ["1 a server_error"]],
])("%s, answered %i %j, is %s", (line, status, body, action, items) => {
  expect(observe(line, status, body, { pathPrefix: "/es" })).toMatchObject({ action, items });
});

test("snappy is read, unless it is cut short or too large", () => {
  const chunk = (type, data) => Buffer.concat([Buffer.from([type, data.length + 4, 0, 0, 0, 0, 0, 0]), data]);
  const json = bytesOf(FAILED);
  const start = Buffer.from("\xff\x06\0\0sNaPpY", "latin1");
  const body = Buffer.concat([start, chunk(1, json.subarray(0, 9)), chunk(0, compressSync(json.subarray(9)))]);
  const read = (bytes, scan) => observe("POST /_bulk", 200, bytes, { sent, encoding: "snappy", scan });
  expect(read(body)).toMatchObject(counted);
  expect(read(body.subarray(0, -1)).request).toBe("unknown unreadable");
  expect(read(body, { inflatedLimit: 20 }).request).toBe("unknown unreadable");
});

test.each([
  ["errors,items.*.error", true],
  ["**.error.type", true],
  ["-items.*._id", true],
  ["items.create.error", false],
  ["items.*.error.caused_by", false],
  ["items,-**.error", false],
  ["errors", false],
  ["items.*.*rr*", true],
  ["items,-items.*.*rr*", false],
  ["items.ind*dex.error", false],
  ["items.**", true],
  ["items.**.error", true],
  ["items.*.**.error", false],
  ["**.items", false],
])("filter_path=%s shows every error of an index: %s", (filter, expected) => {
  expect(keepsErrors(filter, "index")).toBe(expected);
});

describe.each([
  ["the sidecar", (body) => observe("POST /_bulk", 200, body, { sent })],
  [
    "the library",
    (body) => {
      const outturn = createOutturn({ gateway: [] });
      outturn.track("bulk", (attempt) => attempt.items(body));
      return countsOf(outturn.recorder);
    },
  ],
])("%s reads a bulk", (_, read) => {
  const written = { _index: "a", status: 201, result: "created" };
  test.each([
    [
      "with a failed replica",
      false,
      [written, { ...written, _shards: { failed: 1 } }],
      "partial shard_failures",
      ["2 a success created"],
    ],
    ["with an unassigned replica", false, [written, { ...written, _shards: RED }], "success", ["2 a success created"]],
    ["filtered, with no errors", false, [{ _index: "a" }, { _index: "a" }], "success", ["2 a success filtered"]],
    [
      "filtered, with its errors",
      true,
      [{ _index: "a" }, BAD],
      "partial item_failures",
      ["1 a server_error bad", "1 a success filtered"],
    ],
    [
      "whose errors are hidden",
      true,
      [{ _index: "a" }, { _index: "a" }],
      "partial item_failures",
      ["2 a unknown filtered"],
    ],
    ["that says nothing", undefined, [{ _index: "a" }, { _index: "a" }], "unknown filtered", ["2 a unknown filtered"]],
    [
      "with only a 404",
      undefined,
      [written, { _index: "a", status: 404 }],
      "partial item_failures",
      ["1 a client_error", "1 a success created"],
    ],
  ])("%s", (_, errors, items, request, expected) => {
    expect(read({ errors, items: items.map((index) => ({ index })) })).toMatchObject({ request, items: expected });
  });
});
