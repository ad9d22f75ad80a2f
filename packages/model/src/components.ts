/** The gauges that describe components, in addition to the metric of each stat. */
export const COMPONENT_METRICS = {
  /** 1 while the component is enabled, else 0. Attributes: `component`, `plugin`, `roles`, `cluster_uuid`. */
  info: "outturn.component.info",
  /** 1 while a node has a value for a stat, else 0. Its attributes are a `DeclaredStat`. */
  declared: "outturn.component.declared",
} as const;

/** What the stats API must know about a stat even while it has no series, as when it is zero or has no keys. */
export type DeclaredStat = {
  readonly component: string;
  /** Its path in the API's response, such as `detectors_per_log_type.*.total`, where `*` is the key. */
  readonly stat: string;
  readonly kind: "gauge" | "counter";
  readonly scope: "cluster" | "node";
  /** Shown only with `?include_advanced_metrics`. */
  readonly advanced: boolean;
};

/** The metric that carries a stat. Its attributes are `scope` and, for a name with `*`, `key`. */
export function componentMetric(component: string, stat: string): string {
  return `outturn.component.${component.replace(/\W/g, "_").replace(/^_+/, "")}.${stat.replace(".*", "")}`;
}
