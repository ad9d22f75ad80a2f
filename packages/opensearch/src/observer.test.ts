import { deflateRawSync, deflateSync, gzipSync } from "node:zlib";
import { Recorder } from "@outturn/instrumentation";
import { encode } from "cbor-x";
import fc from "fast-check";
import { dump } from "js-yaml";
import { describe, expect, test } from "vitest";
import { Observer } from "./observer.ts";
import { MOST_INDICES, MOST_RUNS } from "./request/pending-lines.ts";

const bytesOf = (body) =>
  Buffer.isBuffer(body) ? body : Buffer.from(typeof body === "string" ? body : JSON.stringify(body));
const ndjson = (lines) => lines.map((line) => `${JSON.stringify(line)}\n`).join("");

function feed(body, size, take) {
  const bytes = bytesOf(body);
  for (let at = 0; at < bytes.length; at += size) {
    const piece = Buffer.from(bytes.subarray(at, at + size));
    take(piece);
    piece.fill(0);
  }
}

function countsOf(recorder) {
  const { requests, items } = recorder.counts();
  const label = (...parts) => parts.filter((part) => part !== undefined).join(" ");
  return {
    request: requests.flatMap((row) => Array(row.count).fill(label(row.status, row.outcome, row.reason))).join(" and "),
    items: Object.fromEntries(
      items.map((row) => [label(row.operation, row.index, row.status, row.outcome, row.reason), row.count]),
    ),
  };
}

function observe(
  line,
  {
    sent = "",
    sentEncoding,
    status = 200,
    body = "",
    type = "application/json",
    encoding,
    size = 1 << 16,
    abort,
    ...options
  },
) {
  const recorder = new Recorder();
  const exchange = new Observer({ recorder, ...options }).begin(
    ...line.split(" "),
    "application/x-ndjson",
    sentEncoding,
  );
  feed(sent, size, (piece) => exchange.requestBody(piece));
  exchange.requestEnd();
  if (!abort || body) exchange.reply(status, type, encoding);
  feed(body, size, (piece) => exchange.replyBody(piece));
  if (abort) exchange.abort(abort);
  exchange.end();
  exchange.abort("client_closed");
  return countsOf(recorder);
}

const failure = (type) => ({
  error: { root_cause: [{ type: "decoy" }], type, reason: "free text", caused_by: { type: "decoy" } },
});
const SHARDS = { total: 2, successful: 2, failed: 0 };
const LOST = { total: 2, successful: 1, failed: 1, failures: [{ status: "CONFLICT", reason: { type: "decoy" } }] };

describe("a request with no items", () => {
  test.each([
    ["GET /a/_search", 200, { timed_out: false, _shards: SHARDS, hits: {} }, "200 success"],
    ["GET /a/_search", 200, { hits: { hits: [{ _source: { timed_out: true, _shards: LOST } }] } }, "200 success"],
    ["GET /a/_search", 200, { hits: {}, _shards: LOST, timed_out: true }, "200 partial timed_out"],
    ["GET /a/_search", 200, { timed_out: false, _shards: LOST }, "200 partial shard_failures"],
    ["POST /_refresh", 200, { _shards: LOST }, "200 partial shard_failures"],
    ["GET /a/_search", 200, '{"took":', "200 unknown unreadable"],
    ["GET /a/_search", 200, "", "200 unknown unreadable"],
    ["GET /a/_search", 400, failure("parsing_exception"), "400 client_error parsing_exception"],
    ["GET /a/_search", 429, failure("circuit_breaking_exception"), "429 rejected circuit_breaking_exception"],
    ["GET /a/_search", 500, failure("free text in the type"), "500 server_error"],
    ["GET /a/_search", 503, "<html>", "503 server_error"],
    ["GET /a/_doc/1", 404, { found: false }, "404 success not_found"],
    ["GET /a/_doc/1", 404, failure("index_not_found_exception"), "404 client_error index_not_found_exception"],
    ["GET /a/_doc/1", 404, "<html>", "404 client_error"],
    ["GET /a/_source/1", 200, failure("of_the_user"), "200 success"],
    ["GET /_alias/x", 404, { error: "alias [x] missing", status: 404 }, "404 client_error"],
    ["HEAD /a", 404, "", "404 success not_found"],
    ["GET /_cat/indices", 200, "green open a", "200 success"],
  ])("%s, %i, %j", (line, status, body, request) => {
    expect(observe(line, { status, body, size: 3 })).toEqual({ request, items: {} });
  });

  test("of another service is judged by its status alone", () => {
    expect(observe("POST /_bulk", { engine: false, status: 404, body: failure("x") })).toEqual({
      request: "404 client_error",
      items: {},
    });
  });
});

