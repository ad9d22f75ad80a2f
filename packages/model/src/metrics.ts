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
  // What a sidecar finds out besides the replies. The library and the first release's sidecar send none of these.
  engineDown: "outturn.engine.down",
  engineHung: "outturn.engine.hung",
  waitingRequests: "outturn.sidecar.waiting_requests",
  longestWait: "outturn.sidecar.longest_wait",
  unobservedBytes: "outturn.sidecar.unobserved_bytes",
  /** 0 green, 1 yellow, 2 red, -1 not known. */
  clusterStatus: "outturn.cluster.status",
  redIndex: "outturn.cluster.red_index",
  /** 1, 0, or -1 if it is not known. */
  hasManager: "outturn.cluster.has_manager",
  manager: "outturn.cluster.manager",
} as const;

/** Stands in for an open-ended attribute value past a cardinality limit. */
export const OTHER = "_other";
