import type { CheckReply, HealthMonitor } from "@outturn/instrumentation";
import type { CheckType } from "@outturn/model";
import { askEndpoint, endpointVerdict, healthIn } from "./endpoint.ts";
import {
  type JsonClient,
  type JsonReply,
  listOf,
  membersOf,
  noReply,
  singleFlight,
  textOf,
  unexpectedReply,
} from "./json-client.ts";

/** Dashboards has about sixty. */
const MOST_PARTS = 200;

export interface HealthTarget {
  readonly id: string;
  readonly deep: boolean;
  /** Sends requests relative to the service's base URL. */
  readonly ask: JsonClient;
}

function verdictOfState(json: unknown, version: string | undefined): CheckReply {
  const { state, message, title } = membersOf(json);
  const description = textOf(message) ?? textOf(title) ?? "";
  const common = { description, version, customMessage: { evidence: ["/api/status"] } };
  if (state === "green") return common;
  if (state === "yellow") return { ...common, trouble: description || "It reports yellow." };
  return { ...common, message: state === "uninitialized" ? "Initializing" : "Error" };
}

/** What `/api/status` of OpenSearch Dashboards says, by the suffix of each id. Undefined for any other reply. */
function dashboardsIn(reply: JsonReply): Map<string, CheckReply> | undefined {
  const { status, version } = membersOf(reply.json);
  const { overall, statuses } = membersOf(status);
  if (!Array.isArray(statuses) || (reply.status >= 300 && reply.status < 400)) return undefined;
  const parts = new Map([["", verdictOfState(overall, textOf(membersOf(version).number))]]);
  for (const one of listOf(statuses).slice(0, MOST_PARTS)) {
    // Such as `plugin:charts@2.19.0` and `core:savedObjects@2.19.0`.
    const [name = "", own] = (textOf(membersOf(one).id) ?? "").replace(/^plugin:/, "").split("@");
    if (name) parts.set(`:${name.replace(/[^\w.:-]/g, "_").slice(0, 64)}`, verdictOfState(one, own));
  }
  return parts;
}

/** Checks a configured service by its health endpoints, or as Dashboards with an entry for each of its plugins. */
export function watchTarget(
  monitor: HealthMonitor,
  { id, deep, ask }: HealthTarget,
  complain: (fault: unknown) => void,
): void {
  const status = singleFlight(() => ask("/api/status"));
  const known = new Set([""]);
  let kind: "endpoints" | "dashboards" | undefined;

  function part(suffix: string, reply: JsonReply): CheckReply {
    const parts = dashboardsIn(reply);
    if (!parts) return unexpectedReply("/api/status", reply);
    for (const found of parts.keys()) {
      if (known.has(found) || known.size > MOST_PARTS) continue;
      known.add(found);
      try {
        monitor.add(id + found, { deep, check: () => status().then((next) => part(found, next), noReply) });
      } catch (error) {
        complain(error);
      }
    }
    return parts.get(suffix) ?? { message: "Error", description: "/api/status no longer lists it." };
  }

  async function check(type: CheckType): Promise<CheckReply> {
    if (kind === "dashboards") return part("", await status());
    const reply = await askEndpoint(ask, "/api/health", id, type);
    if (healthIn(reply)) kind = "endpoints";
    // Dashboards answers an unknown path with 404, or with 400 if it is a POST.
    if (kind !== undefined || (reply.status !== 404 && reply.status !== 400)) return endpointVerdict(reply);
    const second = await status();
    if (!dashboardsIn(second))
      return second.status === 404 ? endpointVerdict(reply) : unexpectedReply("/api/status", second);
    kind = "dashboards";
    return part("", second);
  }

  monitor.add(id, { deep, check: ({ type }) => check(type).catch(noReply) });
}
