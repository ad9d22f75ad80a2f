import { CAUSES, describeCause, FAILURE_CAUSES, type RunbookAnchor } from "@outturn/model";
import {
  aggregate,
  CLUSTER_ITEMS,
  CLUSTER_REQUESTS,
  compareWithPeers,
  FAILED,
  GATEWAYS,
  HEALTH,
  ITEMS,
  type LabelNames,
  NODE_AND_ACTION,
  orZero,
  RECENT,
  REQUESTS,
  recent,
  Selector,
  SILENT,
  stateOf,
} from "./promql.ts";

/** Fewer failures than this in RECENT raise no alert, however large their share. */
const FEWEST_FAILURES = 10;

interface Alert {
  readonly name: string;
  /** Undefined if the expression's result has the label. */
  readonly severity: "critical" | "warning" | undefined;
  readonly expr: string;
  /** The labels of the expression's result. */
  readonly by: LabelNames;
  readonly hold: string;
  readonly summary: string;
  readonly description: string;
  /** Its section of the runbook, or a template that gives one. */
  readonly section: RunbookAnchor | `{{${string}}}`;
}

/**
 * The open incidents. In a fleet, the gateway that writes them changes at a hand-over. The window bridges that, and
 * ends a dead gateway's last value.
 */
function incidents(by: LabelNames, ...matchers: string[]): string {
  return `${aggregate("max", by, `last_over_time(${new Selector("outturn_incidents", ...matchers)}[90s])`)} > 0`;
}

/** The gateway alone decides whether something is wrong. A rule of this file may only add detail to that. */
function duringIncident(expr: string, matcher: string): string {
  return `(${expr}) and on (job) ${incidents(["job"], matcher)}`;
}

const causes = Object.keys(CAUSES);
const sentences = causes.map((cause) => `if eq $labels.cause \`${cause}\` }}${describeCause(cause).summary}`);

const INCIDENT: Alert = {
  name: "OutturnIncident",
  severity: undefined,
  expr: incidents(["job", "cause", "severity"]),
  by: ["job", "cause", "severity"],
  hold: "0s",
  summary: `{{ $labels.job }}: {{ ${sentences.join("{{ else ")}{{ else }}Requests fail with {{ $labels.cause }}{{ end }}`,
  description: "Open incidents of this cause: {{ $value }}. The console names their nodes, indices and clients.",
  section: `{{ if match "^(${causes.join("|")})$" $labels.cause }}{{ $labels.cause }}{{ else }}other{{ end }}`,
};

/** The causes with which no request fails. A service's own cause is not among them. */
const WITHOUT_FAILURES = causes.filter(
  (cause) => !(cause in FAILURE_CAUSES) && !["engine_hung", "cluster_red", "node_differs"].includes(cause),
);

/** A template's query of `text`, in which each `%q` takes one of the alert's labels, safely quoted. */
function queryOf(text: string, labels: LabelNames): string {
  return `printf \`${text}\` ${labels.map((label) => `$labels.${label}`).join(" ")} | query`;
}

const matchersOf = (labels: LabelNames): string[] => labels.map((label) => `${label}=%q`);

/** Lists the three largest shares of an alert's failures, each with its node and reason. */
function worstOf(failures: Selector, by: LabelNames): string {
  const counts = recent(failures.where(...matchersOf(by)), ["instance", "action", "status", "reason"]);
  const line =
    '{{ .Labels.action }} on {{ .Labels.instance }}: {{ .Value | printf "%.0f" }} with {{ .Labels.status }}{{ with .Labels.reason }} {{ . }}{{ end }}';
  return `Most frequent in the last ${RECENT}:{{ range ${queryOf(`sort_desc(topk(3, ${counts} > 0))`, by)} }}\n- ${line}{{ end }}`;
}

const SUBJECTS = {
  requests: { sums: CLUSTER_REQUESTS, ofNodes: REQUESTS, label: "action", words: "{{ $labels.action }} requests" },
  items: {
    sums: CLUSTER_ITEMS,
    ofNodes: ITEMS,
    label: "index",
    words: "items{{ with $labels.index }} for {{ . }}{{ end }}",
  },
};

function shareAlert(
  name: string,
  severity: Alert["severity"],
  rule: { of: keyof typeof SUBJECTS; where: string[]; over: number; hold: string; says: string },
): Alert {
  const { sums, ofNodes, label, words } = SUBJECTS[rule.of];
  const by = ["job", label];
  return {
    name,
    severity,
    expr: duringIncident(
      `(${recent(sums.where(...rule.where), by)} >= ${FEWEST_FAILURES}) / ${recent(sums, by)} > ${rule.over}`,
      `cause!~"${WITHOUT_FAILURES.join("|")}"`,
    ),
    by,
    hold: rule.hold,
    summary: `{{ $labels.job }}: {{ $value | humanizePercentage }} of ${words} ${rule.says}`,
    description: worstOf(ofNodes.where(...rule.where), by),
    section: "failure_share",
  };
}

