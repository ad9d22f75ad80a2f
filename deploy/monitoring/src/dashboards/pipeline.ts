import { choice, type DashboardSpec, figure, graph, timeline } from "../panels.ts";
import { aggregate, GATEWAYS, HEALTH, orZero, RECENT, Selector } from "../promql.ts";
import { INDICATORS } from "./health.ts";

// These series describe a gateway, so both gateways of a pair are shown and `replica` is not collapsed.
const GATEWAY = ["instance", "replica"];
const NAME = "{{instance}} {{replica}}";
const OWN = ['job="outturn-gateway"', 'instance=~"$gateway"'];

const own = (metric: string, ...matchers: string[]): Selector => new Selector(metric, ...OWN, ...matchers);
const level = (operator: "sum" | "min" | "max", series: Selector, ...by: string[]): string =>
  aggregate(operator, [...GATEWAY, ...by], series);
const rate = (series: Selector, ...by: string[]): string =>
  aggregate("sum", [...GATEWAY, ...by], `rate(${series}[$__rate_interval])`);
const recently = (series: Selector): string => `round(sum(increase(${series}[${RECENT}])))`;

const gateways = `count(${aggregate("group", GATEWAY, `last_over_time(${GATEWAYS.where(...OWN)}[1m])`)})`;
const lag = own("outturn_sink_lag_seconds");
const dropped = own("outturn_sink_dropped_records_total");
const rejected = own("outturn_ledger_rejected_points_total");
const exportsOf = own("outturn_gateway_exports_total");

export const pipeline: DashboardSpec = {
  name: "pipeline",
  title: "Pipeline",
  description: "Whether the other dashboards can be believed: what the gateways take in, hold and deliver.",
  choices: [choice("gateway", "instance", GATEWAYS, true)],
  panels: [
    figure({
      title: "Gateways",
      description:
        "Those that wrote to Prometheus in the last minute. If one is missing, see its /api/sinks and its log.",
      width: 4,
      expr: `${gateways} or vector(0)`,
      unit: "short",
    }),
    figure({
      title: "Longest sink lag",
      description: "The age of the oldest batch that any sink is owed.",
      width: 5,
      expr: `max(${lag})`,
      unit: "s",
      troubleFrom: 60,
    }),
    figure({
      title: `Dropped records, ${RECENT}`,
      description: "Records that a sink will never get.",
      width: 5,
      expr: orZero(recently(dropped), gateways),
      unit: "short",
      troubleFrom: 1,
    }),
    figure({
      title: `Refused exports, ${RECENT}`,
      description: "Exports that were turned down whole, as for a wrong token or an overload.",
      width: 5,
      expr: orZero(recently(exportsOf.where('result!~"accepted|partial"')), gateways),
      unit: "short",
      troubleFrom: 1,
    }),
    figure({
      title: `Rejected points, ${RECENT}`,
      description: "Points that could not be counted, in exports that were otherwise accepted.",
      width: 5,
      expr: recently(rejected),
      unit: "short",
      troubleFrom: 1,
    }),
    graph({
      title: "Sink lag",
      description: "The age of the oldest batch that each sink is owed.",
      width: 12,
      lines: { [`${NAME} {{sink}}`]: level("max", lag, "sink") },
      unit: "s",
    }),
    graph({
      title: "Sink backlog",
      description:
        "Past gateway.outboxLimit, the oldest batches are merged: time resolution is lost, and counts are not.",
      width: 12,
      lines: { [`${NAME} {{sink}}`]: level("sum", own("outturn_sink_backlog_bytes"), "sink") },
      unit: "bytes",
    }),
    graph({
      title: "Delivery",
      description: "Records that each sink took or dropped, and sends that were tried again.",
      width: 12,
      lines: {
        [`${NAME} {{sink}} sent`]: rate(own("outturn_sink_sent_records_total"), "sink"),
        [`${NAME} {{sink}} retries`]: rate(own("outturn_sink_retries_total"), "sink"),
        [`${NAME} {{sink}} dropped`]: rate(dropped, "sink"),
      },
      unit: "ops",
    }),
    graph({
      title: "Exports by result",
      description: "What senders pushed. A sender of totals makes up for a refused export with its next one.",
      width: 12,
      lines: { [`${NAME} {{signal}} {{result}}`]: rate(exportsOf, "signal", "result") },
      unit: "reqps",
    }),
    graph({
      title: "Points",
      description: "A point that overflowed is counted, but without its attributes.",
      width: 12,
      lines: {
        [`${NAME} accepted`]: rate(own("outturn_ledger_points_total")),
        [`${NAME} rejected`]: rate(rejected),
        [`${NAME} overflowed`]: rate(own("outturn_ledger_overflowed_points_total")),
      },
      unit: "ops",
    }),
    graph({
      title: "Size of the ledger",
      description: "Each has a limit under gateway.limits.",
      width: 12,
      lines: Object.fromEntries(
        ["series", "streams", "sources"].map((kind) => [
          `${NAME} ${kind}`,
          level("sum", own(`outturn_ledger_${kind}`)),
        ]),
      ),
      unit: "short",
    }),
    graph({
      title: "Checkpoint duration",
      description: "It should stay well below the gateway's interval.",
      width: 12,
      lines: { [NAME]: level("max", own("outturn_ledger_checkpoint_duration_seconds")) },
      unit: "s",
    }),
    graph({
      title: "Exports in memory",
      description: "Past gateway.receive.maxBuffered or gateway.limits.pending, senders are told to retry.",
      width: 12,
      lines: {
        [`${NAME} arriving`]: level("sum", own("outturn_gateway_buffered_bytes")),
        [`${NAME} pending`]: level("sum", own("outturn_ledger_pending_bytes")),
      },
      unit: "bytes",
    }),
    graph({
      title: "Consumer lag",
      description: "In a fleet, the Kafka messages that wait to be read. A single gateway has none.",
      width: 24,
      lines: {
        [`${NAME} {{topic}}`]: `${level("sum", own("outturn_fleet_lag"), "topic")} or on (${GATEWAY.join(", ")}) 0 * ${level("max", GATEWAYS.where(...OWN))}`,
      },
      unit: "short",
    }),
    timeline({
      title: "The gateways' own health",
      description: "The store and each sink.",
      width: 24,
      expr: level("max", HEALTH.where(...OWN), "plugin"),
      legend: `${NAME} {{plugin}}`,
      states: INDICATORS,
    }),
  ],
};
