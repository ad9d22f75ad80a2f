// How to make a real engine show each cause. A fault gets an index name of its own, prepares it through `direct`, and
// returns the request that fails. `shows` is the failure that must be counted, at the level `item` unless it says
// otherwise, and under the fault's index unless it gives another or null.
//
// Every id, value, query term and aggregation name holds MARKER, which must never leave the sidecar.
import { expect } from "vitest";
import { ndjson, send } from "../engine/watch.ts";

export const MARKER = "zq7marker";

const properties = { price: { type: "long" }, note: { type: "text" }, at: { type: "date" }, user: { type: "keyword" } };
const DOCUMENT = { price: 1, note: MARKER, at: "2026-01-01", user: MARKER };

/** What a fault is staged with: a node reached with no sidecar, an index name, and a list of what to undo. */
export function stageOn(url, index) {
  const undoing = [];
  async function direct(line, body) {
    const reply = await send(url, line, body);
    expect(reply.status, `${line}: ${reply.bytes}`).toBeLessThan(300);
    return reply.json();
  }
  const later = (line, body) => undoing.unshift([line, body]);
  return {
    index,
    direct,
    later,
    /** Creates an index with one shard and one document. */
    async create({ name = index, settings, mappings, empty = false, query = "" } = {}) {
      later(`DELETE /${name}`);
      await direct(`PUT /${name}${query}`, {
        settings: { number_of_shards: 1, number_of_replicas: 0, ...settings },
        mappings: { properties, ...mappings },
      });
      if (!empty) await direct(`PUT /${name}/_doc/${MARKER}?refresh`, DOCUMENT);
    },
    async setIndex(name, value) {
      later(`PUT /${index}/_settings`, { [name]: null });
      await direct(`PUT /${index}/_settings`, { [name]: value });
    },
    async setCluster(name, value) {
      later("PUT /_cluster/settings", { persistent: { [name]: null } });
      await direct("PUT /_cluster/settings", { persistent: { [name]: value } });
    },
    async undo() {
      for (const [line, body] of undoing.splice(0)) await send(url, line, body);
    },
  };
}

export const bulkOf = (index, document, { operation = "index", id = `${MARKER}-2`, query = "" } = {}) => [
  `POST /_bulk${query}`,
  ndjson([{ [operation]: { _index: index, _id: id } }, document]),
];
const searchOf = (index, body, query = "") => [`POST /${index}/_search${query}`, body];
const request = (cause, subject, more) => ({ level: "request", cause, subject, ...more });

/** A fault that needs only a plain index, with `options` for `create`. */
const plain = (name, shows, requestOf, { modules, ...options } = {}) => ({
  name,
  shows,
  modules,
  async stage(stage) {
    await stage.create(options);
    return requestOf(stage.index);
  },
});

const blocked = (block, shows, requestOf = (index) => bulkOf(index, DOCUMENT)) => ({
  name: `block-${block}`,
  shows,
  async stage(stage) {
    await stage.create();
    await stage.setIndex(`index.blocks.${block}`, true);
    return requestOf(stage.index);
  },
});

const piped = (name, processor, shows) => ({
  name: `pipeline-${name}`,
  shows,
  modules: ["ingest"],
  async stage({ index, create, direct, later }) {
    await create();
    later(`DELETE /_ingest/pipeline/${index}`);
    await direct(`PUT /_ingest/pipeline/${index}`, { processors: [{ [name]: processor }] });
    return bulkOf(index, { note: IMITATION }, { query: `?pipeline=${index}` });
  },
});

/** Two shards on a node that may hold one, so that the index is red. With several nodes, give one more than there are. */
async function loseShard(stage, shards = 2) {
  const settings = { number_of_shards: shards, "routing.allocation.total_shards_per_node": 1 };
  await stage.create({ settings, empty: true, query: "?wait_for_active_shards=0" });
  const active = async () => (await stage.direct(`GET /_cluster/health/${stage.index}`)).active_shards;
  await expect.poll(active, { timeout: 60_000 }).toBe(shards - 1);
}

