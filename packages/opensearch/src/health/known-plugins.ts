export interface PluginTraits {
  /** The prefixes of its actions' names. */
  readonly paths: readonly string[];
  /** Patterns of the indices that it keeps its own state in. */
  readonly indices: readonly string[];
}

/** By the plugin's name without `opensearch-`. */
const KNOWN: ReadonlyMap<string, Partial<PluginTraits>> = new Map(
  Object.entries({
    alerting: { indices: [".opendistro-alerting-*", ".opensearch-alerting-*"] },
    "anomaly-detection": { indices: [".opendistro-anomaly-*"] },
    "asynchronous-search": { indices: [".opendistro-asynchronous-search-*"] },
    "cross-cluster-replication": { paths: ["replication"], indices: [".replication-metadata-store"] },
    "flow-framework": { indices: [".plugins-flow-framework-*"] },
    geospatial: { indices: [".geospatial-*", ".scheduler-geospatial-*"] },
    "index-management": { paths: ["ism", "rollup", "transform", "sm"], indices: [".opendistro-ism-*"] },
    "job-scheduler": { indices: [".opendistro-job-scheduler-lock"] },
    ltr: { indices: [".ltrstore*"] },
    ml: { indices: [".plugins-ml-*"] },
    "neural-search": { paths: ["neural"] },
    "query-insights": { paths: ["insights"], indices: ["top_queries-*"] },
    "reports-scheduler": { paths: ["reports"], indices: [".opendistro-reports-*"] },
    security: { indices: [".opendistro_security"] },
    "security-analytics": { indices: [".opensearch-sap-*"] },
    sql: { paths: ["sql", "ppl", "query"], indices: [".ql-datasources"] },
  }),
);

/** A plugin's paths and indices. Those that the table does not give are derived from the plugin's name. */
export function traitsOf(plugin: string): PluginTraits {
  const name = plugin.replace(/^opensearch-/, "");
  const usual = { paths: [name.replaceAll("-", "_")], indices: [`.opensearch-${name}`, `.opensearch-${name}-*`] };
  return { ...usual, ...KNOWN.get(name) };
}
