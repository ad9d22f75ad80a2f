// Notices of incidents as the outbox hands them to a sink, and what receivers make of them.
import { onTestFinished } from "vitest";
import { startAlertmanager } from "../servers/index.js";
import { startReceiver } from "./sinks.ts";

let batches = 0;

/** `changes` replace keys of the incident, and `more` keys of the record. */
export function noticeOf(notice, changes = {}, more = {}) {
  const time = more.time ?? new Date().toISOString();
  const incident = {
    id: "a1",
    state: notice === "closed" ? "closed" : "open",
    severity: "warning",
    cluster: "prod",
    cause: "queue_full",
    subject: "write",
    at_node: "n3",
    indices: ["orders"],
    via: ["n1", "n2"],
    clients: ["Filebeat"],
    since: new Date(Date.parse(time) - 60_000).toISOString(),
    until: notice === "closed" ? time : null,
    count: 776,
    share: 0.41,
    summary: "The write queue of n3 is full",
    next: "GET _cat/thread_pool/write?v",
    detail: null,
    runbook: "http://g/runbook#queue_full",
    folded: [],
    ...changes,
  };
  const { cluster, at_node, cause, severity } = incident;
  const common = { metric: "outturn.incidents", cluster, node: at_node ?? "", attributes: { cause, severity } };
  return { type: "incident", ...common, time, notice, incident, ...more };
}

export function batchOf(notices) {
  const [id, time] = [`store:${++batches}`, new Date().toISOString()];
  const incidents = notices.map((notice, position) => ({ v: 1, id: `${id}:i${position}`, ...notice }));
  return { id, time, since: time, records: [], metrics: {}, nodes: [], sums: [], ended: [], incidents };
}

/** The notices that a webhook's receiver has taken, repeats included. */
export function noticesAt({ requests }) {
  return requests.filter(({ status }) => status === 200).flatMap(({ body }) => JSON.parse(body).incidents);
}

/** A real Alertmanager that notifies at once. `told()` lists what it has told its receiver. */
export async function startWatchedAlertmanager() {
  const { url, requests } = await startReceiver();
  const route = { receiver: "test", group_by: ["..."], group_wait: "100ms", group_interval: "1s" };
  const server = await startAlertmanager({
    config: { route, receivers: [{ name: "test", webhook_configs: [{ url }] }] },
  });
  onTestFinished(() => server.close());
  const alerts = () => requests.flatMap(({ body }) => JSON.parse(body).alerts);
  const told = () => alerts().map(({ status, labels }) => `${status} ${labels.severity} ${labels.cause}`);
  return Object.assign(server, { told });
}
