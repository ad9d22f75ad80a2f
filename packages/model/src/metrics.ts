/** The metrics that nodes and the gateway agree on. */
export const METRICS = {
  requests: "outturn.requests",
  items: "outturn.items",
  failures: "outturn.failures",
  indexRequests: "outturn.index.requests",
  indexTime: "outturn.index.time",
  requestDuration: "outturn.request.duration",
  healthStatus: "outturn.health.status",
  /** A gauge in every export of the library and the sidecar: the interval in seconds, or 0 in the final export. */
  exportInterval: "outturn.node.export_interval",
  /** A gauge that the gateway keeps for each listed node: 1 while it is silent, else 0. */
  nodeSilent: "outturn.node.silent",
  /** A gauge of the open incidents, by `cause` and `severity`. It is also the metric of an incident's records. */
  incidents: "outturn.incidents",
} as const;

/** Stands in for an open-ended attribute value past a cardinality limit. */
export const OTHER = "_other";
