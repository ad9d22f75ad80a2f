// Every reply without items that can report a failure inside a 2xx, and every 404 that is a good answer. The rows
// follow the API specifications of OpenSearch and Elasticsearch.
import { hasShardFailures, type PartialReason } from "@outturn/model";
import { asFields, type Fields, fields, isFilled, type Projection, SAMPLE, SCALAR } from "../json/projection.ts";
import {
  CLUSTERS,
  countOf,
  ERROR,
  errorOf,
  lacksClusters,
  lacksShards,
  NODE_FAILURES,
  SEARCHED_SHARDS,
} from "./fields.ts";

/** One way in which a reply reports a failure. */
export interface Sign {
  readonly reads: Readonly<Record<string, Projection>>;
  reasonIn(top: Fields): PartialReason | undefined;
}

function sign(reason: PartialReason, reads: Sign["reads"], shows: (top: Fields) => boolean): Sign {
  return { reads, reasonIn: (top) => (shows(top) ? reason : undefined) };
}

/** The field is true, above zero, or a list or an object with something in it. */
function flag(reason: PartialReason, name: string): Sign {
  return sign(
    reason,
    { [name]: SAMPLE },
    ({ [name]: value }) => value === true || countOf(value) > 0 || isFilled(value),
  );
}

function inside(holder: unknown): Fields {
  return asFields(holder) ?? {};
}

function isUnacknowledged(top: Fields): boolean {
  return top.acknowledged === false || top.shards_acknowledged === false;
}

const ACKS = { acknowledged: SCALAR, shards_acknowledged: SCALAR, dry_run: SCALAR };
export const ACKNOWLEDGED = sign("not_acknowledged", ACKS, (top) => top.dry_run !== true && isUnacknowledged(top));
const ROLLED_OVER = sign(
  "not_acknowledged",
  { ...ACKS, rolled_over: SCALAR },
  (top) => top.rolled_over === true && isUnacknowledged(top),
);
/** If the indices were closed or blocked already, none is listed and `shards_acknowledged` is false. */
const CLOSED = sign("not_acknowledged", { ...ACKS, indices: SAMPLE }, (top) =>
  isFilled(top.indices) ? isUnacknowledged(top) : top.acknowledged === false,
);
/** A broadcast's `total` includes unassigned replicas, so a gap is a failure only if no shard answered. */
const BROADCAST = sign("shard_failures", { _shards: SEARCHED_SHARDS }, (top) => {
  const { total, successful } = inside(top._shards);
  return hasShardFailures(top) || (successful === 0 && countOf(total) > 0);
});
const REMOTES = sign("cluster_failures", { _clusters: CLUSTERS }, lacksClusters);
const NODES = sign(
  "node_failures",
  { _nodes: fields({ failed: SCALAR, failures: NODE_FAILURES }) },
  (top) => countOf(inside(top._nodes).failed) > 0,
);
const TASK_LIST = [flag("node_failures", "node_failures"), flag("task_failures", "task_failures")];
const TASK = sign(
  "task_failures",
  { error: ERROR, response: fields({ failures: SAMPLE, timed_out: SCALAR }) },
  (top) => {
    const { failures, timed_out } = inside(top.response);
    return errorOf(top.error).failed === true || isFilled(failures) || timed_out === true;
  },
);
const SNAPSHOT = sign("shard_failures", { snapshot: fields({ state: SCALAR, shards: SEARCHED_SHARDS }) }, (top) => {
  const { state, shards } = inside(top.snapshot);
  return state === "PARTIAL" || state === "FAILED" || hasShardFailures({ _shards: shards });
});
const FREED = sign("node_failures", { succeeded: SCALAR }, (top) => top.succeeded === false);
/** Results are partial as long as a query runs, and that is no failure. */
const INCOMPLETE = sign(
  "shard_failures",
  { is_partial: SCALAR, is_running: SCALAR },
  (top) => top.is_partial === true && top.is_running !== true,
);
const SEARCH_FIELDS = { timed_out: SCALAR, _shards: SEARCHED_SHARDS, _clusters: CLUSTERS };
const ASYNC_SEARCH: Sign = {
  reads: {
    ...SEARCH_FIELDS,
    response: fields(SEARCH_FIELDS),
    error: ERROR,
    is_running: SCALAR,
    state: SCALAR,
    completion_status: SCALAR,
  },
  reasonIn(top) {
    const search = asFields(top.response) ?? top;
    if (errorOf(top.error).failed || top.state === "FAILED" || countOf(top.completion_status) >= 400)
      return "task_failures";
    if (top.is_running === true || top.state === "RUNNING" || top.state === "INIT") return undefined;
    if (search.timed_out === true) return "timed_out";
    if (lacksShards(search)) return "shard_failures";
    return lacksClusters(search) ? "cluster_failures" : undefined;
  },
};

