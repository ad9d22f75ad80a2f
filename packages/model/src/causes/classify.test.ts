import fc from "fast-check";
import { expect, test } from "vitest";
import { CAUSES } from "./catalogue.ts";
import { failureOfEngineError, failureOfReplicas } from "./classify.ts";
import { describeCause } from "./describe.ts";
import { failureOf } from "./failure.ts";
import { PATTERNS } from "./patterns.ts";

const ARGUMENT = "illegal_argument_exception";
const BAD_NAME = "invalid_index_name_exception";
const error = (type, reason, more = {}) => ({ type, reason, ...more });
const classify = (one, status = 400, category = "indexing") => failureOfEngineError(one, { status, category });
const pool = (name, state = "Running") =>
  ` on EsThreadPoolExecutor[name = ${name}, queue capacity = 1, org.Executor@1f[${state}, pool size = 1, completed tasks = 7]]`;
const conflict = (field, value) =>
  `failed to parse field [${field}] of type [long] in document with id '1'. Preview of field's value: '${value}'`;
const search = (shards, more) =>
  error("search_phase_execution_exception", "all shards failed", { failed_shards: shards, ...more });

// The service tests stage what the engines here can show. These are the rest, and the edges.
test.each([
  [
    error("mapper_parsing_exception", conflict("tags[0].né", "x")),
    { cause: "mapping_conflict", subject: "tags[0].né" },
  ],
  [error("mapper_parsing_exception", conflict("a[", "secret] of type [")), { cause: "mapping_conflict" }],
  [error("mapper_parsing_exception", conflict("f".repeat(300), "x")), { cause: "mapping_conflict" }],
  [error("mapper_parsing_exception"), { cause: "malformed_document" }],
  [error("document_parsing_exception"), { cause: "malformed_document" }],
  [error("mapper_parsing_exception", "Something new"), { cause: "other", subject: "mapper_parsing_exception" }],
  [
    error("cluster_block_exception", "blocked by: [SERVICE_UNAVAILABLE/1/state not recovered / initialized];"),
    { cause: "shard_unavailable" },
  ],
  [error(BAD_NAME, "Invalid index name [customers], already exists as alias"), { cause: "shard_unavailable" }],
  [
    error(BAD_NAME, "Invalid index name [a], already exists as alias], must not contain the following characters [ ]"),
    { cause: "other", subject: BAD_NAME },
  ],
  [
    error("mapper_parsing_exception", "failed to parse", {
      caused_by: error(ARGUMENT, "Limit of total fields [5] has been exceeded"),
    }),
    { cause: "field_limit" },
  ],
  [
    error(ARGUMENT, "Limit of total fields", { header: { processor_type: "rename" } }),
    { cause: "pipeline_failed", subject: "rename" },
  ],
  [
    error("es_rejected_execution_exception", `rejected execution of x${pool("rack/7/write")}`),
    { cause: "queue_full", subject: "write", node: "rack/7" },
  ],
  [
    error(
      "es_rejected_execution_exception",
      `rejected execution of [${pool("n9/get")}${"x".repeat(9000)}]${pool("n3/write")}`,
    ),
    { cause: "queue_full", subject: "write", node: "n3" },
  ],
  [
    error("rejected_execution_exception", `rejected execution of [${pool("n9/get")}…`),
    { cause: "other", subject: "rejected_execution_exception" },
  ],
  [
    error("rejected_execution_exception", `rejected execution of x${pool("n3/write", "Terminated")}`),
    { cause: "node_unreachable", node: "n3" },
  ],
  [
    error("rejected_execution_exception", "rejected execution of primary operation [all_bytes=9]"),
    { cause: "indexing_pressure" },
  ],
  [
    error(
      "cluster_block_exception",
      "index [a] blocked by: [FORBIDDEN/8/index write (api), TOO_MANY_REQUESTS/12/disk];",
    ),
    { cause: "disk_full", index: "a" },
  ],
  [
    error(
      "cluster_block_exception",
      "blocked by: [SERVICE_UNAVAILABLE/1/state not recovered, SERVICE_UNAVAILABLE/2/no master];",
    ),
    { cause: "no_cluster_manager" },
  ],
  [error("node_closed_exception", "node closed {n2}{id}{127.0.0.1}"), { cause: "node_unreachable", node: "n2" }],
  [error("connect_transport_exception", "[][10.0.0.1:9300] connect_exception"), { cause: "node_unreachable" }],
  [
    error("security_exception", "no permissions for [indices:data/write/bulk[s], indices:admin/x] and User [name=bob]"),
    { cause: "forbidden", subject: "indices:data/write/bulk[s]" },
  ],
  [error("security_exception", "no permissions for [/a/_doc/secret] and User"), { cause: "forbidden" }],
  [
    error("exception", "x", { caused_by: error("i_o_exception", "y", { caused_by: error("free text", "z") }) }),
    { cause: "other", subject: "i_o_exception" },
  ],
])("%j", (one, failure) => {
  expect(classify(one)).toEqual(failure);
});

