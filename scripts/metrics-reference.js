// The table of docs/metrics.md. test/docs.test.ts holds its names equal to those in the source, and
// test/services/metrics-table.test.ts its kinds and attributes to what is sent.

const COUNTER = "counter";
const GAUGE = "gauge";

/** By who sends them, each as [name after `outturn.`, kind and unit, attributes, meaning]. */
// biome-ignore format: one metric to a line
const METRICS = {
  node: [
    ["requests", COUNTER, "action group category status outcome reason", "Each request, once"],
    ["items", COUNTER, "action operation index status outcome reason", "Each document or search inside a request"],
    ["failures", COUNTER, "level action index outcome cause subject at_node client", "[Each failure](#failures), once"],
    ["index.requests", COUNTER, "index category outcome", "[Searches and writes](#requests-by-index), by index"],
    ["index.time", "counter, seconds", "index category", "The time that those took"],
    ["request.duration", "histogram, seconds", "action", "The time of each request. Buckets end at 1, 2.5, 5, 10, 25, 50, 100, 250 and 500 ms, and 1, 2.5, 5, 10, 30 and 60 s"],
    ["node.export_interval", "gauge, seconds", "", "How often the node exports, or 0 when it stops. The gateway reads it and does not pass it on"],
    ["health.dropped_results", COUNTER, "", "Health results that were dropped because a gateway was down too long"],
    ["component.info", GAUGE, "component plugin roles cluster_uuid", "1 while a [component](components.md) is enabled, else 0"],
    ["component.declared", GAUGE, "component stat kind scope advanced", "1 for each figure that a component reports on this node"],
  ],
  sidecar: [
    ["sidecar.connections", GAUGE, "", "Open client connections"],
    ["sidecar.requests_in_flight", GAUGE, "", "Requests whose reply is not complete"],
    ["sidecar.bytes", "counter, bytes", "direction", "Bytes read, by `request` or `reply`"],
    ["sidecar.unobserved_connections", COUNTER, "reason", "Connections that are [relayed unread](sidecar.md#traffic-that-it-cannot-read)"],
    ["sidecar.unobserved_bytes", "counter, bytes", "reason", "What clients sent on those"],
    ["sidecar.faults", COUNTER, "kind", "Its own faults: `tls_handshake`, `observer`, `worker_exit` or `file_descriptors`"],
    ["sidecar.upstream_up", GAUGE, "", "1 while the node accepts connections. Only with `--follow-upstream`"],
    ["sidecar.waiting_requests", GAUGE, "category", "Requests that have waited 2 s or more for their reply to begin"],
    ["sidecar.longest_wait", "gauge, seconds", "category", "How long the oldest of those has waited"],
    ["engine.down", GAUGE, "", "1 while the node refuses or drops connections, twice in a row"],
    ["engine.hung", GAUGE, "", "1 once the node has answered nothing for 8 s, not even `GET /`"],
    ["cluster.status", GAUGE, "", "0 green, 1 yellow, 2 red, as this node sees it. -1 if unknown or with no manager"],
    ["cluster.red_index", GAUGE, "index", "1 for the [label](#index-names) of each red index. Past 20, the rest are `_other`"],
    ["cluster.has_manager", GAUGE, "", "1 if the node has a cluster manager, 0 if two checks in a row found none, -1 if unknown"],
    ["cluster.manager", GAUGE, "manager", "1 for the manager's name"],
  ],
  pressure: [
    ["pressure.mode", GAUGE, "", "0 off, 1 shadow, 2 enforce"],
    ["pressure.node.memory", "gauge, bytes", "pool", "The node's bytes in flight"],
    ["pressure.node.limit", "gauge, bytes", "pool", "The limit on those"],
    ["pressure.node.rejections", COUNTER, "role reason mode", "The node's refusals: `total_rejections_breakup` in the stats"],
    ["pressure.shard.memory", "gauge, bytes", "shard role", "A shard's bytes in flight: `memory.current`"],
    ["pressure.shard.released", "counter, bytes", "shard role", "Its bytes that are no longer in flight: `memory.total`"],
    ["pressure.shard.rejections", COUNTER, "shard role reason mode", "Its refusals: `rejection`"],
    ["pressure.shard.last_success", "gauge, seconds since 1970", "shard role", "Its last success: `last_successful_timestamp`"],
    ["pressure.shard.operations", COUNTER, "shard role", "Its operations: `indexing.*_count`"],
    ["pressure.shard.time", "counter, seconds", "shard role", "The time that those took: `indexing.*_time_in_millis`"],
    ["pressure.shard.allocation", "gauge, bytes", "shard pool", "The bytes that count against its limit: `memory_allocation.current`"],
    ["pressure.shard.limit", "gauge, bytes", "shard pool", "That limit: `memory_allocation.limit`"],
    ["pressure.paused", GAUGE, "", "Writes that a sidecar has paused now"],
    ["pressure.pauses", COUNTER, "", "Writes that a sidecar has ever paused"],
    ["pressure.engine.memory", "gauge, bytes", "role", "The engine's own `indexing_pressure`, as a sidecar reads it"],
    ["pressure.engine.limit", "gauge, bytes", "", "The engine's own limit"],
    ["pressure.engine.rejections", COUNTER, "role", "The engine's own refusals"],
  ],
  gateway: [
    ["incidents", GAUGE, "cause severity", "A cluster's open [incidents](incidents.md)"],
    ["node.silent", GAUGE, "", "For each listed node: 1 while it is [silent](guarantees.md#nodes), else 0"],
    ["health.status", GAUGE, "plugin", "For each node: 0 GREEN, 1 YELLOW, 2 RED. Take the maximum over nodes, never the sum"],
    ["overflow", COUNTER, "otel.metric.overflow", "A node's counts that had [no room](guarantees.md#limits) in any series of their own metric"],
  ],
  own: [
    ["gateway.exports", COUNTER, "signal transport result", "Exports received, by [how they ended](api.md#sending)"],
    ["gateway.buffered", "gauge, bytes", "", "The part of `receive.maxBuffered` that is in use"],
    ["gateway.denied", COUNTER, "reason", "HTTP requests that were [denied](access.md): `unauthenticated`, `forbidden`, `cross_site` or `unknown_host`"],
    ["gateway.trigger_lines", GAUGE, "", "Nodes that listen for manual health checks"],
    ["ledger.points", COUNTER, "", "Points that were accepted"],
    ["ledger.rejected_points", COUNTER, "reason", "Points that were [rejected](guarantees.md#rejected-points)"],
    ["ledger.baselines", COUNTER, "", "Points that were taken only as [a baseline](guarantees.md#the-rules)"],
    ["ledger.repeated_deltas", COUNTER, "", "Deltas that had been counted before"],
    ["ledger.overlapping_deltas", COUNTER, "", "Deltas that were counted although they overlap another"],
    ["ledger.overflowed_points", COUNTER, "", "Points that found no room in a series of their own"],
    ["ledger.refused_exports", COUNTER, "reason", "Exports to be sent again: `overload` or `store`"],
    ["ledger.series", GAUGE, "partition", "Series in memory"],
    ["ledger.streams", GAUGE, "partition", "Streams in memory"],
    ["ledger.sources", GAUGE, "partition", "Sources in memory"],
    ["ledger.pending", "gauge, bytes", "partition", "Exports that wait to be written and counted"],
    ["ledger.checkpoint.duration", "gauge, seconds", "partition", "How long the last checkpoint took. Acknowledgements wait while one is prepared"],
    ["sink.up", GAUGE, "sink partition", "1 while its [state](sinks.md#watching-delivery) is `ok`, with no `first_attempt`"],
    ["sink.lag", "gauge, seconds", "sink partition", "The age of the oldest batch that it is owed"],
    ["sink.backlog", "gauge, bytes", "sink partition", "The size of all that it is owed"],
    ["sink.last_error.timestamp", "gauge, seconds since 1970", "sink partition", "When a send last failed, or 0"],
    ["sink.sent_records", COUNTER, "sink partition", "Records that it took"],
    ["sink.retries", COUNTER, "sink partition", "Sends that failed and are tried again"],
    ["sink.merged_batches", COUNTER, "sink partition", "Batches that went into a merged one"],
    ["sink.dropped_records", COUNTER, "sink reason partition", "Records that it will never get: `refused`, `overflow`, `damaged` or `removed`"],
    ["fleet.lag", GAUGE, "topic partition", "Messages that wait in Kafka, from the gateway that reads them"],
    ["fleet.gateways", GAUGE, "group", "The gateways of the [fleet](fleet.md)"],
    ["fleet.partitions", GAUGE, "group", "The partitions of the fleet"],
    ["fleet.owned_partitions", GAUGE, "group state", "This gateway's partitions: `serving` or `restoring`"],
    ["fleet.takeovers", COUNTER, "", "Partitions that were restored and served"],
    ["fleet.failures", COUNTER, "", "Times that work on a partition failed and began again. While one cannot be read, it has no lag"],
    ["fleet.skipped_messages", COUNTER, "reason", "Messages that were not counted: `undecodable`, `too_large`, `expired` or `rejected_result`"],
    ["fleet.oversized_points", COUNTER, "", "Points too large for a message"],
  ],
};

export function metricsTable() {
  const rows = Object.entries(METRICS).flatMap(([from, metrics]) =>
    metrics.map(([name, kind, attributes, meaning]) => {
      const keys = attributes.replace(/\S+/g, "`$&`").replaceAll(" ", ", ");
      return `| \`outturn.${name}\` | ${from} | ${kind} | ${keys} | ${meaning} |`;
    }),
  );
  return ["| metric | from | kind | attributes | meaning |", "|---|---|---|---|---|", ...rows].join("\n");
}
