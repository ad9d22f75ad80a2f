// How the engines word each cause of the catalogue: OpenSearch 2.19 and 3.9, and Elasticsearch 7.10 and 9.5.
//
// A message quotes ids, values and queries, but only after the engine's own opening words. So a pattern is tied to the
// error's type and to the start of its message, and never searches. An expression is sticky, has one way to match,
// and ends on a fixed character, so that it takes linear time and the text after its match cannot change it.
import type { Category, Failure } from "../outcome.ts";
import type { FailureCause } from "./catalogue.ts";
import {
  type Ending,
  endingOfThreadPool,
  readBlocks,
  readConversion,
  readThreadPool,
  readUnknownAlias,
} from "./whole-messages.ts";

export interface Pattern {
  /** The error types that it applies to, separated by spaces. */
  readonly types: string;
  /** How the message begins, after any `[line:column]`. */
  readonly starts?: string;
  /** What must follow that. */
  readonly goesOn?: RegExp;
  /** What may follow that. Its groups are named for the fields of a failure, and `parent` is the subject's object. */
  readonly names?: RegExp;
  /** For the few messages that must be read to their end. It may find another cause, or none. */
  readonly read?: (message: string) => Failure | undefined;
  /** The end of a message, if `read` looks at no more of it. */
  readonly endingOf?: (message: string) => Ending | undefined;
  readonly category?: Category;
  readonly status?: number;
  readonly subject?: string;
  readonly here?: true;
  /** This error also wraps these causes, which are then the better answer. */
  readonly yieldsTo?: readonly FailureCause[];
}

