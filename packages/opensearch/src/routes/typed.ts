// The paths with a mapping type, which OpenSearch 1 and Elasticsearch 7 serve, and paths under an unknown prefix.
import { UNKNOWN_ACTION } from "@outturn/model";
import { type Route, routeOf } from "./route.ts";
import type { Trie } from "./trie.ts";

const AFTER_TYPE = /^_(bulk|search|msearch|count|mget|mtermvectors|(update|delete)_by_query|validate|mappings?)$/;
const AFTER_ID = /^_(update|create|source|explain|termvectors)$/;
const ENDPOINT = /^_[a-z]/;

/** The route that `/{index}/{type}/...` has on an engine with mapping types. */
export function typedRoute(engine: Trie<Route>, method: string, segments: readonly string[]): Route | undefined {
  const [index, type, third, fourth] = segments;
  if (!index || !type || (index[0] === "_" && index !== "_all") || (type[0] === "_" && type !== "_doc")) return;
  if (third && AFTER_TYPE.test(third)) return engine.find(method, [index, ...segments.slice(2)]);
  if (third && fourth && segments.length === 4 && AFTER_ID.test(fourth))
    return engine.find(method, [index, fourth, third]);
  if (type === "_doc" || segments.length > 3 || (third && ENDPOINT.test(third))) return undefined;
  return engine.find(method, [index, "_doc", ...segments.slice(2)]);
}

/** How to read the reply of a path that only ends like one of the engine's. Its index is left to the reply. */
export function routeByEnding(engine: Trie<Route>, method: string, segments: readonly string[]): Route | undefined {
  for (let at = Math.max(1, segments.length - 2); at < segments.length; at++) {
    if (!ENDPOINT.test(segments[at] as string)) continue;
    const route = engine.find(method, ["index", ...segments.slice(at)]) ?? engine.find(method, segments.slice(at));
    if (route) return routeOf({ ...route, action: UNKNOWN_ACTION, indexAt: undefined, idAt: undefined });
  }
  return undefined;
}
