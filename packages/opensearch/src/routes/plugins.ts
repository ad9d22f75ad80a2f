// Plugins' routes are named after their path pattern and method, so no name ever holds an id.
import { isParameter, patternsOf } from "./patterns.ts";
import { type Route, routeOf } from "./route.ts";
import { Trie } from "./trie.ts";

const STATS = "[/*]/stats[/*]";

/** Each plugin's paths below its own segment, in the notation of patterns.ts. Any method fits. */
const PATHS: Readonly<Record<string, readonly string[]>> = {
  alerting: [
    STATS,
    "/monitors[/(_search|_execute|alerts|*)]",
    "/monitors/*/(_execute|_acknowledge/alerts)",
    "/workflows[/(_execute|alerts|*)]",
    "/workflows/*/(_execute|_acknowledge/alerts)",
    "/destinations[/*]",
    "/findings/_search",
    "/comments/(_search|*)",
  ],
  anomaly_detection: [
    STATS,
    "/detectors[/(_search|_validate|_preview|count|match|results|results/_search|tasks/_search|*)]",
    "/detectors/*/(_start|_stop|_preview|_profile|_profile/*|results/_topAnomalies)",
  ],
  asynchronous_search: ["[/(stats|*)]"],
  flow_framework: ["/workflow[/(_search|_steps|state/_search|*)]", "/workflow/*/(_provision|_deprovision|_status)"],
  geospatial: ["/(_upload/stats|geojson/_upload)", "/ip2geo/datasource[/*[/_settings]]"],
  insights: ["/(top_queries|live_queries|health_stats)"],
  ism: ["/(add|change_policy|explain|policies|remove|retry)[/*]"],
  knn: [STATS, "/models/(_search|_train|*|*/_train)", "/(warmup|clear_cache)/*"],
  ltr: [
    STATS,
    "[/(_cachestats|*)]",
    "[/*]/_clearcache",
    "[/*]/(_feature|_featureset|_model)[/*]",
    "[/*]/_featureset/*/(_addfeatures|_addfeatures/*|_createmodel)",
  ],
  ml: [
    STATS,
    "/(_execute|_train|_train_predict|_predict/*)/*",
    "/agents/(_register|_search|*|*/_execute|*/_execute/stream)",
    "/connectors/(_create|_search|*)",
    "/controllers/*",
    "/memory[/(_search|*|*/_search|*/messages|message/*|message/*/traces)]",
    "/memory_containers/(_create|_search|*)",
    "/memory_containers/*/memories[/(sessions|*/_search|*/_delete_by_query|*/*)]",
    "/model_groups/(_register|_search|*)",
    "/models/(_register|_register_meta|_search|_undeploy|_unload|_upload|meta|*)",
    "/models/*/(_deploy|_undeploy|_load|_unload|_predict|_predict/stream|chunk/*|upload_chunk/*)",
    "/profile[/(models|tasks)[/*]]",
    "/tasks/(_search|*)",
    "/tools[[/_execute]/*]",
  ],
  neural: [STATS],
  notifications: ["/(channels|features|feature/test/*)", "/configs[/*]"],
  observability: ["/_local/stats", "/object[/*]"],
  ppl: ["[/(_explain|stats)]"],
  query: ["/_datasources[/*]", "/settings"],
  refresh_search_analyzers: ["/*"],
  replication: [
    "/(_autofollow|autofollow_stats|follower_stats|leader_stats)",
    "/*/(_start|_stop|_pause|_resume|_status|_update)",
  ],
  rollup: ["/jobs[/*[/(_start|_stop|_explain)]]"],
  search_relevance: [
    STATS,
    "/(experiments|judgments|query_sets|search_configurations)[/(_search|*)]",
    "/experiments/schedule[/*]",
  ],
  security: [
    "/(authinfo|dashboardsinfo|health|sslinfo|tenantinfo|whoami|whoamiprotected)",
    "/api/(actiongroups|certificates|internalusers|nodesdn|roles|rolesmapping|tenants|user)[/*]",
    "/api/(internalusers|user)/*/authtoken",
    "/api/(audit|securityconfig)[/config]",
    "/api/(account|allowlist|authtoken|cache|generateonbehalfoftoken|migrate|permissionsinfo|validate)",
    "/api/(_upgrade_check|_upgrade_perform|tenancy/config|ssl/certs|ssl/http/reloadcerts|ssl/transport/reloadcerts)",
  ],
  security_analytics: [
    "/(detectors|rules|logtype|correlation/rules)[/(_search|*)]",
    "/detectors/*/_acknowledge/alerts",
    "/rules/(categories|validate)",
    "/mappings[/view]",
    "/(alerts|correlations|correlationAlerts|findings/_search|findings/correlate)",
    "/threat_intel/(sources|monitors)[/(_search|*)]",
  ],
  sm: ["/policies[/*[/(_start|_stop|_explain)]]"],
  sql: ["[/(_explain|close|stats)]"],
  transform: ["[/_preview]", "/*[/(_start|_stop|_explain)]"],
  ubi: ["/initialize"],
  wlm: ["/(query_group|workload_group)[/*]"],
};

/** Plugins that answer at the root, without `/_plugins`. */
const AT_THE_ROOT: ReadonlySet<string | undefined> = new Set(["_insights", "_ltr", "_wlm"]);
const METHODS = "GET,HEAD,POST,PUT,PATCH,DELETE";
const PLUGIN_NAME = /^[a-z][a-z_-]{1,39}$/;
/** The name of a plugin that is not in the table comes from the traffic, so only this many are kept. */
const MOST_UNLISTED = 32;

function pluginRoute(plugin: string, words: readonly string[], searches: boolean): Route {
  const name = [plugin, ...words, "action"].join("_").toLowerCase();
  const action = { name, group: "plugin", category: "others" } as const;
  return routeOf({
    action,
    engineAction: action,
    reads: searches ? "shards" : "error",
    plugin,
  });
}

function routesOf(plugin: string, paths: readonly string[]): Trie<Route> {
  const trie = new Trie<Route>();
  for (const pattern of paths.flatMap((path) => patternsOf(`${METHODS} ${path}`))) {
    const words = pattern.segments.map((segment) => (isParameter(segment) ? "id" : segment.replace(/^_/, "")));
    trie.add(pattern, pluginRoute(plugin, [...words, pattern.method], pattern.segments.at(-1) === "_search"));
  }
  return trie;
}

export class PluginRoutes {
  readonly #plugins = new Map<string, { routes: Trie<Route>; other: Route }>();
  #unlisted = 0;

  find(method: string, segments: readonly string[]): Route | undefined {
    const prefixed = segments[0] === "_plugins" || segments[0] === "_opendistro";
    if (!prefixed && !AT_THE_ROOT.has(segments[0])) return undefined;
    const [own = "", ...rest] = prefixed ? segments.slice(1) : segments;
    const name = own.replace(/^_/, "");
    let plugin = this.#plugins.get(name);
    if (!plugin) {
      const paths = Object.hasOwn(PATHS, name) ? PATHS[name] : undefined;
      if (!paths && (!PLUGIN_NAME.test(name) || this.#unlisted++ >= MOST_UNLISTED)) return undefined;
      plugin = { routes: routesOf(name, paths ?? []), other: pluginRoute(name, ["other"], false) };
      this.#plugins.set(name, plugin);
    }
    return plugin.routes.find(method, rest) ?? plugin.other;
  }
}
