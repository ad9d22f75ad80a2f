// The PromQL that dashboards and alerts share. Every count passes through `total`, so it holds in each layout: a
// pair of gateways writes each series twice, told apart by `replica`, and a fleet splits a cluster's sum by `partition`.

/** A metric with its label matchers. */
export class Series {
  readonly #metric: string;
  readonly #matchers: readonly string[];

  constructor(metric: string, ...matchers: string[]) {
    this.#metric = metric;
    this.#matchers = matchers;
  }

  where(...matchers: string[]): Series {
    return new Series(this.#metric, ...this.#matchers, ...matchers);
  }

  toString(): string {
    return this.#matchers.length > 0 ? `${this.#metric}{${this.#matchers.join(", ")}}` : this.#metric;
  }
}

export const REQUESTS = new Series("outturn_requests_total");
export const ITEMS = new Series("outturn_items_total");
export const CLUSTER_REQUESTS = new Series("outturn_cluster_requests_total");
export const CLUSTER_ITEMS = new Series("outturn_cluster_items_total");
export const SILENT = new Series("outturn_node_silent");
export const HEALTH = new Series("outturn_health_status");
/** Every gateway has this series, with or without senders. */
export const GATEWAYS = new Series("outturn_ledger_sources");

/** Wholly or in part. `unknown` is left out: nothing is known to have failed. */
export const FAILED = 'outcome=~"partial|rejected|client_error|server_error"';

/** What "now" means in a table, a figure or an alert. */
export const RECENT = "5m";

export type Labels = readonly string[];

export function aggregate(operator: "sum" | "min" | "max" | "group", by: Labels, vector: string | Series): string {
  return by.length > 0 ? `${operator} by (${by.join(", ")}) (${vector})` : `${operator}(${vector})`;
}

/** Takes one of a pair's two copies, and adds up everything else. */
export function total(vector: string | Series, by: Labels = []): string {
  return aggregate("sum", by, `max without (replica) (${vector})`);
}

export function recent(series: Series, by: Labels = [], offset = ""): string {
  return total(`increase(${series}[${RECENT}]${offset && ` offset ${offset}`})`, by);
}

/** For a graph: the window follows its resolution. */
export function perSecond(series: Series, by: Labels = []): string {
  return total(`rate(${series}[$__rate_interval])`, by);
}

/** A failure that never happened has no series, and should read as 0. */
export function orZero(part: string, whole: string): string {
  return `(${part} or 0 * ${whole})`;
}

/** Absent where there was no traffic. */
export function share(part: string, whole: string): string {
  return `${orZero(part, whole)} / (${whole} > 0)`;
}

/** A node's state, where higher is worse. One gateway of a pair that is cut off from a node must not condemn it. */
export function stateOf(series: Series, by: Labels): string {
  return aggregate("max", by, `min without (replica) (${series})`);
}

const ONSET_STEP_SECONDS = 60;
export const ONSET_HOURS = 6;

/**
 * When each run of failures that goes on now began, in milliseconds since 1970: up to a minute early, and 0 if that
 * was more than ONSET_HOURS ago. A run begins with the first failure after RECENT without one.
 */
export function onset(series: Series, by: Labels): string {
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