/** A name between brackets. It may hold pairs of them, as `tags[0]` does, but a `] ` always ends it. */
const NAME = String.raw`(?:[^[\]]|\[[^[\]]{0,64}\](?! )){1,255}`;
const sticky = (source: string): RegExp => new RegExp(source, "y");
const FIELD = sticky(String.raw`(?<subject>${NAME})\](?: |$)`);
const NODE = sticky(String.raw`(?<node>${NAME})\]\[`);
const PERMISSION = /(?<subject>(?:indices|cluster|internal|restapi):[\w/*.-]{1,150}(?:\[\w{1,20}\]){0,3})[\],]/y;

/** Whether the pattern's subject may be any name between brackets. */
export function capturesName({ names }: Pattern): boolean {
  return names?.source.includes(`(?<subject>${NAME})`) === true;
}

const ARGUMENT = "illegal_argument_exception";
export const MAPPER = "mapper_parsing_exception document_parsing_exception";
const VALIDATION = `validation_exception action_request_validation_exception ${ARGUMENT}`;
const REJECTED =
  "rejected_execution_exception es_rejected_execution_exception opensearch_rejected_execution_exception " +
  "open_search_rejected_execution_exception";
const SYNTAX =
  "json_parse_exception json_e_o_f_exception x_content_parse_exception x_content_e_o_f_exception parse_exception " +
  "not_x_content_exception stream_read_exception unexpected_end_of_input_exception";
const TRANSPORT =
  "node_disconnected_exception node_not_connected_exception connect_transport_exception " +
  "receive_timeout_transport_exception";

const UNDER_A_QUERY: readonly FailureCause[] = ["script_failed", "circuit_breaker", "index_missing", "forbidden"];

/** Of the patterns that fit an error, the one with the longest `starts` wins, and then the first. */
export const PATTERNS: Readonly<Record<FailureCause, readonly Pattern[]>> = {
  mapping_conflict: [
    { types: MAPPER, starts: "failed to parse field [", names: FIELD },
    { types: MAPPER, starts: "object mapping for [", names: FIELD },
    { types: MAPPER, starts: "Could not dynamically add mapping for field [", names: FIELD },
    { types: ARGUMENT, starts: "mapper [", names: FIELD, category: "indexing" },
    { types: ARGUMENT, starts: "can't merge a non object mapping [", names: FIELD, category: "indexing" },
    {
      types: ARGUMENT,
      starts: 'Document contains at least one immense term in field="',
      names: /(?<subject>[^"]{1,255})"/y,
    },
  ],
  unmapped_field: [
    {
      types: "strict_dynamic_mapping_exception",
      starts: "mapping set to ",
      names: sticky(
        String.raw`\w{1,30}, dynamic introduction of \[(?<subject>${NAME})\] within \[(?<parent>${NAME})\]`,
      ),
    },
    { types: "strict_dynamic_mapping_exception" },
  ],
  field_limit: [
    { types: `${ARGUMENT} ${MAPPER}`, starts: "Limit of total fields [" },
    { types: MAPPER, starts: "failed to parse: Limit of total fields [" },
  ],
  malformed_document: [
    { types: MAPPER, starts: "failed to parse", category: "indexing", yieldsTo: ["field_limit", "mapping_conflict"] },
    { types: `${MAPPER} ${ARGUMENT}`, starts: "Malformed content", category: "indexing" },
    { types: ARGUMENT, starts: "Malformed action/metadata line [" },
    { types: ARGUMENT, starts: "Action/metadata line [" },
    { types: ARGUMENT, starts: "The bulk request must be terminated by a newline" },
    { types: VALIDATION, starts: "Validation Failed: 1: no requests added", category: "indexing" },
    { types: VALIDATION, starts: "Validation Failed: 1: source is missing", category: "indexing" },
    { types: SYNTAX, category: "indexing" },
  ],
  version_conflict: [{ types: "version_conflict_engine_exception" }],
  document_missing: [{ types: "document_missing_exception" }],
  // Most replies leave out the header that names the processor. Some processors can be told by their words.
  pipeline_failed: [
    { types: "fail_processor_exception", subject: "fail" },
    { types: "ingest_processor_exception" },
    { types: `${ARGUMENT} illegal_state_exception`, starts: "pipeline with id [" },
    { types: ARGUMENT, starts: "unable to convert [", subject: "convert", category: "indexing" },
    { types: ARGUMENT, starts: "[", read: readConversion, category: "indexing" },
    { types: ARGUMENT, starts: "cannot resolve [", category: "indexing" },
    { types: ARGUMENT, starts: "cannot remove [", category: "indexing" },
    { types: ARGUMENT, starts: "cannot set [", category: "indexing" },
    { types: ARGUMENT, starts: "unable to parse date [", subject: "date", category: "indexing" },
    { types: ARGUMENT, starts: "Provided Grok expressions do not match", subject: "grok" },
    { types: `${ARGUMENT} find_match`, starts: "Unable to find match for dissect pattern", subject: "dissect" },
    {
      types: ARGUMENT,
      starts: "field [",
      goesOn: sticky(
        String.raw`${NAME}\] (?:not present as part of path|doesn't exist|already exists|is null|of type \[[\w.$]{1,99}\] cannot be cast)`,
      ),
      category: "indexing",
    },
  ],
  script_failed: [
    { types: "script_exception general_script_exception" },
    { types: ARGUMENT, starts: "failed to execute script", category: "indexing" },
  ],
  index_missing: [{ types: "index_not_found_exception" }],
  index_closed: [{ types: "index_closed_exception" }],
  index_blocked: [
    { types: "cluster_block_exception index_create_block_exception", read: readBlocks },
    { types: "cluster_block_exception", status: 403 },
  ],
  disk_full: [{ types: "cluster_block_exception", status: 429 }],
  shard_limit: [{ types: VALIDATION, starts: "Validation Failed: 1: this action would add [" }],
  shard_unavailable: [
    {
      types:
        "unavailable_shards_exception no_shard_available_action_exception shard_not_found_exception " +
        "illegal_index_shard_state_exception primary_missing_action_exception",
    },
    {
      types: "search_phase_execution_exception",
      starts: "Search rejected due to missing shards [",
      names: /\[(?<index>[^[\]]{1,255})\]/y,
    },
    {
      types: "invalid_index_name_exception",
      starts: "Invalid index name [",
      read: readUnknownAlias,
      category: "indexing",
    },
  ],
  queue_full: [
    { types: REJECTED, starts: "rejected execution of ", read: readThreadPool, endingOf: endingOfThreadPool },
  ],
  indexing_pressure: [
    { types: REJECTED, starts: "rejected execution of coordinating operation [coordinating_and_primary", here: true },
    { types: REJECTED, starts: "rejected execution of coordinating operation [" },
    { types: REJECTED, starts: "rejected execution of primary operation [" },
    { types: REJECTED, starts: "rejected execution of replica operation [" },
    // The words of a PressureError, with which the sidecar refuses.
    { types: REJECTED, starts: "Refused a ", here: true },
  ],
  circuit_breaker: [
    {
      types: "circuit_breaking_exception",
      starts: "[parent] Data too large, data for [<http_request>]",
      subject: "parent",
      here: true,
    },
    { types: "circuit_breaking_exception", starts: "[", names: /(?<subject>\w{1,40})\]/y },
    { types: "circuit_breaking_exception" },
  ],
  node_unreachable: [
    { types: TRANSPORT, starts: "[", names: NODE },
    { types: "node_closed_exception", starts: "node closed {", names: /(?<node>[^{}]{1,255})\}/y },
    { types: "no_node_available_exception", starts: "unknown node [", names: /(?<nodeId>[\w-]{1,64})\]/y },
    { types: `${TRANSPORT} node_closed_exception no_node_available_exception` },
  ],
  no_cluster_manager: [
    {
      types:
        "cluster_manager_not_discovered_exception master_not_discovered_exception not_cluster_manager_exception " +
        "not_master_exception",
    },
  ],
  bad_query: [
    {
      types: "query_shard_exception search_parse_exception too_many_clauses too_many_nested_clauses",
      yieldsTo: UNDER_A_QUERY,
    },
    {
      types: `${SYNTAX} parsing_exception named_object_not_found_exception action_request_validation_exception`,
      category: "searching",
    },
    { types: ARGUMENT, starts: "Fielddata is not supported on field [" },
    { types: ARGUMENT, starts: "Can't load fielddata on [" },
    { types: ARGUMENT, starts: "Field [", goesOn: sticky(String.raw`${NAME}\] of type \[`), category: "searching" },
  ],
  text_fielddata: [
    {
      types: ARGUMENT,
      starts: "Text fields are not optimised for operations",
      names: sticky(String.raw`[^[]{1,300}\[(?<subject>${NAME})\]`),
    },
    { types: ARGUMENT, starts: "Fielddata is disabled on [", names: FIELD },
  ],
  result_window: [
    { types: ARGUMENT, starts: "Result window is too large" },
    { types: ARGUMENT, starts: "Inner result window is too large" },
    { types: ARGUMENT, starts: "Top hits result window is too large" },
    { types: ARGUMENT, starts: "Batch size is too large" },
    { types: ARGUMENT, starts: "Rescore window [" },
  ],
  too_many_buckets: [{ types: "too_many_buckets_exception" }],
  context_missing: [{ types: "search_context_missing_exception search_context_missing_nodes_exception" }],
  unauthenticated: [{ types: "security_exception", status: 401 }],
  forbidden: [
    { types: "security_exception", starts: "no permissions for [", names: PERMISSION },
    { types: "security_exception", starts: "action [", names: PERMISSION, status: 403 },
    { types: "security_exception", status: 403 },
  ],
  too_large: [
    { types: "content_too_long_exception" },
    { types: REJECTED, starts: "Request contains an operation of size [" },
  ],
  timed_out: [
    {
      types:
        "timeout_exception process_cluster_event_timeout_exception search_timeout_exception " +
        "timeout timed_out not_acknowledged",
    },
    { types: "query_phase_execution_exception", starts: "Time exceeded" },
  ],
  client_left: [{ types: "client_closed" }],
  engine_unreachable: [{ types: "upstream_unreachable upstream_reset" }],
  // No error has these two. The first is told by the reply's head, and the second is what is left.
  not_the_engine: [],
  other: [],
};
