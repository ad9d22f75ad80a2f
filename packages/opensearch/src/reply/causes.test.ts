import { gzipSync } from "node:zlib";
import { failureOf, isFailure } from "@outturn/model";
import { encode } from "cbor-x";
import fc from "fast-check";
import { dump } from "js-yaml";
import { expect, test } from "vitest";
import { Observer } from "../observer.ts";
import { SampleLimiter } from "../samples.ts";

const bytesOf = (body) =>
  Buffer.isBuffer(body) ? body : Buffer.from(typeof body === "string" ? body : JSON.stringify(body));

/** The failure of the request and of each item, and the indices that an msearch's items were given. */
function observe(line, { sent = "", status = 200, body = "", parsed, type, encoding, size = 1 << 20, ...options }) {
  const seen = { request: undefined, items: [], searched: [] };
  const why = (verdict) => (isFailure(verdict.outcome) ? failureOf(verdict) : undefined);
  const recorder = {
    request: (_, verdict) => Object.assign(seen, { request: why(verdict) }),
    item(_action, _operation, _index, verdict, count) {
      seen.items.push(...Array(count).fill(why(verdict)));
      seen.searched.push(...Array(count).fill(verdict.searched));
    },
  };
  const exchange = new Observer({ recorder, ...options }).begin(...line.split(" "));
  const feed = (bytes, take) => {
    for (let at = 0; at < bytes.length; at += size) take(bytes.subarray(at, at + size));
  };
  feed(bytesOf(sent), (piece) => exchange.requestBody(piece));
  exchange.requestEnd();
  exchange.reply(status, type, encoding);
  if (parsed) exchange.replyValue(parsed);
  else feed(bytesOf(body), (piece) => exchange.replyBody(piece));
  exchange.end();
  return seen;
}

const ARGUMENT = "illegal_argument_exception";
const pool = (name) => ` on Executor[name = ${name}, queue capacity = 1, Executor@1f[Running, completed tasks = 7]]`;
const bulkOf = (errors) => ({
  errors: true,
  items: errors.map((error, n) => ({ index: { _index: "a", _id: `${n}`, status: 400, error } })),
});

const name = fc.constantFrom("price", "price2", "p", "né", 'a"b', "a[0]", "a[", "1", "😀");
const tail = fc.oneof(
  fc.string({ unit: "grapheme", maxLength: 6 }),
  fc.constantFrom("] of type [", '\\"', pool("x/y")),
);
const opening = fc.oneof(
  name.map((field) => `failed to parse field [${field}] of type [long] `),
  name.map((field) => `mapping set to strict, dynamic introduction of [x] within [${field}] `),
  name.map((field) => `[${field}][127.0.0.1:9300] `),
  name.map((field) => `field [${field}] `),
  name.map((node) => `rejected execution of x${pool(`${node}/write`)}`),
  fc.constantFrom("", "[", "[1", "f", "failed to parse", "Limit of total fields [", "Limit of", "field [a] is null"),
);
const place = fc.constantFrom("", "", "[1:9] ", "[12:345] ", "[-1:7] ");
const reason = fc.tuple(place, opening, fc.oneof(fc.constant(""), tail)).map((parts) => parts.join(""));
const type = fc.constantFrom(
  ...`document_parsing_exception ${ARGUMENT} strict_dynamic_mapping_exception node_disconnected_exception rejected_execution_exception`.split(
    " ",
  ),
);

test("items that are read through templates have the causes that each has by itself", () => {
  const errors = fc.tuple(type, type, fc.boolean()).chain(([outer, inner, nested]) => {
    const caused_by = fc.record({ type: fc.constant(inner), reason }, { noNullPrototype: true });
    return fc.array(fc.record({ type: fc.constant(outer), reason, ...(nested && { caused_by }) }), {
      minLength: 40,
      maxLength: 60,
    });
  });
  fc.assert(
    fc.property(errors, fc.constantFrom(1 << 20, 700), (list, size) => {
      const reply = bulkOf(list);
      expect(observe("POST /_bulk", { body: reply, size })).toEqual(observe("POST /_bulk", { parsed: reply }));
    }),
    { seed: 15, numRuns: 60, endOnFailure: true },
  );
});

test("a bulk's items have their own causes whether they fit a template, are parsed or are scanned", () => {
  const error = fc.record({ type, reason, index: fc.constantFrom("a", "b", "}", undefined) });
  // Kinds that recur earn templates, and the others find none. No item lies whole in a piece of 20 bytes.
  const lists = fc
    .array(error, { minLength: 1, maxLength: 4 })
    .chain((kinds) => fc.array(fc.oneof(fc.constantFrom(...kinds), error), { minLength: 60, maxLength: 80 }));
  fc.assert(
    fc.property(lists, (list) => {
      const reply = bulkOf(list);
      const obvious = observe("POST /_bulk", { parsed: reply });
      expect(obvious.items).toHaveLength(list.length);
      for (const size of [1 << 20, 900, 20]) expect(observe("POST /_bulk", { body: reply, size })).toEqual(obvious);
    }),
    { seed: 20, numRuns: 25, endOnFailure: true },
  );
});