test.each([
  [
    "PUT /alias/_doc/1",
    { status: 201, body: { _index: "a", result: "created" } },
    "201 success created",
    "index a 201 success created",
  ],
  [
    "PUT /a/_doc/1?op_type=create",
    { status: 409, body: failure("conflict") },
    "409 client_error conflict",
    "create a 409 client_error conflict",
  ],
  [
    "POST /a/_update/1",
    { body: { result: "noop", get: { _source: { result: "x" } } } },
    "200 success noop",
    "update a 200 success noop",
  ],
  [
    "DELETE /a/_doc/1",
    { status: 404, body: { result: "not_found" } },
    "404 success not_found",
    "delete a 404 success not_found",
  ],
  [
    "POST /a/_doc",
    { status: 201, body: { result: "created", _shards: LOST } },
    "201 partial shard_failures",
    "index a 201 success created",
  ],
  [
    "POST /a/_doc",
    { status: 201, body: { result: "created", failure_store: "used" } },
    "201 partial item_failures",
    "index a 201 client_error failure_store",
  ],
  ["POST /a/_doc", { status: 201, body: "{" }, "201 unknown unreadable", "index a 201 unknown unreadable"],
  ["POST /a/_doc", { abort: "client_closed" }, "499 client_error client_closed", "index a 499 unknown unreadable"],
  [
    "POST /a/_doc",
    { abort: "upstream_unreachable" },
    "502 server_error upstream_unreachable",
    "index a 502 server_error upstream_unreachable",
  ],
])("a single write is a request and an item: %s %j", (line, exchange, request, item) => {
  expect(observe(line, exchange)).toEqual({ request, items: { [item]: 1 } });
});

