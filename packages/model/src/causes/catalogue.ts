// The one table of causes. The docs, the incidents and the alerts are made from it. It imports nothing, so that the
// console can use it too.

export type Severity = "critical" | "warning";

/** What people are told of a cause. */
export interface CauseEntry {
  /**
   * One sentence with no full stop. `{subject}`, `{index}` and `{node}` stand for those values, and `{node|a node}`
   * gives the words for an absent one. A part between `<` and `>` is left out unless its value is present, and
   * `<the field {subject}|a field>` gives the words to say in its place.
   */
  readonly sentence: string;
  /** Better sentences for certain subjects. */
  readonly sentenceFor?: Readonly<Record<string, string>>;
  /** The severity of an incident with this cause, unless a rule finds it graver. */
  readonly severity: Severity;
  /** The first thing to run or to do. It is a template, as `sentence` is. */
  readonly next: string;
  /** For the runbook, in Markdown: what the cause means. */
  readonly meaning: string;
  /** For the runbook, in Markdown: how to mend it. */
  readonly remedy: string;
  /** What `subject` holds, if this cause has one. */
  readonly subject?: string;
  /** Healthy applications cause it all day, so it is no incident unless its share jumps. */
  readonly usual?: true;
}

/** The values of `cause` on `outturn.failures`. patterns.ts says which replies have each. */
export const FAILURE_CAUSES = {
  mapping_conflict: {
    sentence: "{index|An index} refuses documents: a value does not fit <the field {subject}|its field>",
    severity: "warning",
    next: "GET {index|_all}/_mapping</field/{subject}>",
    subject: "The field",
    meaning: "The document is lost unless its sender keeps it.",
    remedy: "Mend the sender, convert the value in a pipeline, or map the field anew and roll the index over.",
  },
  unmapped_field: {
    sentence: "The strict mapping of {index|an index} refuses <the new field {subject}|a new field>",
    severity: "warning",
    next: "GET {index|_all}/_mapping",
    subject: "The field",
    meaning: "Every document with that field is lost unless its sender keeps it.",
    remedy: "Add the field to the mapping and its template, or stop sending it.",
  },
  field_limit: {
    sentence: "{index|An index} has too many fields",
    severity: "warning",
    next: "GET {index|_all}/_mapping",
    meaning: "A document would take the index past `index.mapping.total_fields.limit`.",
    remedy: "Look for ids or dates used as field names, and map their parent as one flat field. Raise the limit last.",
  },
  malformed_document: {
    sentence: "Documents< for {index}> cannot be parsed",
    severity: "warning",
    next: "Check how the client serialises its documents",
    meaning:
      "A document or a whole bulk is empty or is not valid JSON. If only the error's type was known, a value may instead not fit its field.",
    remedy: "Mend the sender. A bulk needs one line for each action and document, and a newline at its end.",
  },
  version_conflict: {
    sentence: "Writes< to {index}> meet version conflicts",
    severity: "warning",
    next: "Look for a client that repeats its writes, or two that write the same documents",
    usual: true,
    meaning: "The document exists already, or has changed since it was read.",
    remedy: "Nothing, if clients use conflicts to drop repeats. Otherwise set `retry_on_conflict` on updates.",
  },
  document_missing: {
    sentence: "Updates< of {index}> name documents that do not exist",
    severity: "warning",
    next: "Check the client's ids and routing",
    usual: true,
    meaning: "The documents were deleted, were never written, or have another routing.",
    remedy: "Check the index behind the alias, or send an upsert.",
  },
  pipeline_failed: {
    sentence: "An ingest pipeline< of {index}> fails< in its {subject} processor>",
    severity: "warning",
    next: "GET _nodes/stats/ingest",
    subject: "The processor's type",
    meaning: "The pipeline cannot handle a document, or does not exist.",
    remedy: "Try a document with `_ingest/pipeline/NAME/_simulate`. Mend the processor or give it an `on_failure`.",
  },
  script_failed: {
    sentence: "A script fails< on {index}>",
    severity: "warning",
    next: "Run the script with POST _scripts/painless/_execute",
    subject: "`script`, if it is a pipeline's processor",
    meaning: "A script of an update, a search or a pipeline did not compile, or threw.",
    remedy: "Mend the script. The usual fault is a field that some documents lack.",
  },
  index_missing: {
    sentence: "{index|An index} does not exist",
    severity: "warning",
    next: "GET _cat/indices?v",
    meaning: "The request names an index or an alias that does not exist, and may not create it.",
    remedy: "Create it, correct the name, or check `action.auto_create_index`.",
  },
  index_closed: {
    sentence: "{index|An index} is closed",
    severity: "warning",
    next: "GET _cat/indices?v&expand_wildcards=closed",
    meaning: "A closed index can be neither searched nor written.",
    remedy: "Open it with `POST INDEX/_open`, or take it out of the alias or the request.",
  },
  index_blocked: {
    sentence: "{index|An index} is blocked<: {subject}>",
    sentenceFor: { write: "Writes< to {index}> are blocked", read: "Reads< of {index}> are blocked" },
    severity: "warning",
    next: "GET {index|_all}/_settings/index.blocks.*",
    subject: "`write`, `read_only`, `read` or `metadata`",
    meaning: "Someone set a block on the index or on the cluster. It is not caused by a full disk.",
    remedy: "Find who set it, often a lifecycle policy. Set it to `null`, or send the writes to the current index.",
  },
  disk_full: {
    sentence: "A disk is full, so writes< to {index}> are blocked",
    severity: "critical",
    next: "GET _cat/allocation?v",
    meaning: "A node's disk passed the flood-stage watermark, and the indices with a shard on it are read-only.",
    remedy: "Delete old indices or add disk. The engine lifts the block once the disk is under the high watermark.",
  },
  shard_limit: {
    sentence: "The cluster's shard limit stops <the new index {index}|a new index>",
    severity: "warning",
    next: "GET _cluster/health?filter_path=active_shards,unassigned_shards,number_of_data_nodes",
    meaning: "Writes fail until the index can be created.",
    remedy: "Delete or close old indices, add a data node, or raise `cluster.max_shards_per_node`.",
  },
  shard_unavailable: {
    sentence: "Shards< of {index}> are unavailable",
    severity: "warning",
    next: "GET _cluster/allocation/explain",
    meaning:
      "A write found too few active copies of its shard, or a search left shards out. A node that is starting knows of no shard at first.",
    remedy: "Bring back the node that held the shard, or remove what stops its allocation.",
  },
  queue_full: {
    sentence: "<The {subject} queue|A queue>< of {node}> is full",
    severity: "warning",
    next: "GET _cat/thread_pool</{subject}>?v",
    subject: "The thread pool",
    meaning: "Work arrives faster than that thread pool does it.",
    remedy: "Have clients back off and send fewer requests at once. If it is one node, look for a hot shard on it.",
  },
  indexing_pressure: {
    sentence: "{node|A node} refuses writes: too many bytes are in flight",
    severity: "warning",
    next: "GET _nodes/stats/indexing_pressure",
    meaning: "The engine or the sidecar refuses writes because those in flight hold too much memory.",
    remedy: "Send smaller bulks or fewer at once, and look for a slow shard that holds the others up.",
  },
  circuit_breaker: {
    sentence: "<The {subject} breaker|A circuit breaker>< of {node}> refuses requests< to {index}>",
    severity: "warning",
    next: "GET _nodes/stats/breaker",
    subject: "The breaker",
    meaning: "They would take more memory than it allows.",
    remedy:
      "For `request` and `fielddata`, make the aggregation smaller. For `parent`, the heap itself is nearly full.",
  },
  node_unreachable: {
    sentence: "{node|A node} does not answer the other nodes",
    severity: "critical",
    next: "GET _cat/nodes?v",
    meaning: "It is down, frozen or cut off by the network.",
    remedy: "Check that its process runs, then its log for long garbage collections, then the network.",
  },
  no_cluster_manager: {
    sentence: "There is no cluster manager",
    severity: "critical",
    next: "GET _cat/nodes?v&local=true",
    meaning: "Until one is elected, the nodes refuse writes and changes.",
    remedy: "Start manager-eligible nodes until more than half of them are up and can reach each other.",
  },
  bad_query: {
    sentence: "Queries< of {index}> cannot be parsed or built",
    severity: "warning",
    next: "GET {index|_all}/_validate/query?explain=true, with the client's query",
    meaning: "Their syntax is wrong, or they do not fit the mapping.",
    remedy: "Mend the query. The reply that the client got says where it is wrong.",
  },
  text_fielddata: {
    sentence: "Searches< of {index}> sort or aggregate on <the text field {subject}|a text field>",
    severity: "warning",
    next: "GET {index|_all}/_mapping</field/{subject}>",
    subject: "The field",
    meaning: "The engine allows that on a text field only with `fielddata`.",
    remedy: "Use a keyword field, often `FIELD.keyword`. If one index of many fails, its template is the likely fault.",
  },
  result_window: {
    sentence: "Searches< of {index}> page past the result window",
    severity: "warning",
    next: "Page with search_after",
    meaning: "`from` and `size` add up to more than `index.max_result_window`, or a similar limit.",
    remedy: "If the client cannot, have it ask for fewer hits, or raise the limit at the cost of heap.",
  },
  too_many_buckets: {
    sentence: "Aggregations< of {index}> make too many buckets",
    severity: "warning",
    next: "Widen the interval, or narrow the time range",
    meaning: "The limit is `search.max_buckets`.",
    remedy: "If all the buckets are needed, page through them with a composite aggregation.",
  },
  context_missing: {
    sentence: "Scrolls or points in time expire before their clients finish",
    severity: "warning",
    next: "GET _nodes/stats/indices/search",
    meaning: "A scroll or a point in time has expired or was closed, or its node restarted.",
    remedy: "Ask for a longer keep-alive, or do less work between pages.",
  },
  unauthenticated: {
    sentence: "Clients are refused for missing or wrong credentials",
    severity: "warning",
    next: "Check the client's credentials",
    meaning: "The engine answers them with 401.",
    remedy: "Look for a password, key or certificate that was rotated or has expired.",
  },
  forbidden: {
    sentence: "Clients lack <the permission {subject}|a permission>< on {index}>",
    severity: "warning",
    next: "Check the roles of the client's user",
    subject: "The missing permission",
    meaning: "The login worked, but no role of the user allows the request.",
    remedy: "Add the permission to one of the user's roles, or stop the client from asking.",
  },
  too_large: {
    sentence: "Requests< to {index}> are too large",
    severity: "warning",
    next: "Send smaller bulks",
    meaning: "The body is larger than `http.max_content_length`, or than a proxy allows.",
    remedy: "Lower the client's batch size in bytes. Sending the same request again cannot succeed.",
  },
  timed_out: {
    sentence: "Requests< to {index}> time out",
    severity: "warning",
    next: "GET _nodes/hot_threads",
    meaning: "The engine stopped waiting: a search gave what it had, or a change was not confirmed in time.",
    remedy: "Look for slow queries in `_tasks`, and for a backlog in `_cluster/pending_tasks`.",
  },
  client_left: {
    sentence: "Clients give up before their requests< to {index}> are answered",
    severity: "warning",
    next: "GET _tasks?detailed=true",
    meaning: "The client closed its connection before the reply. The engine may still have done the work.",
    remedy: "Find what is slow. A write to a shard with no primary waits a minute, longer than most clients do.",
  },
  engine_unreachable: {
    sentence: "{node|A node} is down",
    severity: "critical",
    next: "Check the engine's process and log< on {node}>",
    meaning: "Its sidecar cannot connect to it, or it drops the connections.",
    remedy: "Start the engine. If it runs, check the sidecar's `--upstream` and its TLS settings.",
  },
  not_the_engine: {
    sentence: "Something in front of the engine answers in its place",
    severity: "warning",
    next: "Check the proxy or load balancer in front of the engine",
    meaning: "The reply is not the engine's: it is a redirect, a login page, or a proxy's error page.",
    remedy: "Read that proxy's log, and check the address that the sidecar or the client is given.",
  },
  other: {
    sentence: "Requests< to {index}> fail< with {subject}>",
    severity: "warning",
    next: "Turn on sidecar.logSamples to see a message",
    subject: "The innermost error type",
    meaning: "The failure fits no other cause.",
    remedy: "Turn that off again, since the messages hold users' data. The client's reply has the same message.",
  },
} as const satisfies Record<string, CauseEntry>;

