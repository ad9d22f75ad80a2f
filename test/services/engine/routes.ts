// Requests that a bare node accepts, in an order in which most of them also succeed. `_nodes/usage` counts a
// request only once its parameters and body are accepted.

const ALL = { query: { match_all: {} } };
const TEMPLATE = { source: ALL };
const lines = (...values) => values.map((value) => `${JSON.stringify(value)}\n`).join("");
const gets = (paths) =>
  paths
    .trim()
    .split(/\s+/)
    .map((path) => [`GET ${path}`]);

const ONLY_ON = {
  // Its module is not on Maven Central for OpenSearch 3.
  "opensearch-2": [["GET /_ingest/processor/grok"]],
  "opensearch-3": [
    ["POST /_cluster/deployment/blue/drain", { attributes: { colour: "blue" } }],
    ["GET /_cluster/deployment"],
    ["GET /_cluster/deployment/blue"],
    ["POST /_cluster/deployment/blue/finish"],
    ["DELETE /_tasks/node:1"],
  ],
};

export const requestsFor = (engine, repoDir) => [
  ["PUT /books", { settings: { number_of_shards: 2, number_of_replicas: 0 } }],
  ["PUT /books/_mapping", { properties: { title: { type: "text" } } }],
  ["PUT /books/_settings", { refresh_interval: "5s" }],
  ["PUT /books/_alias/shelf"],
  ["POST /_aliases", { actions: [{ add: { index: "books", alias: "case" } }] }],
  ["PUT /books/_doc/1", { title: "one" }],
  ["PUT /books/_doc/_bulk", { title: "an id like an endpoint" }],
  ["PUT /books/_doc/a%2Fb", { title: "an id with a slash" }],
  ["PUT /books/_create/2", { title: "two" }],
  ["POST /books/_doc", { title: "three" }],
  ["POST /books/_update/1", { doc: { year: 1 } }],
  ["POST /_bulk/", lines({ index: { _index: "books" } }, {})],
  ["PUT /books/_bulk", lines({ index: {} }, {})],
  ["DELETE /books/_doc/2"],
  ["DELETE /books/_doc/%2E%2E"],
  ["POST /books/_refresh"],
  ["POST /_flush"],
  ["POST /books/_flush/synced"],
  ["POST /books/_forcemerge"],
  ["POST /_cache/clear"],
  ["POST /books/_upgrade"],
  ["HEAD /"],
  ["HEAD /books"],
  ["HEAD /books/_doc/1"],
  ["HEAD /_alias/shelf"],
  ["POST /_mget", { docs: [{ _index: "books", _id: "1" }] }],
  ["POST /books/_mtermvectors", { ids: ["1"] }],
  ["POST /books/_search", ALL],
  ["POST /_msearch", lines({}, ALL)],
  ["POST /books/_search/template", TEMPLATE],
  ["POST /_msearch/template", lines({}, TEMPLATE)],
  ["POST /_render/template", TEMPLATE],
  ["POST /books/_explain/1", ALL],
  ["POST /_search/scroll", { scroll_id: "none" }],
  ["DELETE /_search/scroll/_all"],
  ["POST /books/_search/point_in_time?keep_alive=1m"],
  ["GET /_search/point_in_time/_all"],
  ["DELETE /_search/point_in_time/_all"],
  ["POST /books/_rank_eval", { requests: [{ id: "q", request: ALL, ratings: [] }], metric: { precision: {} } }],
  ["POST /_analyze", { text: "a b" }],
  ["POST /_reindex", { source: { index: "books" }, dest: { index: "copy-000001" } }],
  ["POST /books/_update_by_query?refresh", ALL],
  ["POST /copy-000001/_delete_by_query", ALL],
  ["POST /_reindex/node:1/_rethrottle?requests_per_second=1"],
  ["PUT /copy-000001/_alias/copies"],
  ["POST /copies/_rollover"],
  ["PUT /books/_block/write"],
  ["PUT /books/_clone/cloned"],
  ["PUT /books/_shrink/shrunk"],
  ["PUT /books/_split/halved", { settings: { "index.number_of_shards": 4 } }],
  ["POST /copy-000001/_close"],
  ["POST /copy-000001/_open"],
  ["PUT /_template/old", { index_patterns: ["old-*"] }],
  ["PUT /_component_template/part", { template: {} }],
  ["PUT /_index_template/streams", { index_patterns: ["stream*"], data_stream: {} }],
  ["POST /_index_template/_simulate/streams"],
  ["POST /_index_template/_simulate_index/stream2"],
  ["PUT /_data_stream/stream1"],
  ["PUT /_ingest/pipeline/tag", { processors: [] }],
  ["POST /_ingest/pipeline/tag/_simulate", { docs: [{ _source: {} }] }],
  ["PUT /_search/pipeline/plain", {}],
  ["PUT /_scripts/one", { script: { lang: "painless", source: "1" } }],
  ["POST /_scripts/painless/_execute", { script: { source: "1" } }],
  ["PUT /_snapshot/vault", { type: "fs", settings: { location: `${repoDir}/vault` } }],
  ["POST /_snapshot/vault/_verify"],
  ["PUT /_snapshot/vault/first?wait_for_completion", { indices: "books" }],
  ["PUT /_snapshot/vault/first/_clone/second", { indices: "books" }],
  [
    "POST /_snapshot/vault/first/_restore?wait_for_completion",
    { rename_pattern: "books", rename_replacement: "back", include_aliases: false },
  ],
  ["PUT /_cluster/settings", { transient: { "cluster.max_shards_per_node": 2000 } }],
  ["POST /_cluster/reroute"],
  ["POST /_cluster/allocation/explain", { index: "books", shard: 0, primary: true }],
  ["DELETE /_cluster/voting_config_exclusions"],
  ["POST /_tasks/_cancel?actions=none"],
  ["POST /_nodes/reload_secure_settings"],
  ["DELETE /_dangling/none?accept_data_loss=true"],
  ["POST /_dangling/none?accept_data_loss=true"],
  ...gets(`
    / /books /books/ /_all /_cluster /books%2F_search /_cat/_search /_snapshot/_doc /_nodes/_stats /*/_search
    /books/_doc/1 /books/_source/1 /books/_termvectors/1 /_search /_count /books/_count /books/_validate/query
    /_field_caps?fields=* /books/_search_shards /_mapping /books/_mappings /books/_mapping/field/title
    /_settings /books/_settings/index.* /_alias /_aliases /books/_alias/shelf /_resolve/index/books
    /_stats /books/_stats/docs /_segments /_shard_stores /books/_recovery /_upgrade
    /_template /_template/old /_component_template/part /_index_template /_data_stream /_data_stream/_stats /_dangling
    /_ingest/pipeline /_ingest/pipeline/tag /_search/pipeline/plain
    /_scripts/one /_script_context /_script_language /_scripts/painless/_context
    /_snapshot /_snapshot/vault /_snapshot/vault/first /_snapshot/_status /_snapshot/vault/first/_status
    /_remotestore/stats/books /_cluster/health /_cluster/health/books /_cluster/state/nodes /_cluster/stats
    /_cluster/stats/nodes/_local /_cluster/settings /_cluster/pending_tasks /_cluster/routing/awareness/zone/weights
    /_cluster/decommission/awareness/zone/_status /_remote/info /_tasks /_tasks/node:1
    /_nodes /_nodes/_local /_nodes/_local/os /_nodes/_local/info/jvm /_nodes/stats /_nodes/_local/stats/indices/docs
    /_nodes/stats/os /_nodes/_local/usage /_nodes/hot_threads?interval=1ms&snapshots=1 /_wlm/stats
    /_cat /_cat/aliases /_cat/allocation /_cat/cluster_manager /_cat/master /_cat/count/books /_cat/fielddata /_cat/health
    /_cat/indices /_cat/nodeattrs /_cat/nodes /_cat/pending_tasks /_cat/pit_segments/_all /_cat/plugins /_cat/recovery
    /_cat/repositories /_cat/segment_replication /_cat/segments /_cat/shards/books /_cat/snapshots/vault /_cat/tasks
    /_cat/templates /_cat/thread_pool /_list /_list/indices /_list/shards
  `),
  ["DELETE /_snapshot/vault/first"],
  ["POST /_snapshot/vault/_cleanup"],
  ["DELETE /_snapshot/vault"],
  ["DELETE /_scripts/one"],
  ["DELETE /_search/pipeline/plain"],
  ["DELETE /_ingest/pipeline/tag"],
  ["DELETE /_data_stream/stream1"],
  ["DELETE /_index_template/streams"],
  ["DELETE /_component_template/part"],
  ["DELETE /_template/old"],
  ["DELETE /books/_alias/case"],
  ["DELETE /books,copy-*,cloned,shrunk,halved,back"],
  ...ONLY_ON[engine],
];