describe("a bulk", () => {
  const sent = ndjson([
    { index: { _id: "1" } },
    {},
    { index: { _index: "b" } },
    {},
    { delete: { _id: "2" } },
    { update: { _index: "b" } },
    {},
  ]);
  const items = [
    { index: { _index: "a", _id: "1", result: "created", _shards: SHARDS, status: 201 } },
    { index: { _index: "b", _id: null, status: 400, ...failure("mapper_parsing_exception") } },
    { delete: { _index: "a", _id: "2", result: "not_found", status: 404 } },
    { update: { _index: "b", get: { _source: { status: 500, error: {} } }, result: "noop", status: 200 } },
  ];
  const body = { took: 1, errors: true, items };
  const counted = {
    request: "200 partial item_failures",
    items: {
      "index a 201 success created": 1,
      "index b 400 client_error mapper_parsing_exception": 1,
      "delete a 404 success not_found": 1,
      "update b 200 success noop": 1,
    },
  };
  const all = (verdict) =>
    Object.fromEntries(["index a", "index b", "delete a", "update b"].map((kind) => [`${kind} ${verdict}`, 1]));
  const keeping = (...names) =>
    items
      .map((item) => Object.entries(item)[0])
      .map(([operation, item]) => [operation, Object.entries(item).filter(([name]) => names.includes(name))])
      .filter(([, kept]) => kept.length > 0)
      .map(([operation, kept]) => ({ [operation]: Object.fromEntries(kept) }));

  test.each([
    ["plain", { body }],
    ["with its keys in another order", { body: { items, errors: true } }],
    ["pretty", { body: `${JSON.stringify(body, null, 2).replaceAll('":', '" :')}\n` }],
    ["under a vendor's media type", { body, type: "application/vnd.elasticsearch+json; compatible-with=8" }],
    ["in gzip", { body: gzipSync(bytesOf(body)), encoding: "gzip" }],
    ["in deflate", { body: deflateSync(bytesOf(body)), encoding: "deflate" }],
    ["in deflate with no header", { body: deflateRawSync(bytesOf(body)), encoding: "Deflate" }],
    ["in CBOR", { body: encode(body), type: "application/cbor" }],
    ["in gzipped YAML", { body: gzipSync(dump(body)), type: "application/yaml", encoding: "gzip" }],
  ])("is read %s", (_, reply) => {
    for (const size of [1, 7, 1 << 16]) expect(observe("POST /a/_bulk", { sent, size, ...reply })).toEqual(counted);
  });

  test("is read in CBOR whose long strings come in chunks", () => {
    const whole = encode(body).toString("latin1");
    const chunked = Buffer.from(whole.replace("\x69free text", "\x7f\x62\xff\x7f\x78\x01a\xff"), "latin1");
    expect(chunked.includes("free text")).toBe(false);
    expect(observe("POST /a/_bulk", { sent, body: chunked, type: "application/cbor" })).toEqual(counted);
  });

  test("takes a filtered index from the compressed request", () => {
    const filtered = { items: keeping("status", "result", "error") };
    expect(observe("POST /a/_bulk", { sent: gzipSync(sent), sentEncoding: "gzip", size: 5, body: filtered })).toEqual(
      counted,
    );
  });

  test.each([
    [
      "all but the errors",
      { errors: true, items: keeping("error") },
      "200 partial item_failures",
      {
        "index 400 client_error mapper_parsing_exception": 1,
        "index b 200 success filtered": 1,
        "delete a 200 success filtered": 1,
        "update b 200 success filtered": 1,
      },
    ],
    ["everything", {}, "200 unknown filtered", all("200 unknown filtered")],
    ["the items", { errors: false }, "200 success", all("200 success filtered")],
    ["how each item ended", { items: keeping("_index") }, "200 unknown filtered", all("200 unknown filtered")],
  ])("whose filter hides %s", (_, filtered, request, hidden) => {
    const filter = filtered.errors ? "?filter_path=errors,items.*.error" : "";
    expect(observe(`POST /a/_bulk${filter}`, { sent, body: filtered })).toEqual({ request, items: hidden });
  });

  test.each([
    [{ status: 429, body: failure("rejected") }, "429 rejected rejected", "429 rejected rejected"],
    [{ status: 413, body: "Too large", type: "text/plain" }, "413 client_error", "413 client_error"],
    [{ status: 404 }, "404 client_error", "404 client_error"],
    [
      { abort: "upstream_unreachable" },
      "502 server_error upstream_unreachable",
      "502 server_error upstream_unreachable",
    ],
    [{ abort: "upstream_reset" }, "502 server_error upstream_reset", "502 unknown unreadable"],
    [{ abort: "client_closed" }, "499 client_error client_closed", "499 unknown unreadable"],
    [{ body: "<html>", type: "text/html" }, "200 unknown unreadable", "200 unknown unreadable"],
    [{ body, encoding: "gzip" }, "200 unknown unreadable", "200 unknown unreadable"],
    [{ body, encoding: "zstd" }, "200 unknown unreadable", "200 unknown unreadable"],
    [{ body, type: "application/smile" }, "200 unknown unreadable", "200 unknown unreadable"],
    [
      { body: encode(body), type: "application/cbor", scan: { bufferLimit: 99 } },
      "200 unknown unreadable",
      "200 unknown unreadable",
    ],
  ])("with no items to read counts its action lines (%#)", (reply, request, verdict) => {
    expect(observe("POST /a/_bulk", { sent, ...reply })).toEqual({ request, items: all(verdict) });
  });

  test("that is refused for its credentials counts its action lines, and gives their indices no label", () => {
    expect(observe("POST /a/_bulk", { sent, status: 401, body: "Unauthorized", type: "text/plain" }).items).toEqual({
      "delete _other 401 client_error": 1,
      "index _other 401 client_error": 2,
      "update _other 401 client_error": 1,
    });
  });

  test("that breaks off anywhere counts each item once", () => {
    const json = JSON.stringify(body);
    for (let length = 1; length < json.length; length++) {
      const seen = observe("POST /a/_bulk", { sent, body: json.slice(0, length), abort: "upstream_reset" });
      const whole = items.filter((item) => json.slice(0, length).includes(JSON.stringify(item))).length;
      const rows = [
        ...Object.entries(counted.items).slice(0, whole),
        ...Object.entries(all("502 unknown unreadable")).slice(whole),
      ];
      expect(seen).toEqual({ request: "502 server_error upstream_reset", items: Object.fromEntries(rows) });
    }
  });

  test("that is refused before its body is sent counts the lines that follow", () => {
    const recorder = new Recorder();
    const exchange = new Observer({ recorder }).begin("POST", "/a/_bulk");
    exchange.requestBody(bytesOf(sent.slice(0, 30)));
    exchange.reply(413);
    exchange.end();
    exchange.requestBody(bytesOf(sent.slice(30)));
    exchange.requestEnd();
    expect(countsOf(recorder)).toEqual({ request: "413 client_error", items: all("413 client_error") });
  });

  test("that inflates past the limit stops the scan, and says so once without quoting it", () => {
    const warnings = [];
    const padded = gzipSync(JSON.stringify(body).replace('{"delete"', `${" ".repeat(5_000_000)}{"delete"`));
    const options = { scan: { inflatedLimit: 100_000 }, log: { warn: (fields) => warnings.push(fields) } };
    const seen = observe("POST /a/_bulk", { sent, body: padded, encoding: "gzip", size: 100, ...options });
    expect(seen.request).toBe("200 unknown unreadable");
    expect(Object.keys(seen.items)).toEqual([
      ...Object.keys(counted.items).slice(0, 2),
      "update b 200 unknown unreadable",
      "delete a 200 unknown unreadable",
    ]);
    expect(warnings).toEqual([
      { action: "bulk_action", side: "reply", cause: "The body inflates past scan.inflatedLimit." },
    ]);
  });

  test.each([
    [
      { result: "created", status: 201, failure_store: "used" },
      "200 partial item_failures",
      "201 client_error failure_store",
    ],
    [{ result: "created", status: 201, failure_store: "not_enabled" }, "200 success", "201 success created"],
    [{ result: "created", status: 201, _shards: LOST }, "200 partial shard_failures", "201 success created"],
  ])("with errors false and the item %j", (create, request, verdict) => {
    const exchange = { sent: ndjson([{ create: {} }, {}]), body: { errors: false, items: [{ create }] } };
    expect(observe("POST /a/_bulk", exchange)).toEqual({ request, items: { [`create a ${verdict}`]: 1 } });
  });

  test("that streams counts each document's items as they come", () => {
    const recorder = new Recorder();
    const exchange = new Observer({ recorder }).begin("POST", "/a/_bulk/stream");
    exchange.reply(200, "application/json");
    for (let n = 1; n <= 3000; n++) {
      exchange.requestBody(bytesOf(ndjson([{ [n % 2 ? "index" : "create"]: {} }, {}])));
      exchange.replyBody(bytesOf({ errors: false, items: [{ [n % 2 ? "index" : "create"]: { status: 201 } }] }));
    }
    const written = { "index a 201 success": 1500, "create a 201 success": 1500 };
    expect(countsOf(recorder)).toEqual({ request: "", items: written });
    exchange.requestBody(bytesOf(ndjson([{ delete: {} }])));
    exchange.replyBody(bytesOf({ ...failure("illegal_argument_exception"), status: 400 }));
    exchange.end();
    expect(countsOf(recorder)).toEqual({
      request: "200 partial item_failures",
      items: { ...written, "delete a 200 unknown unreadable": 1 },
    });
  });

  test("with more indices or runs than are kept still counts every item", () => {
    const total = (counts) => Object.values(counts.items).reduce((sum, count) => sum + count, 0);
    const many = Array.from({ length: MOST_INDICES + 50 }, (_, n) => ({ delete: { _index: `i${n}x` } }));
    expect(total(observe("POST /_bulk", { sent: ndjson(many), status: 503 }))).toBe(many.length);
    const pairs = MOST_RUNS / 2 + 10;
    const reply = `{"items":[${Array(2 * pairs).fill('{"delete":{"status":200}}')}]}`;
    expect(
      observe("POST /a/_bulk", {
        sent: ndjson([{ delete: {} }, { delete: { _index: "b" } }]).repeat(pairs),
        body: reply,
      }).items,
    ).toEqual({
      "delete a 200 success": MOST_RUNS / 2,
      "delete b 200 success": MOST_RUNS / 2,
      "delete 200 success": 20,
    });
  });

  test("of any mix equals a tally of the parsed reply, with or without its indices and for any one operation", () => {
    const operation = fc.constantFrom("index", "create", "update", "delete");
    const write = fc.record({
      operation,
      index: fc.constantFrom("a", "b"),
      id: fc.string(),
      status: fc.constantFrom(200, 200, 200, 429, 503),
    });
    const writes = fc.array(write, { maxLength: 80, size: "max" });
    fc.assert(
      fc.property(
        writes,
        fc.boolean(),
        fc.option(operation),
        fc.integer({ min: 1, max: 2000 }),
        (mix, indexed, only, size) => {
          const shown = mix.filter((one) => !only || one.operation === only);
          const reply = shown.map(({ operation, index, id, status }) => ({
            [operation]: {
              ...(indexed && { _index: index }),
              _id: id,
              status,
              ...(status > 200 && { error: { type: "t", reason: id } }),
            },
          }));
          const lines = mix.flatMap(({ operation, index, id }) => [
            { [operation]: { _index: index, _id: id } },
            ...(operation === "delete" ? [] : [{}]),
          ]);
          const tally = {};
          for (const one of mix) {
            const verdict = { 200: "200 success", 429: "429 rejected t", 503: "503 server_error t" }[one.status];
            const key = `${one.operation} ${one.index} ${shown.includes(one) ? verdict : "200 unknown filtered"}`;
            tally[key] = (tally[key] ?? 0) + 1;
          }
          const target = only ? `/_bulk?filter_path=items.${only}` : "/_bulk";
          expect(observe(`POST ${target}`, { sent: ndjson(lines), body: { items: reply }, size }).items).toEqual(tally);
        },
      ),
      { seed: 11, numRuns: 400 },
    );
  });
});

