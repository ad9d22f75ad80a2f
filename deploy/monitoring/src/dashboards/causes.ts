import { choice, type DashboardSpec, failingNow, graph } from "../panels.ts";
import { CLUSTER_FAILURES, FAILURES, type LabelNames, perSecond, type Selector } from "../promql.ts";
import { CLUSTER, IN_CLUSTER, NODES, ON_NODES } from "./choices.ts";

const failures = FAILURES.where(...ON_NODES, 'index=~"$index"', 'cause=~"$cause"');

function worst(title: string, description: string, series: Selector, by: LabelNames): DashboardSpec["panels"][number] {
  return graph({
    title,
    description: `${description} The ten most frequent at each moment.`,
    width: 12,
    lines: { [by.map((label) => `{{${label}}}`).join(" ")]: `topk(10, ${perSecond(series, by)})` },
    unit: "ops",
    empty: "No failures reported",
  });
}

export const causes: DashboardSpec = {
  name: "causes",
  title: "Causes",
  description: "Why requests and items fail: which field, which node, and whose requests.",
  choices: [
    CLUSTER,
    NODES,
    choice("index", "index", CLUSTER_FAILURES.where(IN_CLUSTER), true),
    choice("cause", "cause", CLUSTER_FAILURES.where(IN_CLUSTER), true),
  ],
  panels: [
    failingNow("Causes now", failures, ["cause", "subject", "index", "at_node", "client"]),
    worst("By cause", "Failed items, and failed requests that have no failed item.", failures, ["cause"]),
    worst("By subject", "The field, pool, block or breaker behind a cause.", failures.where('subject!=""'), [
      "cause",
      "subject",
    ]),
    worst(
      "By node at fault",
      "Only where the reply or the connection shows the node, whichever node took the request.",
      failures.where('at_node!=""'),
      ["at_node", "cause"],
    ),
    worst("By client", "Clients are named by sidecar.clientFrom.", failures.where('client!=""'), ["client", "cause"]),
  ],
};