const is = (outcome: string): string[] => [`outcome="${outcome}"`];

/** Without version conflicts and missing documents, which the gateway takes for usual. */
const UNUSUAL_CLIENT_ERROR = [...is("client_error"), 'status!="409"', 'reason!="document_missing_exception"'];

const ALL = "instance_action:outturn_requests:increase5m";
const FAILING = "instance_action:outturn_requests_failed:increase5m";
const RECORDS = [
  { record: ALL, expr: recent(REQUESTS, NODE_AND_ACTION) },
  { record: FAILING, expr: orZero(recent(REQUESTS.where(FAILED), NODE_AND_ACTION), ALL) },
];

const silent = `${stateOf(SILENT, ["job", "instance"])} == 1`;

const TRAFFIC: Alert[] = [
  shareAlert("OutturnServerErrors", "critical", {
    of: "requests",
    where: is("server_error"),
    over: 0.01,
    hold: "2m",
    says: "get a server error",
  }),
  shareAlert("OutturnClientErrors", "warning", {
    of: "requests",
    where: UNUSUAL_CLIENT_ERROR,
    over: 0.1,
    hold: "10m",
    says: "get a client error",
  }),
  shareAlert("OutturnRequestsRejected", "warning", {
    of: "requests",
    where: is("rejected"),
    over: 0.01,
    hold: "5m",
    says: "are rejected with 429",
  }),
  shareAlert("OutturnPartialResults", "warning", {
    of: "requests",
    where: [...is("partial"), 'reason!="item_failures"'],
    over: 0.01,
    hold: "5m",
    says: "get a 2xx with failed shards or a time-out",
  }),
  shareAlert("OutturnItemServerErrors", "critical", {
    of: "items",
    where: is("server_error"),
    over: 0.01,
    hold: "2m",
    says: "get a server error",
  }),
  shareAlert("OutturnItemClientErrors", "warning", {
    of: "items",
    where: UNUSUAL_CLIENT_ERROR,
    over: 0.01,
    hold: "10m",
    says: "get a client error",
  }),
  shareAlert("OutturnItemsRejected", "warning", {
    of: "items",
    where: is("rejected"),
    over: 0.01,
    hold: "5m",
    says: "are rejected with 429",
  }),
];

const NODES: Alert[] = [
  {
    name: "OutturnNodeOutOfLine",
    severity: "warning",
    section: "node_differs",
    expr: duringIncident(compareWithPeers(FAILING, ALL).outOfLine, 'cause="node_differs"'),
    by: NODE_AND_ACTION,
    hold: "5m",
    summary:
      "{{ $labels.job }}: {{ $value | humanizePercentage }} of {{ $labels.action }} requests fail on {{ $labels.instance }}, far more than on its peers",
    description: worstOf(REQUESTS.where(FAILED), NODE_AND_ACTION),
  },
  {
    name: "OutturnNodeSilent",
    severity: "critical",
    section: "node_silent",
    expr: duringIncident(silent, 'cause="node_silent"'),
    by: ["job", "instance"],
    hold: "2m",
    summary: "{{ $labels.job }}: {{ $labels.instance }} has stopped reporting",
    description: "It crashed, hangs or cannot reach the gateway. Its failures are not being seen.",
  },
  {
    name: "OutturnPluginRed",
    severity: "critical",
    section: "plugin_unhealthy",
    // Every plugin of a silent node is RED, and one alert for that is enough.
    expr: duringIncident(
      `${stateOf(HEALTH.where('job!="outturn-gateway"'), ["job", "instance", "plugin"])} == 2 unless on (job, instance) ${silent}`,
      'cause="plugin_unhealthy"',
    ),
    by: ["job", "instance", "plugin"],
    hold: "2m",
    summary: "{{ $labels.job }}: {{ $labels.plugin }} is RED on {{ $labels.instance }}",
    description: "The gateway's /api/health has the check's message.",
  },
];

const GATEWAY = ["instance", "replica"];
const SINK = [...GATEWAY, "sink"];
const NAME = "{{ $labels.instance }}{{ with $labels.replica }} ({{ . }}){{ end }}";
const replicas = (window: string): string =>
  `group by (replica) (last_over_time(${GATEWAYS.where('replica!=""')}[${window}]))`;

