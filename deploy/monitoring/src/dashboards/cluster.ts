import { type DashboardSpec, failingNow, figure, graph } from "../panels.ts";
import {
  CLUSTER_ITEMS,
  CLUSTER_REQUESTS,
  FAILED,
  HEALTH,
  ITEMS,
  perSecond,
  RECENT,
  REQUESTS,
  recent,
  Selector,
  SILENT,
  share,
  stateOf,
} from "../promql.ts";
import { CLUSTER, IN_CLUSTER } from "./choices.ts";

const requests = CLUSTER_REQUESTS.where(IN_CLUSTER);
const items = CLUSTER_ITEMS.where(IN_CLUSTER);
const ofNodes = REQUESTS.where(IN_CLUSTER);
const durations = new Selector("outturn_cluster_request_duration_seconds_bucket", IN_CLUSTER);

function outcomeShare(
  title: string,
  outcome: string,
  colour: string,
  meaning: string,
): DashboardSpec["panels"][number] {
  return figure({
    title,
    description: `The share of the requests of the last ${RECENT} ${meaning}.`,
    width: 3,
    expr: share(recent(requests.where(`outcome="${outcome}"`)), recent(requests)),
    unit: "percentunit",
    troubleFrom: 0.01,
    colour,
  });
}

export const cluster: DashboardSpec = {
  name: "cluster",
  title: "Cluster",
  description: "Which action fails, on which node, why and since when.",
  choices: [CLUSTER],
  panels: [
    figure({
      title: "Requests",
      description: "All requests to the cluster.",
      width: 3,
      expr: perSecond(requests),
      unit: "reqps",
    }),
    outcomeShare("Server errors", "server_error", "red", "that got a 5xx or could not reach the node"),
    outcomeShare("Rejected", "rejected", "red", "that got a 429"),
    outcomeShare("Client errors", "client_error", "orange", "that got another 4xx, apart from a plain not found"),
    outcomeShare("Hidden in 200s", "partial", "orange", "whose 2xx reply held failed items or shards, or a time-out"),
    figure({
      title: "Failed items",
      description: `The share of the documents and searches inside the requests of the last ${RECENT} that failed.`,
      width: 3,
      expr: share(recent(items.where(FAILED)), recent(items)),
      unit: "percentunit",
      troubleFrom: 0.01,
    }),
    figure({
      title: "Silent nodes",
      description: "Nodes that stopped reporting without a goodbye. Their failures are missing from this page.",
      width: 3,
      expr: `sum(${stateOf(SILENT.where(IN_CLUSTER), ["instance"])})`,
      unit: "short",
      troubleFrom: 1,
    }),
    figure({
      title: "RED checks",
      description: "Plugins that are RED, counted on each node.",
      width: 3,
      expr: `sum(${stateOf(HEALTH.where(IN_CLUSTER), ["instance", "plugin"])} == bool 2)`,
      unit: "short",
      troubleFrom: 1,
    }),
    failingNow("Requests failing now", ofNodes.where(FAILED), ["action", "instance", "outcome", "status", "reason"]),
    failingNow("Items failing now", ITEMS.where(IN_CLUSTER, FAILED), [
      "action",
      "instance",
      "index",
      "status",
      "reason",
    ]),
    graph({
      title: "Requests by outcome",
      description:
        "A partial request got a 2xx with a failure inside. An unknown one had a reply that could not be read.",
      width: 12,
      lines: { "{{outcome}}": perSecond(requests, ["outcome"]) },
      unit: "reqps",
    }),
    graph({
      title: "Failed requests by action and reason",
      description: "Requests that failed wholly or in part.",
      width: 12,
      lines: { "{{action}} {{status}} {{reason}}": perSecond(requests.where(FAILED), ["action", "status", "reason"]) },
      unit: "reqps",
      empty: "No failures reported",
    }),
    graph({
      title: "Failed requests by node",
      description: "The ten nodes with the most failures at each moment.",
      width: 12,
      lines: { "{{instance}}": `topk(10, ${perSecond(ofNodes.where(FAILED), ["instance"])})` },
      unit: "reqps",
      empty: "No failures reported",
    }),
    graph({
      title: "Duration by action, 99th percentile",
      description: "Estimated from buckets, the last of which ends at 60 s.",
      width: 12,
      lines: { "{{action}}": `histogram_quantile(0.99, ${perSecond(durations, ["action", "le"])})` },
      unit: "s",
    }),
  ],
};
