const TYPES_BY_STATUS: Readonly<Record<number, readonly string[]>> = {
  400: [
    "action_request_validation_exception",
    "document_parsing_exception",
    "illegal_argument_exception",
    "index_closed_exception",
    "input_coercion_exception",
    "invalid_alias_name_exception",
    "invalid_index_name_exception",
    "invalid_index_template_exception",
    "invalid_snapshot_name_exception",
    "invalid_type_name_exception",
    "json_e_o_f_exception",
    "json_parse_exception",
    "document_source_missing_exception",
    "mapper_parsing_exception",
    "named_object_not_found_exception",
    "parse_exception",
    "parsing_exception",
    "query_shard_exception",
    "query_validation_exception",
    "resource_already_exists_exception",
    "routing_missing_exception",
    "script_exception",
    "search_parse_exception",
    "snapshot_in_progress_exception",
    "strict_dynamic_mapping_exception",
    "validation_exception",
    "x_content_parse_exception",
  ],
  // A cluster block may also be 429 or 503, but only its message says which.
  403: ["cluster_block_exception", "preference_based_search_not_allowed_exception", "security_exception"],
  404: [
    "aliases_not_found_exception",
    "document_missing_exception",
    "index_not_found_exception",
    "index_template_missing_exception",
    "no_such_remote_cluster_exception",
    "repository_missing_exception",
    "resource_not_found_exception",
    "search_context_missing_exception",
    "shard_not_found_exception",
    "snapshot_missing_exception",
  ],
  409: ["snapshot_in_use_deletion_exception", "version_conflict_engine_exception"],
  421: ["node_weighed_away_exception"],
  424: ["node_decommissioned_exception"],
  429: [
    "circuit_breaking_exception",
    "es_rejected_execution_exception",
    "opensearch_rejected_execution_exception",
    "rejected_execution_exception",
    "response_limit_breached_exception",
  ],
  503: [
    "cluster_manager_not_discovered_exception",
    "concurrent_snapshot_execution_exception",
    "master_not_discovered_exception",
    "no_node_available_exception",
    "no_shard_available_action_exception",
    "process_cluster_event_timeout_exception",
    "too_many_buckets_exception",
    "unavailable_shards_exception",
  ],
};

const STATUS_BY_TYPE: ReadonlyMap<string | undefined, number> = new Map(
  Object.entries(TYPES_BY_STATUS).flatMap(([status, types]) => types.map((type) => [type, Number(status)] as const)),
);

/** The engine's usual status for an error type, or 500. It is for items that have no status, as in an mget. */
export function statusOfErrorType(type: string | undefined): number {
  return STATUS_BY_TYPE.get(type) ?? 500;
}