test("an mget counts each document", () => {
  const docs = [
    { _index: "a", found: true, _source: failure("of_the_user") },
    { _index: "a", found: false },
    { _index: "b", ...failure("index_not_found_exception") },
    { _source: {} },
  ];
  expect(observe("POST /_mget", { body: { docs } })).toEqual({
    request: "200 partial item_failures",
    items: {
      "get a 200 success": 1,
      "get a 404 success not_found": 1,
      "get b 404 client_error index_not_found_exception": 1,
      "get 200 unknown filtered": 1,
    },
  });
});

test.each([
  [{ timed_out: false, _shards: SHARDS }, "200 success", "200 success"],
  [{ timed_out: true, status: 200 }, "200 partial timed_out", "200 partial timed_out"],
  [{ _shards: LOST, status: 200 }, "200 partial shard_failures", "200 partial shard_failures"],
  [{ ...failure("too_many"), status: 429 }, "200 partial item_failures", "429 rejected too_many"],
  [failure("never_heard_of"), "200 partial item_failures", "500 server_error never_heard_of"],
])("an msearch with the response %j", (response, request, verdict) => {
  expect(observe("POST /_msearch", { body: { responses: [response] } })).toEqual({
    request,
    items: { [`search ${verdict}`]: 1 },
  });
});

