import { type Incident, printable } from "@outturn/model";

const NAMES_SHOWN = 5;

function listOf(label: string, names: readonly string[]): string[] {
  const more = names.length > NAMES_SHOWN ? " and more" : "";
  return names.length > 0 ? [`${label}: ${names.slice(0, NAMES_SHOWN).join(", ")}${more}`] : [];
}

function percentOf(share: number): string {
  return share < 0.001 ? "under 0.1%" : `${Number((100 * share).toFixed(1))}%`;
}

function timeOf(iso: string): string {
  return `${iso.slice(0, 10)} ${iso.slice(11, 19)} UTC`;
}

export function headlineOf({ cluster, summary }: Incident): string {
  return printable(`${cluster}: ${summary}`);
}

/** What a person needs beside the headline, as lines of plain text. No name can begin a line of its own. */
export function factsOf(incident: Incident): string[] {
  const { since, until, count, share, detail, at_node, folded } = incident;
  return [
    ...listOf("Spread to", incident.spread ?? []),
    until === null ? `Since ${timeOf(since)}` : `From ${timeOf(since)} to ${timeOf(until)}`,
    ...(until === null ? [`Next: ${incident.next}`] : []),
    ...(count > 0 ? [`Failed: ${count}${share === null ? "" : ` (${percentOf(share)})`}`] : []),
    ...(detail === null ? [] : [detail]),
    ...listOf("On", at_node === null ? [] : [at_node]),
    ...listOf("Via", incident.via),
    ...listOf("Indices", incident.indices),
    ...listOf("Clients", incident.clients),
    ...listOf("It also explains", [...new Set(folded.map(({ cause }) => cause))]),
  ].map(printable);
}

/** A notice is read away from the gateway, so a path on it gets its address. */
export function withWholeLink(incident: Incident, gatewayUrl: string | undefined): Incident {
  return incident.runbook.startsWith("/") ? { ...incident, runbook: (gatewayUrl ?? "") + incident.runbook } : incident;
}
