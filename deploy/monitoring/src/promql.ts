// The PromQL that dashboards and alerts share. Every count passes through `total`, so it holds in each layout: a
// pair of gateways writes each series twice, told apart by `replica`, and a fleet splits a cluster's sum by `partition`.
import { FAILED_OUTCOMES } from "@outturn/model";

/** A metric with its label matchers. */
export class Selector {
  readonly #metric: string;
  readonly #matchers: readonly string[];

  constructor(metric: string, ...matchers: string[]) {
    this.#metric = metric;
    this.#matchers = matchers;
  }

  where(...matchers: string[]): Selector {
    return new Selector(this.#metric, ...this.#matchers, ...matchers);
  }

  toString(): string {
    return this.#matchers.length > 0 ? `${this.#metric}{${this.#matchers.join(", ")}}` : this.#metric;
  }
}

export const REQUESTS = new Selector("outturn_requests_total");
export const ITEMS = new Selector("outturn_items_total");
export const CLUSTER_REQUESTS = new Selector("outturn_cluster_requests_total");
export const CLUSTER_ITEMS = new Selector("outturn_cluster_items_total");
export const FAILURES = new Selector("outturn_failures_total");
export const CLUSTER_FAILURES = new Selector("outturn_cluster_failures_total");
export const INDEX_REQUESTS = new Selector("outturn_index_requests_total");
export const CLUSTER_INDEX_REQUESTS = new Selector("outturn_cluster_index_requests_total");
export const INDEX_TIME = new Selector("outturn_index_time_seconds_total");
export const SILENT = new Selector("outturn_node_silent");
export const HEALTH = new Selector("outturn_health_status");
/** Every gateway has this series, with or without senders. */
export const GATEWAYS = new Selector("outturn_ledger_sources");

/** Matches whole and partial failures. `unknown` is left out: nothing is known to have failed. */
export const FAILED = `outcome=~"${FAILED_OUTCOMES.join("|")}"`;

/** What "now" means in a table, a figure or an alert. */
export const RECENT = "5m";

export type LabelNames = readonly string[];

export function aggregate(
  operator: "sum" | "min" | "max" | "group",
  by: LabelNames,
  vector: string | Selector,
): string {
  return by.length > 0 ? `${operator} by (${by.join(", ")}) (${vector})` : `${operator}(${vector})`;
}

/** Sums a vector. A pair of gateways writes each series twice, so only the higher `replica` counts. */
export function total(vector: string | Selector, by: LabelNames = []): string {
  return aggregate("sum", by, `max without (replica) (${vector})`);
}

export function recent(series: Selector, by: LabelNames = [], offset = ""): string {
  return total(`increase(${series}[${RECENT}]${offset && ` offset ${offset}`})`, by);
}

/** For a graph: the window follows its resolution. */
export function perSecond(series: Selector, by: LabelNames = []): string {
  return total(`rate(${series}[$__rate_interval])`, by);
}

/** A failure that never happened has no series, and should read as 0. */
export function orZero(part: string, whole: string): string {
  return `(${part} or 0 * ${whole})`;
}

/** The ratio of two vectors. It has no series where there was no traffic. */
export function share(part: string, whole: string): string {
  return `${orZero(part, whole)} / (${whole} > 0)`;
}

/** A node's state, where higher is worse. A pair reports the better state, as one gateway may be cut off. */
export function stateOf(series: Selector, by: LabelNames): string {
  return aggregate("max", by, `min without (replica) (${series})`);
}

const ONSET_STEP_SECONDS = 60;
export const ONSET_HOURS = 6;

/**
 * When each run of failures that goes on now began, in milliseconds since 1970: up to a minute early, and 0 if that
 * was more than ONSET_HOURS ago. A run begins with the first failure after RECENT without one.
 */
export function onset(series: Selector, by: LabelNames): string {
  const step = `${ONSET_STEP_SECONDS}s`;
  const failing = `(${recent(series, by)} > 0)`;
  const begins = `(0 * (${failing} unless ${recent(series, by, step)} > 0) + time() - ${ONSET_STEP_SECONDS})`;
  return `1000 * ((${begins} or max_over_time(${begins}[${ONSET_HOURS}h:${step}]) or 0 * ${failing}) and ${failing})`;
}

/** Nodes are compared action by action, so that one that is merely sent other work does not stand out. */
export const NODE_AND_ACTION = ["job", "instance", "action"];
export const OUT_OF_LINE = { requests: 100, margin: 0.05, factor: 3 };

/**
 * Compares each node with the rest of its cluster. Both vectors are by NODE_AND_ACTION, and `failed` has a zero
 * where nothing failed.
 */
export function compareWithPeers(failed: string, all: string): { peers: string; outOfLine: string } {
  const others = (vector: string): string =>
    `(sum by (job, action) (${vector}) - on (job, action) group_right () ${vector})`;
  const own = `(${failed} / (${all} >= ${OUT_OF_LINE.requests}))`;
  const peers = `(${others(failed)} / (${others(all)} >= ${OUT_OF_LINE.requests}))`;
  return { peers, outOfLine: `${own} > ${OUT_OF_LINE.factor} * ${peers} + ${OUT_OF_LINE.margin}` };
}