test.each([
  ["JSON", "application/json", bytesOf],
  ["CBOR", "application/cbor", encode],
  ["YAML", "application/yaml", (body) => bytesOf(dump(body))],
])("a message of any length in %s keeps its cause, and its cut end is not believed", (_, type, write) => {
  const lengths = [8100, 8101, 8102, 8103, 8104, 8105, 50_000];
  const long = lengths.map((length) => ({
    type: "mapper_parsing_exception",
    reason: `failed to parse field [price] ${"x".repeat(length)}${'\u0001é"'.repeat(30)}`,
  }));
  const start = "rejected execution of ";
  const imitation = pool("innocent/get");
  const cut = `${start.padEnd(8192 - imitation.length, "x")}${imitation}${pool("n3/write")}`;
  const body = gzipSync(write(bulkOf([...long, { type: "rejected_execution_exception", reason: cut }])));
  const { items } = observe("POST /_bulk", { body, type, encoding: "gzip", size: 500 });
  expect(items.pop().node).toBe(type === "application/json" ? undefined : "n3");
  expect(items).toEqual(lengths.map(() => ({ cause: "mapping_conflict", subject: "price" })));
});

test("of a long list of failed shards, the first known cause counts", () => {
  const shard = (type) => ({ shard: 0, index: "a", node: "id", reason: { type, reason: "[n2][x] gone" } });
  const failures = [shard("odd"), shard("node_disconnected_exception"), ...Array(500).fill(shard("odd"))];
  const body = { timed_out: false, _shards: { total: 600, successful: 98, failed: 502, failures }, hits: {} };
  expect(observe("GET /_search", { body, size: 7 }).request).toEqual({
    cause: "node_unreachable",
    node: "n2",
    index: "a",
  });
});

test.each([
  ["POST /_bulk", 502, "text/html", "<html>", "not_the_engine"],
  ["GET /_cat/indices", 302, undefined, "", "not_the_engine"],
  ["GET /a/_search", 503, "text/plain", "no healthy upstream", "not_the_engine"],
  ["GET /a/_search", 404, "application/json", { message: "no route" }, "not_the_engine"],
  ["GET /a/_search", 503, "text/plain", "OpenSearch Security not initialized.", "other"],
  ["GET /a/_search", 500, "application/json", '{"error":{"ty', "other"],
  ["GET /_alias/x", 404, "application/json", { error: "alias [x] missing" }, "other"],
  ["HEAD /a/_doc/1", 503, undefined, "", "other"],
  ["GET /a/_search", 401, "text/plain", "Unauthorized", "unauthenticated"],
  ["POST /_bulk", 413, "text/html", "<html>", "too_large"],
  ["GET /_cluster/health", 408, "application/json", { timed_out: true }, "timed_out"],
  ["GET /a/_search", 200, "application/json", { timed_out: true, _shards: {} }, "timed_out"],
  ["GET /a/_search", 200, "application/json", { _shards: { total: 2, successful: 1, failed: 1 } }, "other"],
])("%s answered %i in %s with %j is %s", (line, status, type, body, cause) => {
  expect(observe(line, { status, type, body }).request.cause).toBe(cause);
});

test("another service's error page is its own", () => {
  expect(observe("GET /a", { engine: false, status: 502, type: "text/html" }).request).toEqual({ cause: "other" });
});

test("a node that fails a request for statistics is named", () => {
  const caused_by = { type: "node_not_connected_exception", reason: "[n3][127.0.0.1:9300] Node not connected" };
  const body = { _nodes: { failed: 1, failures: [{ type: "failed_node_exception", node_id: "id3", caused_by }] } };
  expect(observe("GET /_nodes/stats", { body }).request).toEqual({ cause: "node_unreachable", node: "n3" });
});

test.each([
  ["", '{"index":"a"}\n{}\n{}\n{"index":"no"}\n{"index":["b","c"]}\n{}\n', ["a", "p", "b,c"]],
  ["", '\n{}\n{"indices":"a"}\r\n{}\r\n\n{}\n', ["p", "a", "p"]],
  ["", '\n{"index":"a"}\n{}\n{"index":"b"}\n{}\n', ["a", "b"]],
  ["", `{"index":"${"a".repeat(20_000)}"}\n{}\n{"index":"b"}\n{}\n`, ["_other", "b"]],
  ["?filter_path=responses.timed_out", '{"index":"a"}\n{}\n{"index":"a"}\n{}\n', ["a"]],
  ["?filter_path=responses.timed_out", '{"index":"a"}\n{}\n{"index":"b"}\n{}\n', ["_other"]],
])("the searches of an msearch%s have the indices of their headers: %#", (query, sent, searched) => {
  const body = { responses: searched.map(() => ({ timed_out: false })) };
  for (const size of [1, 1000]) {
    expect(observe(`POST /p/_msearch${query}`, { sent, body, size }).searched).toEqual(searched);
  }
});

test("a sample is the item's own message, and is logged only when asked for", () => {
  const lines = [];
  const log = { warn: (fields) => lines.push(fields) };
  const reply = (value) =>
    bulkOf([1, 2].map((n) => ({ type: "version_conflict_engine_exception", reason: value + n })));
  observe("POST /_bulk", { body: reply("off"), log });
  for (const value of ["first", "second"]) observe("POST /_bulk", { body: reply(value), log, logSamples: true });
  expect(lines).toEqual(
    ["first1", "second1"].map((value) => ({
      cause: "version_conflict",
      index: "a",
      sample: `version_conflict_engine_exception: ${value}`,
    })),
  );
});

test("samples are limited to one a minute for each cause and index, and to 1,000 in all", () => {
  let nowMs = 0;
  const limiter = new SampleLimiter(() => nowMs);
  const admitted = (count) =>
    Array.from({ length: count }, (_, n) => limiter.admits({ cause: "other", index: `i${n}` })).filter(Boolean).length;
  expect([admitted(2), admitted(3), admitted(5000)]).toEqual([2, 1, 997]);
  nowMs = 59_999;
  expect(admitted(2)).toBe(0);
  nowMs = 60_000;
  expect(admitted(2)).toBe(2);
});
