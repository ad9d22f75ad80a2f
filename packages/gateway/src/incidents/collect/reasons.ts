import { type Attributes, type FailureCause, failureOfStatus, type Verdict } from "@outturn/model";

const BY_REASON: ReadonlyMap<string, FailureCause> = new Map([
  ["version_conflict_engine_exception", "version_conflict"],
  ["document_missing_exception", "document_missing"],
  ["mapper_parsing_exception", "mapping_conflict"],
  ["document_parsing_exception", "mapping_conflict"],
  ["strict_dynamic_mapping_exception", "unmapped_field"],
  ["index_not_found_exception", "index_missing"],
  ["index_closed_exception", "index_closed"],
  ["unavailable_shards_exception", "shard_unavailable"],
  ["no_shard_available_action_exception", "shard_unavailable"],
  ["rejected_execution_exception", "queue_full"],
  ["es_rejected_execution_exception", "queue_full"],
  ["opensearch_rejected_execution_exception", "queue_full"],
  ["circuit_breaking_exception", "circuit_breaker"],
  ["node_not_connected_exception", "node_unreachable"],
  ["node_disconnected_exception", "node_unreachable"],
  ["connect_transport_exception", "node_unreachable"],
  ["cluster_manager_not_discovered_exception", "no_cluster_manager"],
  ["master_not_discovered_exception", "no_cluster_manager"],
  ["parsing_exception", "bad_query"],
  ["script_exception", "script_failed"],
  ["timed_out", "timed_out"],
  ["timeout", "timed_out"],
  ["client_closed", "client_left"],
  ["upstream_unreachable", "engine_unreachable"],
  ["upstream_reset", "engine_unreachable"],
]);

function causeOf(reason: string | undefined, status: number, isSearch: boolean): FailureCause | undefined {
  if (reason === "cluster_block_exception") {
    // A cluster without a manager still serves searches. A node that is starting does not.
    if (status === 503 && isSearch) return "shard_unavailable";
    return status === 429 ? "disk_full" : status === 503 ? "no_cluster_manager" : "index_blocked";
  }
  if (reason === "security_exception") return status === 401 ? "unauthenticated" : "forbidden";
  return BY_REASON.get(reason ?? "");
}

/**
 * The cause of failures from a node that sends none, as far as the outer error type tells it. A 4xx with no reason
 * has none: that is all that a stock HTTP metric says of a page that was not found. But an engine refuses credentials
 * and large bodies with no reason either, so behind a sidecar the status tells those.
 */
export function causeOfReason(
  { reason, status, outcome, category, operation }: Attributes,
  isSidecar: boolean,
): { cause: string; subject?: string } | undefined {
  const type = reason?.toString();
  const cause = causeOf(type, Number(status), category === "searching" || operation === "search");
  if (cause) return { cause };
  const ofStatus = isSidecar && failureOfStatus({ status: Number(status), outcome, reason: type } as Verdict);
  if (ofStatus) return ofStatus;
  if (type === undefined) return outcome === "client_error" ? undefined : { cause: "other" };
  return { cause: "other", subject: type };
}