const red = (name, shows, requestOf) => ({
  name: `red-${name}`,
  shows,
  async stage(stage) {
    await loseShard(stage);
    const { shard } = (await stage.direct(`GET /_cat/shards/${stage.index}?format=json`)).find(({ node }) => !node);
    for (let routing = 0; ; routing++) {
      const { shards } = await stage.direct(`GET /${stage.index}/_search_shards?routing=${routing}`);
      if (`${shards[0][0]?.shard ?? shard}` === shard) return requestOf(stage.index, routing);
    }
  },
});

const IMITATION = `Limit of total fields [${MARKER}] has been exceeded on Executor[name = ${MARKER}/write, queue capacity = 1]`;
const PRICE = { cause: "mapping_conflict", subject: "price" };
const TEXT = request("text_fielddata", "note");
const SCRIPT = { source: "throw new IllegalArgumentException(params.text)", params: { text: IMITATION } };
const SORTED = { sort: ["note"], query: { term: { user: MARKER } } };
const badPrice = (query) => (index) => bulkOf(index, { price: MARKER }, { query });
const withHeaders = (requestOf, headers) => (index) => [...requestOf(index), headers];

const SHIPPERS_FILTERS = {
  beats: "errors,items.*.error,items.*.status",
  appender: "items.*._index,items.*.status,items.*.failure_store,items.*.error.type,items.*.error.reason",
  script: "errors,items.*.error",
};