export type FailureCause = keyof typeof FAILURE_CAUSES;

/** The causes that no reply shows: the gateway's rules find them. */
export const INCIDENT_CAUSES = {
  engine_hung: {
    sentence: "{node|A node} answers nothing, and requests wait",
    severity: "critical",
    next: "Check the engine's process< on {node}> for a long garbage collection or a stalled disk",
    meaning: "The node takes connections and answers nothing, not even its sidecar's probes. Its peers wait for it.",
    remedy: "Take a thread dump if you can, and restart it. The manager drops such a node after about half a minute.",
  },
  cluster_red: {
    sentence: "The cluster is red<: {index} lacks a primary shard>",
    severity: "critical",
    next: "GET _cluster/allocation/explain",
    meaning: "Writes to that shard wait and fail, and searches leave it out.",
    remedy: "Bring back the node that held the shard, remove what stops its allocation, or restore a snapshot.",
  },
  node_silent: {
    sentence: "{node|A node} has stopped reporting",
    severity: "warning",
    next: "Check the host< of {node}>, its sidecar, and its way to the gateway",
    meaning: "A sidecar or a service stopped exporting without notice, so nothing is known of its requests.",
    remedy: "Start it again, or mend the network. If it is gone for good, the incident closes after an hour.",
  },
  traffic_stopped: {
    sentence: "{index|An index} has had no writes",
    severity: "warning",
    next: "Check the client that writes< to {index}>",
    meaning: "It was written in every minute of `incidents.steadyFor`, and its cluster still reports.",
    remedy: "Start the writer again. If the index is retired, list it in `incidents.ignore`, or wait for a day.",
  },
  slow: {
    sentence: "Requests< to {index}> are slow",
    sentenceFor: { searches: "Searches< of {index}> are slow", writes: "Writes< to {index}> are slow" },
    severity: "warning",
    next: "GET _tasks?detailed=true",
    subject: "`searches` or `writes`",
    meaning: "They take at least five times as long as before.",
    remedy: "Look for a new costly query or script in `_tasks` and the slow log, then at `_nodes/hot_threads`.",
  },
  node_differs: {
    sentence: "Requests via {node|one node} fail more often than via its peers",
    severity: "warning",
    next: "Compare the clients, settings and log of {node|the node} with those of its peers",
    meaning: "The failures are server errors that no known cause explains.",
    remedy: "Look for what only this node has: a client, a setting, a plugin's version or a failing disk.",
  },
  plugin_unhealthy: {
    sentence: "The health check <{subject} |of a plugin >fails< on {node}>",
    severity: "warning",
    next: "Read the check's description on the Health page",
    subject: "The plugin",
    meaning: "It has been RED twice in a row.",
    remedy: "Restore the dependency or the index that the description names.",
  },
  sink_failing: {
    sentence: "<The sink {subject}|A sink> does not take its records",
    severity: "warning",
    next: "Read its last error in GET /api/sinks",
    subject: "The sink",
    meaning: "It has been failing or behind for a minute, or refuses records for good.",
    remedy: "Mend the receiver or the credentials. The gateway keeps what it may retry, and sends it afterwards.",
  },
  unobserved_traffic: {
    sentence: "Requests pass uncounted< on {node}>",
    severity: "warning",
    next: "Look for a client that speaks TLS or HTTP/2 to a sidecar that expects HTTP/1.1",
    meaning: "The node serves requests whose outcome the sidecar cannot see, so their failures are not counted.",
    remedy: "Read the sidecar's log for what it could not follow, and have that client use plain HTTP/1.1.",
  },
} as const satisfies Record<string, CauseEntry>;

export type Cause = FailureCause | keyof typeof INCIDENT_CAUSES;

export const CAUSES: Readonly<Record<Cause, CauseEntry>> = { ...FAILURE_CAUSES, ...INCIDENT_CAUSES };
