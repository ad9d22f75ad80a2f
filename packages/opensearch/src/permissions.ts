// Finds out what the probe user may not do, by sending one harmless request for each permission.
import { messageOf } from "@outturn/model";
import type { Finding } from "@outturn/runtime/findings";
import { type JsonClient, type JsonReply, membersOf, textOf } from "./health/json-client.ts";

interface Need {
  readonly permission: string;
  readonly target: string;
  readonly body?: object;
  /** What is missing without it. */
  readonly purpose: string;
}

/** No index has this name, so 404 is the answer of a node that allows the request. */
const ABSENT = "outturn-validate";
const PLUGINS = "/_nodes/_local/plugins?filter_path=nodes.*.plugins.name";

function engineNeeds(pressure: boolean): Need[] {
  const aliases = "the index behind an alias";
  const needs = [
    {
      permission: "cluster:monitor/health",
      target: "/_cluster/health?local=true&filter_path=status",
      purpose: "health checks and the cluster's colour",
    },
    { permission: "cluster:monitor/nodes/info", target: PLUGINS, purpose: "the health checks of plugins" },
    {
      permission: "cluster:monitor/state",
      target: "/_cluster/state/nodes?local=true&filter_path=nodes.*.name",
      purpose: `the names of the manager and of nodes at fault${pressure ? ", and indexing pressure by shard" : ""}`,
    },
    { permission: "indices:admin/resolve/index", target: `/_resolve/index/${ABSENT}`, purpose: aliases },
    { permission: "indices:admin/aliases/get", target: `/_alias/${ABSENT}`, purpose: aliases },
  ];
  const stats = {
    permission: "cluster:monitor/nodes/stats",
    target: "/_nodes/_local/stats/indexing_pressure",
    purpose: "the engine's own figures of indexing pressure",
  };
  return pressure ? [...needs, stats] : needs;
}

const SEARCH = { query: { match_all: {} }, size: 0 };
const ANALYTICS_NEEDS = [
  { action: "detector/search", path: "detectors/_search", body: SEARCH },
  { action: "rule/search", path: "rules/_search?pre_packaged=false", body: SEARCH },
  { action: "logtype/search", path: "logtype/_search", body: SEARCH },
  { action: "alerts/get", path: `alerts?detector_id=${ABSENT}&size=1` },
].map(
  ({ action, path, body }): Need => ({
    permission: `cluster:admin/opensearch/securityanalytics/${action}`,
    target: `/_plugins/_security_analytics/${path}`,
    ...(body && { body }),
    purpose: "the stats of Security Analytics",
  }),
);

/**
 * The Security plugin says "no permissions for [a, b] and User […]", with an empty list at times, and Elasticsearch
 * "action [a] is unauthorized". Their word counts, since one request may need a further action.
 */
function permissionsNamedIn({ json }: JsonReply): string[] {
  const reason = textOf(membersOf(membersOf(json).error).reason) ?? "";
  const list = /(?:no permissions for|action) \[((?:[^[\]]|\[\w+\])*)\]/.exec(reason)?.[1] ?? "";
  return list.split(", ").filter((name) => /^(cluster|indices):\S{1,200}$/.test(name));
}

function lacking(permission: string, { purpose }: Need): string {
  const place = permission.startsWith("indices:") ? "allowed_actions, for the index pattern *" : "cluster_permissions";
  return `the probe user lacks it, and it is needed for ${purpose}. Add it to the role's ${place}`;
}

/** Asks one question at a time, and no more after a 401, which counts toward a lock-out of this host's address. */
export async function checkPermissions(ask: JsonClient, { pressure }: { pressure: boolean }): Promise<Finding[]> {
  const findings: Finding[] = [];
  const held: string[] = [];
  const warn = (subject: string, message: string): void => void findings.push({ level: "warn", subject, message });
  const needs = engineNeeds(pressure);
  for (const need of needs) {
    const { permission, target, body } = need;
    const request = `${body ? "POST" : "GET"} ${target.split("?")[0]}`;
    const reply = await ask(target, body ? { method: "POST", body } : {}).catch(messageOf);
    if (typeof reply === "string" || reply.status === 401) {
      const cause = typeof reply === "string" ? `got no answer (${reply})` : "answered 401";
      warn("permissions", `${request} ${cause}, so ${permission} and the rest are not checked. See the node's log`);
      break;
    }
    if (reply.status === 403) {
      const named = permissionsNamedIn(reply);
      for (const one of named.length > 0 ? named : [permission]) warn(`permission ${one}`, lacking(one, need));
    } else if (reply.status === 200 || (reply.status === 404 && target.includes(ABSENT))) held.push(permission);
    else
      warn(
        `permission ${permission}`,
        `${request} answered ${reply.status}, so ${need.purpose} may be missing. See the node's log`,
      );
    if (target === PLUGINS && JSON.stringify(reply.json)?.includes('"opensearch-security-analytics"'))
      needs.push(...ANALYTICS_NEEDS);
  }
  return held.length > 0 ? [{ level: "ok", subject: "permissions", message: held.join(", ") }, ...findings] : findings;
}
