import { choice, type DashboardSpec, failingNow, figure, graph } from "../panels.ts";
import { CLUSTER_ITEMS, FAILED, ITEMS, orZero, perSecond, RECENT, recent, share } from "../promql.ts";
import { CLUSTER, IN_CLUSTER, NODES, ON_NODES } from "./choices.ts";

const all = ITEMS.where(...ON_NODES, 'index=~"$index"');
const failed = all.where(FAILED);

function count(title: string, outcome: string, colour: string, meaning: string): DashboardSpec["panels"][number] {
  return figure({
    title,
    description: `Items of the last ${RECENT} ${meaning}`,
    width: 4,
    expr: `round(${orZero(recent(all.where(`outcome="${outcome}"`)), recent(all))})`,
    unit: "short",
    troubleFrom: 1,
    colour,
  });
}

export const items: DashboardSpec = {
  name: "items",
  title: "Bulk items",
  description: "What became of each document and search inside a request, whatever the request's status.",
  choices: [CLUSTER, NODES, choice("index", "index", CLUSTER_ITEMS.where(IN_CLUSTER), true)],
  panels: [
    figure({
      title: "Items",
      description: "Attempts, not unique documents: a retry counts again.",
      width: 4,
      expr: perSecond(all),
      unit: "ops",
    }),
    figure({
      title: "Failed",
      description: `The share of the items of the last ${RECENT} that failed.`,
      width: 4,
      expr: share(recent(failed), recent(all)),
      unit: "percentunit",
      troubleFrom: 0.01,
    }),
    count(`Server errors, ${RECENT}`, "server_error", "red", "that got a 5xx, alone or with their whole request."),
    count(
      `Rejected, ${RECENT}`,
      "rejected",
      "red",
      "that got a 429. They are lost unless the client sends them again.",
    ),
    count(`Client errors, ${RECENT}`, "client_error", "orange", "that got another 4xx, such as a mapping error."),
    count(`Unknown, ${RECENT}`, "unknown", "orange", "that may or may not have been carried out."),
    failingNow("Items failing now", failed, ["index", "action", "operation", "instance", "status", "reason"]),
    graph({
      title: "Items by outcome",
      description: "A delete or get that finds nothing is a success.",
      width: 12,
      lines: { "{{outcome}}": perSecond(all, ["outcome"]) },
      unit: "ops",
    }),
    graph({
      title: "Failed items by reason",
      description: "The reason is the type of the item's error.",
      width: 12,
      lines: { "{{status}} {{reason}}": perSecond(failed, ["status", "reason"]) },
      unit: "ops",
      empty: "No failures reported",
    }),
    graph({
      title: "Failure share by index",
      description: "The ten worst indices at each moment. A trailing date or rollover number is folded into *.",
      width: 12,
      lines: { "{{index}}": `topk(10, ${share(perSecond(failed, ["index"]), perSecond(all, ["index"]))})` },
      unit: "percentunit",
    }),
    graph({
      title: "Successes by operation and result",
      description: "Many updated, noop or not_found results can mean that a client sends its work twice.",
      width: 12,
      lines: { "{{operation}} {{reason}}": perSecond(all.where('outcome="success"'), ["operation", "reason"]) },
      unit: "ops",
    }),
  ],
};