test.each([
  [403, "action [indices:data/read/search] is unauthorized for user [bob]", "forbidden", "indices:data/read/search"],
  [401, "unable to authenticate user [bob] for REST request [/]", "unauthenticated", undefined],
  [500, "Unexpected exception indices:data/read/search", "other", "security_exception"],
])("a security error with status %i", (status, reason, cause, subject) => {
  expect(classify(error("security_exception", reason), status)).toEqual({ cause, subject });
});

test("a failed shard's node is blamed only for a fault of the node", () => {
  const of = (reason) => classify(search([{ index: "a", node: "id1", reason }]), 500, "searching");
  const breaker = (name) => error("circuit_breaking_exception", `[${name}] Data too large, data for [<agg [x]>]`);
  expect(of(error("query_shard_exception", "x"))).toEqual({ cause: "bad_query", index: "a" });
  expect(of(error("i_o_exception", "x"))).toEqual({ cause: "other", subject: "i_o_exception", index: "a" });
  expect(of(breaker("request"))).toEqual({ cause: "circuit_breaker", subject: "request", index: "a" });
  expect(of(breaker("parent"))).toEqual({ cause: "circuit_breaker", subject: "parent", index: "a", nodeId: "id1" });
});

test("a cause that struck several indices names none, unless they share a label", () => {
  const of = (...names) =>
    classify(search(names.map((index) => ({ index, reason: error("query_shard_exception", "x") })))).index;
  expect([of("a", "b"), of("a-2026.01.01", "a-2026.01.02")]).toEqual([undefined, "a-2026.01.01"]);
});

test("a search that lost a shard and then made too many buckets failed for the buckets", () => {
  const lost = [{ index: "a", reason: error("node_disconnected_exception", "[n3][x] disconnected") }];
  expect(classify(search(lost, { caused_by: error("too_many_buckets_exception", "") }))).toEqual({
    cause: "too_many_buckets",
  });
});

test("a failed replica's node is at fault, by name if the reply has one", () => {
  const of = (reason) => failureOfReplicas({ _shards: { failures: [{ _index: "a", _node: "id3", reason }] } });
  const suppressed = [error("node_disconnected_exception", "[n3][127.0.0.1:9300][bulk[s][r]] disconnected")];
  const gone = error("no_node_available_exception", "unknown node [id3]");
  expect(of({ ...gone, suppressed })).toEqual({ cause: "node_unreachable", index: "a", node: "n3" });
  expect(of(gone)).toEqual({ cause: "node_unreachable", index: "a", nodeId: "id3" });
  expect(of(error("i_o_exception", ""))).toEqual({
    cause: "other",
    subject: "i_o_exception",
    index: "a",
    nodeId: "id3",
  });
});

