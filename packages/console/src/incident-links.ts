import { type FoldedCause, INCIDENT_CAUSES, type Incident } from "@outturn/model";
import { linkTo, type ViewChange, windowOver } from "./view.ts";

type Part = Pick<FoldedCause, "cause" | "subject" | "at_node" | "indices">;

/** A cause that no reply shows has no failures of its own, so it leads to the page that has its evidence. */
function evidenceOf({ cause, subject, at_node, indices }: Part): ViewChange {
  const node = at_node ?? undefined;
  switch (cause) {
    case "plugin_unhealthy":
      return { page: "health", node, plugin: subject ?? undefined };
    case "sink_failing":
      return { page: "sinks" };
    case "node_silent":
    case "node_differs":
    case "unobserved_traffic":
      return { page: "nodes" };
    case "slow":
    case "traffic_stopped":
      return { page: "overview", index: indices[0] };
  }
  if (Object.hasOwn(INCIDENT_CAUSES, cause)) return { page: "causes" };
  return { page: "causes", cause, subject: subject ?? undefined, at_node: node };
}

/** The link to the counts behind an incident or one of its parts, in a window that reaches back to the onset. */
export function countsLink({ cluster, since }: Incident, part: Part, now: number): string {
  const window = windowOver(now - Date.parse(since));
  return linkTo({ page: "causes", window, filters: { cluster } }, evidenceOf(part));
}

/** A path is on the gateway, which may be under a proxy's prefix. Whatever is no web address becomes a path too. */
export function runbookLink({ runbook }: Incident): string {
  return /^https?:\/\//.test(runbook) ? runbook : `./${runbook.replace(/^\/+/, "")}`;
}