/** The signs, in the order in which they are tried, and the actions whose replies may show them. */
const FAILURES: readonly (readonly [readonly Sign[], string])[] = [
  [[BROADCAST], "refresh_action flush_action synced_flush_action force_merge_action clear_indices_cache_action"],
  [[BROADCAST], "upgrade_action indices_stats_action indices_segments_action data_stream_stats_action"],
  [[BROADCAST], "remote_store_stats remote_store_metadata get_ingestion_state_action"],
  [[BROADCAST], "knn_warmup_id_get_action knn_clear_cache_id_post_action refresh_search_analyzers_id_post_action"],
  [[ROLLED_OVER], "rollover_index_action"],
  [[CLOSED], "close_index_action add_index_block_action"],
  [[flag("item_failures", "errors"), ACKNOWLEDGED], "indices_aliases_action index_put_alias_action"],
  [[flag("item_failures", "errors"), ACKNOWLEDGED], "index_delete_aliases_action monitoring_bulk"],
  [[flag("item_failures", "errors")], "geospatial_geojson_upload_post_action geospatial_geojson_upload_put_action"],
  [[flag("item_failures", "error_count")], "security_invalidate_api_key_action"],
  [[flag("item_failures", "failures")], "rank_eval_action field_capabilities_action get_snapshots_action"],
  [[flag("item_failures", "failures")], "ism_add_id_post_action ism_remove_id_post_action ism_retry_id_post_action"],
  [[flag("item_failures", "failures")], "ism_add_post_action ism_remove_post_action ism_retry_post_action"],
  [[flag("item_failures", "failures")], "ism_change_policy_id_post_action ism_change_policy_post_action"],
  [[flag("shard_failures", "failures")], "indices_shard_stores_action"],
  [[flag("shard_failures", "failures"), ACKNOWLEDGED], "pause_ingestion_action resume_ingestion_action"],
  [[SNAPSHOT], "create_snapshot_action restore_snapshot_action"],
  [[NODES], "nodes_info_action nodes_stats_action nodes_usage_action nodes_reload_action cluster_stats_action"],
  [[NODES], "list_dangling_indices prune_filecache_action prune_blockcache_action"],
  [[NODES], "knn_stats_get_action alerting_stats_get_action asynchronous_search_stats_get_action"],
  [TASK_LIST, "list_tasks_action cancel_tasks_action rethrottle_action"],
  [[flag("node_failures", "failures")], "get_all_pit_action"],
  [[TASK], "get_task_action"],
  [[FREED], "clear_scroll_action close_point_in_time sql_clear_cursor"],
  [[ASYNC_SEARCH, INCOMPLETE], "async_search_submit_action async_search_get_action async_search_status_action"],
  [[ASYNC_SEARCH], "asynchronous_search_post_action asynchronous_search_id_get_action"],
  [[REMOTES, INCOMPLETE], "esql_query esql_async_query esql_get_async_result sql_query"],
  [[flag("timed_out", "timed_out"), flag("shard_failures", "shard_failures"), INCOMPLETE], "eql_search"],
  [[ACKNOWLEDGED], "async_search_delete_action asynchronous_search_id_delete_action"],
  [[ACKNOWLEDGED], "search_put_pipeline_action search_delete_pipeline_action"],
  [[ACKNOWLEDGED], "replication_id_start_put_action replication_id_stop_post_action replication_id_update_put_action"],
  [[ACKNOWLEDGED], "replication_id_pause_post_action replication_id_resume_post_action"],
  [[ACKNOWLEDGED], "rollup_jobs_id_start_post_action rollup_jobs_id_stop_post_action"],
  [[ACKNOWLEDGED], "transform_id_start_post_action transform_id_stop_post_action"],
  [[ACKNOWLEDGED], "sm_policies_id_start_post_action sm_policies_id_stop_post_action"],
  // Any other change to an index, the cluster, a snapshot or a pipeline is read for ACKNOWLEDGED, except these.
  [[], "add_voting_config_exclusions_action clear_voting_config_exclusions_action analyze_action"],
  [[], "ingest_simulate_pipeline_action _scripts_painless_execute"],
];

export const NOT_FOUND_FIELDS: Projection = {
  ...fields({
    error: ERROR,
    ...Object.fromEntries(
      "_index _id found result matched num_freed pits api_keys index_templates component_templates"
        .split(" ")
        .map((name) => [name, SCALAR]),
    ),
  }),
  samples: true,
};

type SaysNotFound = (top: Fields) => boolean;

const notFound: SaysNotFound = (top) => top.found === false || top.result === "not_found";
const noneListed: SaysNotFound = (top) =>
  !isFilled(top) || Array.isArray(top.index_templates ?? top.component_templates ?? top.pits ?? top.api_keys);

/** How the engine says that what an action asked for is not there. */
const ABSENCES: readonly (readonly [SaysNotFound, string])[] = [
  [notFound, "document_get_action document_delete_action document_term_vectors_action get_stored_scripts_action"],
  [notFound, "security_delete_user_action security_delete_role_action"],
  [(top) => top.matched === false, "explain_action"],
  [(top) => top.num_freed !== undefined, "clear_scroll_action close_point_in_time"],
  [noneListed, "get_index_template_action get_composable_index_template_action get_component_template_action"],
  [noneListed, "ingest_get_pipeline_action search_get_pipeline_action get_field_mapping_action get_license"],
  [noneListed, "delete_pit_action get_all_pit_action"],
  [noneListed, "security_get_users_action security_get_roles_action security_get_api_key_action"],
];

function byAction<T>(rows: readonly (readonly [T, string])[]): ReadonlyMap<string, T> {
  return new Map(rows.flatMap(([value, actions]) => actions.split(" ").map((action) => [action, value] as const)));
}

export const SIGNS: ReadonlyMap<string, readonly Sign[]> = byAction(FAILURES);
const ABSENCE_BY_ACTION = byAction(ABSENCES);

/** Whether the body of a 404 is the engine's own "not found". A `filter_path` may have emptied it. */
export function saysNotFound(action: string | undefined, isPlugin: boolean, top: Fields, filtered: boolean): boolean {
  const says = action === undefined || isPlugin ? notFound : ABSENCE_BY_ACTION.get(action);
  return says !== undefined && (says(top) || (filtered && (!isFilled(top) || (top._index ?? top._id) !== undefined)));
}
