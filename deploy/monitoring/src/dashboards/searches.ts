import { choice, type DashboardSpec, graph, table } from "../panels.ts";
import {
  CLUSTER_INDEX_REQUESTS,
  FAILED,
  INDEX_REQUESTS,
  INDEX_TIME,
  perSecond,
  RECENT,
  recent,
  type Selector,
  share,
} from "../promql.ts";
import { CLUSTER, IN_CLUSTER, NODES, ON_NODES } from "./choices.ts";

const SEARCHING = 'category="searching"';
const all = INDEX_REQUESTS.where(...ON_NODES, SEARCHING, 'index=~"$index"');
const failed = all.where(FAILED);
const time = INDEX_TIME.where(...ON_NODES, SEARCHING, 'index=~"$index"');

/** A search of every index, and a scroll, have no index label. */
const named = (vector: string): string => `label_replace(${vector}, "index", "(none named)", "index", "")`;
const lately = (series: Selector): string => named(recent(series, ["index"]));
const rate = (series: Selector): string => named(perSecond(series, ["index"]));

export const searches: DashboardSpec = {
  name: "searches",
  title: "Searches",
  description: "How often each index is searched, how often that fails, and how long it takes.",
  choices: [CLUSTER, NODES, choice("index", "index", CLUSTER_INDEX_REQUESTS.where(IN_CLUSTER, SEARCHING), true)],
  panels: [
    table({
      title: "Searches by index",
      description: `The last ${RECENT}, by the name that the client used. A search of several indices counts under each.`,
      width: 24,
      labels: ["index"],
      columns: [
        { heading: "Searches", expr: `${lately(all)} > 0` },
        { heading: "Failed", expr: share(lately(failed), lately(all)), unit: "percentunit" },
        { heading: "Mean time", expr: share(lately(time), lately(all)), unit: "s" },
      ],
      empty: "No searches reported",
    }),
    graph({
      title: "Searches",
      description: "The ten busiest indices at each moment.",
      width: 12,
      lines: { "{{index}}": `topk(10, ${rate(all)})` },
      unit: "reqps",
    }),
    graph({
      title: "Searches by outcome",
      description: "A partial search was answered 200, but timed out or left shards out.",
      width: 12,
      lines: { "{{outcome}}": perSecond(all, ["outcome"]) },
      unit: "reqps",
    }),
    graph({
      title: "Failure share",
      description: "The ten worst indices at each moment.",
      width: 12,
      lines: { "{{index}}": `topk(10, ${share(rate(failed), rate(all))})` },
      unit: "percentunit",
    }),
    graph({
      title: "Mean time",
      description: "The ten slowest indices at each moment, from the request's first byte to the reply's last.",
      width: 12,
      lines: { "{{index}}": `topk(10, ${share(rate(time), rate(all))})` },
      unit: "s",
    }),
  ],
};
