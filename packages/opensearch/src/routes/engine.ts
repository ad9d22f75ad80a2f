// Builds the engines' routes from the tables, and says what is read from each action's replies.
import type { Action, ActionGroup, Operation } from "@outturn/model";
import { ELASTICSEARCH } from "./elasticsearch.ts";
import { FOR_DASHBOARDS, OPENSEARCH } from "./opensearch.ts";
import { type Pattern, patternsOf } from "./patterns.ts";
import { type Reads, type Route, routeOf } from "./route.ts";
import { Trie } from "./trie.ts";

const READS: Readonly<Record<string, readonly [Reads, Operation?]>> = {
  bulk_action: ["bulk"],
  streaming_bulk_action: ["stream"],
  document_index_action: ["write", "index"],
  document_create_action_auto_id: ["write", "index"],
  document_create_action: ["write", "create"],
  document_update_action: ["write", "update"],
  document_delete_action: ["write", "delete"],
  reindex_action: ["byQuery", "index"],
  update_by_query_action: ["byQuery", "update"],
  delete_by_query_action: ["byQuery", "delete"],
  document_mget_action: ["mget"],
  document_multi_term_vectors_action: ["mget"],
  msearch_action: ["msearch"],
  multi_search_template_action: ["msearch"],
  search_action: ["shards"],
  search_scroll_action: ["shards"],
  search_template_action: ["shards"],
  "views:data/read/search": ["shards"],
  count_action: ["shards"],
  validate_query_action: ["shards"],
  create_pit_action: ["shards"],
  open_point_in_time: ["shards"],
  knn_search_action: ["shards"],
  terms_enum_action: ["shards"],
};

function positionOf(parameter: string, { segments }: Pattern): number | undefined {
  const position = segments.indexOf(parameter);
  return position < 0 ? undefined : position;
}

function addAction(trie: Trie<Route>, group: ActionGroup, name: string, notation: string): void {
  const [reads, operation] = READS[name] ?? ["error"];
  const writes = operation !== undefined || reads === "bulk" || reads === "stream";
  const own: Action = { name, group, category: writes ? "indexing" : group === "search" ? "searching" : "others" };
  const forDashboards = FOR_DASHBOARDS.has(name) && { ...own, name: `opensearch_dashboards_${name}` };
  const add = (action: Action, pattern: Pattern): void => {
    const indexAt = positionOf("{index}", pattern);
    const idAt = positionOf("{id}", pattern);
    trie.add(pattern, routeOf({ action, engineAction: own, reads, operation, indexAt, idAt }));
  };
  for (const pattern of patternsOf(notation)) {
    add(own, pattern);
    if (forDashboards) add(forDashboards, { ...pattern, segments: ["_opensearch_dashboards", ...pattern.segments] });
  }
}

let built: Trie<Route> | undefined;

export function engineRoutes(): Trie<Route> {
  if (built) return built;
  const trie = new Trie<Route>();
  for (const [group, actions] of [...Object.entries(OPENSEARCH), ...Object.entries(ELASTICSEARCH)]) {
    for (const [name, notation] of Object.entries(actions)) addAction(trie, group as ActionGroup, name, notation);
  }
  built = trie;
  return trie;
}
