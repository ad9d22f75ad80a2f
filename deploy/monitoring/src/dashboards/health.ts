import { type DashboardSpec, figure, type States, table, timeline } from "../panels.ts";
import { HEALTH, SILENT, stateOf } from "../promql.ts";
import { CLUSTER, NODES, ON_NODES } from "./choices.ts";

export const INDICATORS: States = [
  ["GREEN", "green"],
  ["YELLOW", "yellow"],
  ["RED", "red"],
];

const status = stateOf(HEALTH.where(...ON_NODES), ["instance", "plugin"]);
const silent = stateOf(SILENT.where(...ON_NODES), ["instance"]);

export const health: DashboardSpec = {
  name: "health",
  title: "Health",
  description: "Each plugin on each node. The gateway's console and health log have the messages.",
  choices: [CLUSTER, NODES],
  panels: [
    ...INDICATORS.map(([indicator, colour], value) =>
      figure({
        title: indicator,
        description: `Plugins that are ${indicator}, counted on each node.`,
        width: 6,
        expr: `sum(${status} == bool ${value})`,
        unit: "short",
        troubleFrom: 1,
        colour,
      }),
    ).reverse(),
    figure({
      title: "Silent nodes",
      description: "Nodes that stopped reporting without a goodbye. All their plugins are RED.",
      width: 6,
      expr: `sum(${silent})`,
      unit: "short",
      troubleFrom: 1,
    }),
    table({
      title: "Now, the worst first",
      description: "The engine itself is the plugin opensearch.",
      width: 24,
      labels: ["plugin", "instance"],
      columns: [{ heading: "Status", expr: status, states: INDICATORS }],
      empty: "No node reports its health",
    }),
    timeline({
      title: "Plugins over time",
      description: "A band ends when its node shuts down cleanly.",
      width: 24,
      expr: status,
      legend: "{{instance}} {{plugin}}",
      states: INDICATORS,
    }),
    timeline({
      title: "Nodes over time",
      description: "A node is silent after three export intervals without a report, and leaves the list after an hour.",
      width: 24,
      expr: silent,
      legend: "{{instance}}",
      states: [
        ["Heard", "green"],
        ["Silent", "red"],
      ],
    }),
  ],
};
