import { type DashboardSpec, failingNow, graph, table } from "../panels.ts";
import {
  compareWithPeers,
  FAILED,
  NODE_AND_ACTION,
  OUT_OF_LINE,
  orZero,
  perSecond,
  RECENT,
  REQUESTS,
  recent,
  Selector,
  share,
  total,
} from "../promql.ts";
import { CLUSTER, IN_CLUSTER, NODES, ON_NODES } from "./choices.ts";

const own = (metric: string, ...matchers: string[]): Selector => new Selector(metric, ...ON_NODES, ...matchers);
const requests = REQUESTS.where(...ON_NODES);
const BY_NODE = ["instance"];

const all = recent(REQUESTS.where(IN_CLUSTER), NODE_AND_ACTION);
const failed = orZero(recent(REQUESTS.where(IN_CLUSTER, FAILED), NODE_AND_ACTION), all);
const { peers, outOfLine } = compareWithPeers(failed, all);

export const node: DashboardSpec = {
  name: "node",
  title: "Nodes",
  description: "Nodes side by side, and the one that differs from its peers.",
  choices: [CLUSTER, NODES],
  panels: [
    table({
      title: "Out of line",
      description: `Nodes of the whole cluster on which an action's failure share is over ${OUT_OF_LINE.factor} times that of the other nodes, plus ${100 * OUT_OF_LINE.margin} points. Both sides need ${OUT_OF_LINE.requests} such requests in ${RECENT}.`,
      width: 12,
      labels: ["instance", "action"],
      columns: [
        { heading: "Fails here", expr: outOfLine, unit: "percentunit" },
        { heading: "Fails on its peers", expr: `${peers} and (${outOfLine})`, unit: "percentunit" },
      ],
      empty: "No node stands out",
    }),
    graph({
      title: "Failure share by node",
      description: "The share of each node's requests that failed wholly or in part.",
      width: 12,
      lines: { "{{instance}}": share(perSecond(requests.where(FAILED), BY_NODE), perSecond(requests, BY_NODE)) },
      unit: "percentunit",
    }),
    failingNow("Requests failing now", requests.where(FAILED), ["instance", "action", "outcome", "status", "reason"]),
    graph({
      title: "Requests by node",
      description: "A node with no traffic may be out of its load balancer, or its clients may bypass the sidecar.",
      width: 12,
      lines: { "{{instance}}": perSecond(requests, BY_NODE) },
      unit: "reqps",
    }),
    graph({
      title: "Duration by node, 99th percentile",
      description: "Over all actions. Estimated from buckets, the last of which ends at 60 s.",
      width: 12,
      lines: {
        "{{instance}}": `histogram_quantile(0.99, ${perSecond(own("outturn_request_duration_seconds_bucket"), ["instance", "le"])})`,
      },
      unit: "s",
    }),
    graph({
      title: "Connections and requests in flight",
      description: "At each sidecar. Requests pile up in front of a node that stalls.",
      width: 12,
      lines: {
        "{{instance}} connections": total(own("outturn_sidecar_connections"), BY_NODE),
        "{{instance}} in flight": total(own("outturn_sidecar_requests_in_flight"), BY_NODE),
      },
      unit: "short",
    }),
    graph({
      title: "Indexing pressure",
      description: "The bytes of the writes in flight, as a share of the limit: the sidecar's, and the engine's own.",
      width: 12,
      lines: {
        "{{instance}} sidecar": ["memory", "limit"]
          .map((part) => total(own(`outturn_pressure_node_${part}_bytes`, 'pool="coordinating_and_primary"'), BY_NODE))
          .join(" / "),
        "{{instance}} engine": [
          total(own("outturn_pressure_engine_memory_bytes", 'role!="replica"'), BY_NODE),
          total(own("outturn_pressure_engine_limit_bytes"), BY_NODE),
        ].join(" / "),
      },
      unit: "percentunit",
      empty: "Pressure is off",
    }),
    graph({
      title: "Fullest shards",
      description: "The ten shards with the most bytes in flight at each moment.",
      width: 12,
      lines: {
        "{{instance}} {{shard}} {{role}}": `topk(10, ${total(own("outturn_pressure_shard_memory_bytes"), ["instance", "shard", "role"])})`,
      },
      unit: "bytes",
      empty: "Pressure is off",
    }),
    graph({
      title: "Writes refused for pressure",
      description: "In shadow mode they were only counted, and went through.",
      width: 12,
      lines: {
        "{{instance}} {{reason}} ({{mode}})": perSecond(own("outturn_pressure_node_rejections_total"), [
          "instance",
          "reason",
          "mode",
        ]),
      },
      unit: "ops",
      empty: "None refused",
    }),
  ],
};