const OPENINGS = Object.values(PATTERNS)
  .flat()
  .flatMap(({ starts }) => (starts ? [`${starts}marker] of type [x][`, `${starts}marker${pool("marker/get")}`] : []));

test("a value that imitates any cause's message changes nothing", () => {
  for (const value of OPENINGS) {
    const caused_by = error(ARGUMENT, value);
    const found = [
      error("mapper_parsing_exception", conflict("price", value), { caused_by }),
      error("version_conflict_engine_exception", value),
      error("query_shard_exception", `failed to create query: ${value}`, { caused_by }),
      error("script_exception", "runtime error", { caused_by }),
      error("fail_processor_exception", value),
      error(ARGUMENT, `unable to convert [${value}] to integer`, { caused_by }),
      error(ARGUMENT, `[1:2] ${value}] is not a boolean value, cannot convert to boolean`),
      error(ARGUMENT, `Unknown time-zone ID: ${value}`),
    ].map((one) =>
      Object.values(classify(one, 400, one.type.startsWith("query") ? "searching" : "indexing")).join(" "),
    );
    expect(found, value).toEqual([
      "mapping_conflict price",
      "version_conflict",
      "bad_query",
      "script_failed",
      "pipeline_failed fail",
      "pipeline_failed convert",
      "pipeline_failed convert",
      `other ${ARGUMENT}`,
    ]);
  }
});

test("a huge or hostile message is read only in part", () => {
  const tails = ["[", "[]", "a", "[name = a/", " "].map((piece) => piece.repeat(50_000));
  for (const { types, starts = "" } of Object.values(PATTERNS).flat()) {
    for (const tail of tails) {
      expect(JSON.stringify(classify(error(types.split(" ")[0], starts + tail))).length).toBeLessThan(1000);
    }
  }
});

test("any value at all has a cause of the catalogue, and so has an error that is its own cause", () => {
  const key = fc.constantFrom(..."type reason caused_by root_cause failed_shards header index suppressed".split(" "));
  const check = (value) => void expect(CAUSES).toHaveProperty(classify(value).cause);
  fc.assert(fc.property(fc.anything({ key, maxDepth: 4 }), check), { seed: 1, numRuns: 300 });
  const loop = error("a", "b");
  check(Object.assign(loop, { caused_by: loop }));
});

test.each([
  [499, "client_closed", "client_left"],
  [502, "upstream_reset", "engine_unreachable"],
  [200, "not_acknowledged", "timed_out"],
  [409, "version_conflict_engine_exception", "version_conflict"],
  [401, undefined, "unauthenticated"],
  [403, "error", "forbidden"],
  [403, "cluster_block_exception", "index_blocked"],
  [403, "some_exception", "other"],
  [413, undefined, "too_large"],
])("with only the status %i and the reason %s, the cause is %s", (status, reason, cause) => {
  expect(failureOf({ status, outcome: "client_error", reason }).cause).toBe(cause);
});

test.each([
  ["queue_full", { subject: "write", node: "n3" }, "The write queue of n3 is full", "GET _cat/thread_pool/write?v"],
  ["queue_full", {}, "A queue is full", "GET _cat/thread_pool?v"],
  ["index_closed", { index: "<{node}$&>", node: "n" }, "<{node}$&> is closed", CAUSES.index_closed.next],
  ["out_of_stock", { subject: "shoes" }, "Requests fail with out_of_stock: shoes", "Read the log of the service"],
])("%s with %j is put in words", (cause, values, summary, next) => {
  expect(describeCause(cause, values)).toEqual({ summary, next });
});

test("no template of the catalogue is left half filled", () => {
  for (const values of [{}, { subject: "s", index: "i", node: "n" }]) {
    for (const cause of Object.keys(CAUSES)) {
      expect(Object.values(describeCause(cause, values)).join(" ")).not.toMatch(/[<>{}|]| {2}/);
    }
  }
});