/** These touch only their own index, so they may be staged on a shared engine. */
export const INDEX_FAULTS = [
  plain("mapping", PRICE, badPrice()),
  plain("imitation", PRICE, (index) => bulkOf(index, { price: IMITATION }, { id: `] of type [${IMITATION}` })),
  plain("single-write", PRICE, (index) => [`PUT /${index}/_doc/${MARKER}`, { price: { [MARKER]: MARKER } }]),
  ...Object.entries(SHIPPERS_FILTERS).map(([name, filter]) =>
    plain(`filter-${name}`, PRICE, badPrice(`?filter_path=${filter}`)),
  ),
  ...["cbor", "smile", "yaml"].flatMap((format) => [
    plain(`bulk-${format}`, PRICE, withHeaders(badPrice(`?format=${format}`), { "accept-encoding": "gzip" })),
    plain(`search-${format}`, TEXT, (index) => searchOf(index, SORTED, `?format=${format}`)),
  ]),
  plain("bulk-gzip", PRICE, withHeaders(badPrice("?pretty"), { "accept-encoding": "gzip" })),
  plain("object", { ...PRICE, subject: "a.b" }, (index) => bulkOf(index, { a: { b: MARKER } }), {
    mappings: { properties: { "a.b.c": { type: "long" } } },
  }),
  plain("immense-term", { ...PRICE, subject: "user" }, (index) => bulkOf(index, { user: MARKER.repeat(4000) })),
  plain("strict", { cause: "unmapped_field", subject: "a.extra" }, (index) => bulkOf(index, { a: { extra: MARKER } }), {
    mappings: { dynamic: "strict", properties: { ...properties, a: { type: "object" } } },
  }),
  plain("fields", { cause: "field_limit" }, (index) => bulkOf(index, { a: MARKER, b: MARKER }), {
    settings: { "mapping.total_fields.limit": 5 },
  }),
  plain("broken-document", { cause: "malformed_document" }, (index) => [
    `POST /${index}/_bulk`,
    `{"index":{}}\n{"price":1 ${MARKER}}\n`,
  ]),
  plain("broken-bulk", { cause: "malformed_document" }, (index) => [
    `POST /${index}/_bulk`,
    '{"index":{}}\n{"price":1}',
  ]),
  plain("conflict", { cause: "version_conflict" }, (index) => bulkOf(index, {}, { operation: "create", id: MARKER })),
  plain("no-document", { cause: "document_missing" }, (index) => bulkOf(index, { doc: {} }, { operation: "update" })),
  plain("no-pipeline", { cause: "pipeline_failed" }, (index) => bulkOf(index, {}, { query: `?pipeline=${MARKER}` })),
  piped("convert", { field: "note", type: "integer" }, { cause: "pipeline_failed", subject: "convert" }),
  piped("date", { field: "note", formats: ["ISO8601"] }, { cause: "pipeline_failed", subject: "date" }),
  piped("grok", { field: "note", patterns: ["^%{INT:n}$"] }, { cause: "pipeline_failed", subject: "grok" }),
  piped("dissect", { field: "note", pattern: "%{a}|%{b}" }, { cause: "pipeline_failed", subject: "dissect" }),
  piped("fail", { message: "{{note}}" }, { cause: "pipeline_failed", subject: "fail" }),
  piped("lowercase", { field: "absent" }, { cause: "pipeline_failed" }),
  piped("script", SCRIPT, { cause: "script_failed" }),
  plain(
    "update-script",
    { cause: "script_failed" },
    (index) => bulkOf(index, { script: SCRIPT }, { operation: "update", id: MARKER }),
    { modules: ["painless"] },
  ),
  plain(
    "search-script",
    request("script_failed"),
    (index) => searchOf(index, { query: { script: { script: SCRIPT } } }),
    {
      modules: ["painless"],
    },
  ),
  { name: "no-index", shows: request("index_missing"), stage: ({ index }) => searchOf(index, {}) },
  {
    name: "mget",
    shows: { cause: "index_missing" },
    stage: ({ index }) => ["POST /_mget", { docs: [{ _index: index, _id: MARKER }] }],
  },
  {
    name: "closed",
    shows: { cause: "index_closed" },
    async stage({ index, create, direct }) {
      await create();
      await direct(`POST /${index}/_close`);
      return bulkOf(index, DOCUMENT);
    },
  },
  blocked("write", { cause: "index_blocked", subject: "write" }),
  blocked("read_only", { cause: "index_blocked", subject: "read_only" }),
  blocked("read", request("index_blocked", "read"), (index) => searchOf(index, {})),
  blocked("metadata", request("index_blocked", "metadata"), (index) => [`GET /${index}/_mapping`]),
  blocked("read_only_allow_delete", { cause: "disk_full" }),
  red("search", request("shard_unavailable"), (index) => searchOf(index, {})),
  red("strict", request("shard_unavailable"), (index) => searchOf(index, {}, "?allow_partial_search_results=false")),
  red("shard", request("shard_unavailable"), (index, routing) => searchOf(index, {}, `?routing=${routing}`)),
  red("msearch", { cause: "shard_unavailable" }, (index) => ["POST /_msearch", ndjson([{ index }, {}])]),
  red("write", { cause: "shard_unavailable" }, (index, routing) =>
    bulkOf(index, DOCUMENT, { query: `?timeout=10ms&routing=${routing}` }),
  ),
  plain("unknown-query", request("bad_query"), (index) => searchOf(index, { query: { [MARKER]: {} } })),
  plain("broken-query", request("bad_query"), (index) => searchOf(index, `{"query": ${MARKER}`)),
  plain("bad-term", request("bad_query"), (index) => searchOf(index, { query: { term: { price: IMITATION } } })),
  plain("bad-aggregation", request("bad_query"), (index) =>
    searchOf(index, { aggs: { [MARKER]: { avg: { field: "user" } } } }),
  ),
  plain("sort-text", TEXT, (index) => searchOf(index, SORTED)),
  plain("msearch", { ...TEXT, level: "item" }, (index) => [
    "POST /_msearch",
    ndjson([{ index }, {}, { index }, SORTED]),
  ]),
  {
    name: "some-shards",
    shows: TEXT,
    async stage({ index, create }) {
      await create();
      await create({ name: `${index}-good`, mappings: { properties: { ...properties, note: { type: "keyword" } } } });
      return searchOf(`${index}*`, SORTED);
    },
  },
  plain("window", request("result_window"), (index) => searchOf(index, { from: 10_000, size: 1 })),
  plain("buckets", request("too_many_buckets"), (index) => {
    const extended_bounds = { min: "2026-01-01", max: "2026-01-03" };
    const date_histogram = { field: "at", fixed_interval: "1s", min_doc_count: 0, extended_bounds };
    return searchOf(index, { size: 0, aggs: { [MARKER]: { date_histogram } } });
  }),
  {
    name: "scroll",
    shows: request("context_missing", undefined, { index: null }),
    async stage({ index, create, direct }) {
      await create();
      const { _scroll_id: scroll_id } = await direct(`POST /${index}/_search?scroll=1m`, {});
      await direct("DELETE /_search/scroll", { scroll_id });
      return ["POST /_search/scroll", { scroll_id }];
    },
  },
  {
    name: "reindex",
    shows: PRICE,
    modules: ["reindex"],
    async stage({ index, create, direct }) {
      await create();
      await create({ name: `${index}-from`, mappings: { properties: { price: { type: "keyword" } } }, empty: true });
      await direct(`PUT /${index}-from/_doc/${MARKER}?refresh`, { price: MARKER });
      return ["POST /_reindex", { source: { index: `${index}-from` }, dest: { index } }];
    },
  },
  plain("health", request("timed_out"), (index) => [`GET /_cluster/health/${index}?wait_for_nodes=9&timeout=10ms`]),
  plain("exists", request("other", "resource_already_exists_exception"), (index) => [`PUT /${index}`]),
];