test.each([
  [
    "POST /_reindex",
    400,
    { created: 2, failures: [{ index: "b", cause: { type: "bad" }, status: 400 }] },
    "400 client_error bad",
    { "index 201 success created": 2, "index b 400 client_error bad": 1 },
  ],
  [
    "POST /a/_update_by_query",
    200,
    { updated: 1, noops: 2, version_conflicts: 3, failures: [] },
    "200 partial item_failures",
    {
      "update a 200 success updated": 1,
      "update a 200 success noop": 2,
      "update a 409 client_error version_conflict_engine_exception": 3,
    },
  ],
  [
    "POST /a*/_delete_by_query",
    200,
    { deleted: 1, failures: [{ index: "a", reason: { type: "lost" } }] },
    "200 partial shard_failures",
    { "delete 200 success deleted": 1, "search a 500 server_error lost": 1 },
  ],
  ["POST /_reindex?wait_for_completion=false", 200, { task: "n:1" }, "200 success", {}],
])("%s answers %i %j", (line, status, body, request, items) => {
  expect(observe(line, { status, body })).toEqual({ request, items });
});

test.each([
  ["POST /a/_bulk", 200, { items: [{ delete: { status: 400, ...failure("bad") } }] }, true],
  ["POST /a/_bulk", 200, { errors: false }, true],
  ["POST /a/_bulk", 200, { items: [{ delete: { status: 503, ...failure("stalled") } }] }, false],
  ["POST /a/_bulk", 200, "<", false],
  ["POST /a/_bulk", 401, {}, false],
  ["PUT /a/_doc/1", 201, {}, true],
  ["PUT /a/_doc/1", 409, failure("conflict"), true],
  ["PUT /a/_doc/1", 429, failure("busy"), false],
])("%s, answered %i %j, was carried out: %s", (line, status, body, carriedOut) => {
  const exchange = new Observer({ recorder: new Recorder() }).begin(...line.split(" "));
  exchange.requestBody(bytesOf(ndjson([{ delete: {} }])));
  exchange.reply(status);
  exchange.replyBody(bytesOf(body));
  exchange.end();
  expect(exchange.carriedOut).toBe(carriedOut);
});