const PIPELINE: Alert[] = [
  {
    name: "OutturnSinkLagging",
    section: "sink_failing",
    severity: "warning",
    expr: `${aggregate("max", SINK, "outturn_sink_lag_seconds")} > 120`,
    by: SINK,
    hold: "3m",
    summary: `The sink {{ $labels.sink }} of gateway ${NAME} is {{ $value | humanizeDuration }} behind`,
    description: "Its records wait on the gateway's disk. The gateway's /api/sinks has the last error.",
  },
  {
    name: "OutturnSinkDropping",
    section: "sink_dropping",
    severity: "warning",
    expr: `${aggregate("sum", [...SINK, "reason"], `increase(outturn_sink_dropped_records_total[${RECENT}])`)} > 0`,
    by: [...SINK, "reason"],
    hold: "1m",
    summary: `The sink {{ $labels.sink }} of gateway ${NAME} has lost records: {{ $labels.reason }}`,
    description: "They will not be sent again. The gateway's log and /api/sinks say why.",
  },
  {
    name: "OutturnExportsRefused",
    section: "exports_refused",
    severity: "warning",
    expr: `${aggregate("sum", [...GATEWAY, "result"], `increase(${new Selector("outturn_gateway_exports_total", 'result!="accepted"')}[${RECENT}])`)} > 0`,
    by: [...GATEWAY, "result"],
    hold: "10m",
    summary: `Gateway ${NAME} keeps refusing exports, or parts of them: {{ $labels.result }}`,
    description: "Some senders' counts are missing or late. The gateway's log says why.",
  },
  {
    name: "OutturnGatewayAbsent",
    section: "gateway_absent",
    severity: "critical",
    expr: `absent_over_time(${GATEWAYS}[90s])`,
    by: [],
    hold: "1m",
    summary: "No gateway writes to Prometheus",
    description:
      "No other Outturn alert can be trusted. The gateway is down, or its /api/sinks says why it cannot write.",
  },
  {
    name: "OutturnReplicaAbsent",
    section: "replica_absent",
    severity: "warning",
    expr: `${replicas("1h")} unless ${replicas("90s")}`,
    by: ["replica"],
    hold: "3m",
    summary: "The gateway {{ $labels.replica }} of a pair has stopped writing to Prometheus",
    description: "The pair has no spare until it is back.",
  },
];

// Prometheus keeps a dead gateway's last values for five minutes, so only fresh samples are added up.
const served = aggregate("sum", ["group"], 'last_over_time(outturn_fleet_owned_partitions{state="serving"}[90s])');
const partitions = aggregate("max", ["group"], "last_over_time(outturn_fleet_partitions[90s])");

const FLEET: Alert[] = [
  {
    name: "OutturnFleetIncomplete",
    section: "fleet_incomplete",
    severity: "critical",
    expr: `${partitions} - ${served} > 0`,
    by: ["group"],
    hold: "2m",
    summary: "The fleet {{ $labels.group }} does not serve {{ $value }} of its partitions",
    description: "Their nodes' failures are not being seen. Kafka is away, or the gateways' logs say why.",
  },
  {
    name: "OutturnFleetLagging",
    section: "fleet_lagging",
    severity: "warning",
    expr: `${aggregate("max", ["topic"], "last_over_time(outturn_fleet_lag[90s])")} > 1000`,
    by: ["topic"],
    hold: "5m",
    summary: "{{ $value }} messages wait in a partition of {{ $labels.topic }}",
    description: "Counts are late, and are lost if Kafka's retention ends first. Add gateways.",
  },
];

/** An alert that fires at once has no ALERTS_FOR_STATE in its first evaluation. */
const NOW = '{{ else }}{{ query "vector(time())" | first | value | humanizeTimestamp }}';

const RUNBOOK = '{{ or $externalLabels.outturn_runbook "http://localhost:4318/runbook" }}';

/** An alert's start is when it fired. Prometheus keeps the earlier time at which its condition began in a series. */
function sinceOf({ name, by, hold }: Alert): string {
  const began = `max(${new Selector("ALERTS_FOR_STATE", `alertname="${name}"`, ...matchersOf(by))})`;
  return `{{ range ${queryOf(began, by)} }}{{ .Value | humanizeTimestamp }}${hold === "0s" ? NOW : ""}{{ end }}`;
}

function ruleOf(alert: Alert): object {
  const { name, expr, hold, severity, summary, description, section } = alert;
  return {
    alert: name,
    expr,
    for: hold,
    ...(severity && { labels: { severity } }),
    annotations: { summary, description, since: sinceOf(alert), runbook_url: `${RUNBOOK}#${section}` },
  };
}

export const rules = {
  groups: [
    { name: "outturn-incidents", rules: [ruleOf(INCIDENT)] },
    { name: "outturn-traffic", rules: TRAFFIC.map(ruleOf) },
    { name: "outturn-nodes", rules: [...RECORDS, ...NODES.map(ruleOf)] },
    { name: "outturn-pipeline", rules: PIPELINE.map(ruleOf) },
    { name: "outturn-fleet", rules: FLEET.map(ruleOf) },
  ],
};