/** The node's settings that NODE_FAULTS need. */
export const TIGHT_NODE = {
  "thread_pool.write.size": 1,
  "thread_pool.write.queue_size": 1,
  "http.max_content_length": "200kb",
  "indexing_pressure.memory.limit": "100kb",
};

/** A bulk for all the shards of `QUEUE_INDEX` at once, which a pool of one with a queue of one cannot take. */
export const QUEUE_INDEX = { number_of_shards: 6 };
export const floodOf = (index) => [
  `POST /${index}/_bulk`,
  ndjson(Array.from({ length: 60 }, () => [{ index: {} }, DOCUMENT]).flat()),
];

/**
 * These change a whole cluster or need TIGHT_NODE, so they want an engine of their own. `at_node: true` stands for the
 * node's name. A fault that `repeats` is a race: its request is sent until some items fail.
 */
export const NODE_FAULTS = [
  {
    name: "breaker",
    shows: request("circuit_breaker", "request"),
    async stage({ index, create, setCluster }) {
      await create();
      await setCluster("indices.breaker.request.limit", "1kb");
      const inner = { [`${MARKER}-2`]: { cardinality: { field: "price" } } };
      return searchOf(index, { size: 0, aggs: { [MARKER]: { terms: { field: "user" }, aggs: inner } } });
    },
  },
  {
    name: "shard-limit",
    shows: { cause: "shard_limit" },
    async stage({ index, create, setCluster }) {
      await create({ name: `${index}-old`, settings: { number_of_shards: 3 } });
      await setCluster("cluster.max_shards_per_node", 1);
      return bulkOf(index, DOCUMENT);
    },
  },
  plain("pressure", { cause: "indexing_pressure", at_node: true }, (index) =>
    bulkOf(index, { note: "x ".repeat(75_000) }),
  ),
  plain("too-large", { cause: "too_large" }, (index) => bulkOf(index, { note: "x ".repeat(110_000) })),
  {
    ...plain("queue", { cause: "queue_full", subject: "write", at_node: true }, floodOf, { settings: QUEUE_INDEX }),
    repeats: true,
  },
];