test("a body that is no bulk is not parsed to its end", () => {
  const line = ndjson([{ delete: { _index: "a", _id: "1" } }]);
  const itemsAround = (stray) => observe("POST /_bulk", { sent: line + stray + line, status: 400, body: {} }).items;
  expect(itemsAround("ab\n".repeat(100) + "\n".repeat(1000))).toEqual({ "delete a 400 client_error": 2 });
  expect(itemsAround("ab\n".repeat(101))).toEqual({ "delete a 400 client_error": 1 });
});

test("a search in YAML is read only up to its hits", () => {
  const body = dump(
    { timed_out: true, _shards: { failed: 0 }, hits: { hits: Array(1000).fill({ hits: 1 }) } },
    { noRefs: true },
  );
  const scan = { bufferLimit: 1000 };
  expect(observe("GET /_search", { body, type: "application/yaml", scan }).request).toBe("200 partial timed_out");
});

test("the replies that are held at once have one limit, and give their room back however they end", () => {
  const recorder = new Recorder();
  const body = encode({ timed_out: false });
  const observer = new Observer({ recorder, scan: { bufferLimit: body.length } });
  const begin = () => {
    const exchange = observer.begin("GET", "/_search");
    exchange.reply(200, "application/cbor");
    exchange.replyBody(body);
    return exchange;
  };
  for (const exchange of Array.from({ length: 9 }, begin)) exchange.abort("client_closed");
  for (const exchange of Array.from({ length: 9 }, begin)) exchange.end();
  const counts = Object.fromEntries(recorder.counts().requests.map(({ outcome, count }) => [outcome, count]));
  expect(counts).toEqual({ client_error: 9, success: 8, unknown: 1 });
});

test.each([
  [{ took: 3 }, "200 unknown filtered"],
  [{ task: "a:1" }, "200 success"],
  [{ updated: 0 }, "200 success"],
])("an update by query that answers %j is %s", (body, request) => {
  expect(observe("POST /a/_update_by_query", { body }).request).toBe(request);
});

test.each([
  ["mapper_parsing_exception", true],
  ["index_closed_exception", false],
])("a single write that gets %s has been to a working shard: %s", (type, carriedOut) => {
  const exchange = new Observer({ recorder: new Recorder() }).begin("POST", "/a/_doc");
  exchange.reply(400, "application/json");
  exchange.replyBody(bytesOf({ error: { type } }));
  exchange.end();
  expect(exchange.carriedOut).toBe(carriedOut);
});
