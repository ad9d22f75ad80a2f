import {
  causeEntry,
  describeCause,
  type FoldedCause,
  type Incident,
  type IncidentIdentity,
  MOST_INCIDENT_NAMES,
  OTHER,
} from "@outturn/model";
import type { Policy } from "./sign.ts";
import { presentIndicesOf, spreadOf } from "./spread.ts";
import { keyOf, type Ranking, ranked, type Track } from "./track.ts";

function namesOf(ranking: Ranking): string[] {
  return ranking.map(([name]) => name);
}

function named(value: string | null | undefined): string | undefined {
  return value === OTHER ? undefined : (value ?? undefined);
}

function wordsOf(track: Track): { summary: string; next: string } {
  const { cause, subject, atNode } = track;
  const names = presentIndicesOf(track).filter(named);
  const values = { subject: named(subject), node: named(atNode), index: names[0] };
  const { summary, next } = describeCause(cause, values);
  const namesAnIndex = summary !== describeCause(cause, { ...values, index: undefined }).summary;
  const others = `${names.length === MOST_INCIDENT_NAMES ? "many" : names.length - 1} more`;
  const more = namesAnIndex && names.length > 1 ? ` (and ${names.length === 2 ? names[1] : others})` : "";
  const isCrowd = atNode === OTHER || (cause === "node_silent" && atNode === null);
  return { summary: (isCrowd ? summary.replace(/^A node/, "More than one node") : summary) + more, next };
}

/** One entry for each cause, subject and node, however often it came and went. */
function foldedOf(root: Track, parts: readonly Track[]): FoldedCause[] {
  const byKey = new Map<string, FoldedCause>();
  for (const found of parts) {
    // What shows on another node is no fault of that node.
    const part = found.atNode === root.atNode ? found : { ...found, atNode: null };
    const { cause, subject, atNode, indices } = part;
    const count = part.count + (byKey.get(keyOf(part))?.count ?? 0);
    const { summary } = wordsOf(part);
    byKey.set(keyOf(part), { cause, subject, at_node: atNode, indices: namesOf(indices), count, summary });
  }
  return [...byKey.values()].slice(0, MOST_INCIDENT_NAMES);
}

export function identityOf(track: Track, parts: readonly Track[]): IncidentIdentity {
  const critical = track.told?.as.severity === "critical" || [track, ...parts].some((part) => part.critical);
  const { cause, subject, atNode } = track;
  return { cause, subject, at_node: atNode, severity: critical ? "critical" : "warning" };
}

/** An announced track as the API shows it. `parts` are those that it explains or has explained. */
export function incidentOf(
  cluster: string,
  track: Track,
  told: NonNullable<Track["told"]>,
  parts: readonly Track[],
  policy: Policy,
): Incident {
  const all = [track, ...parts];
  const names = (key: "indices" | "via" | "clients"): string[] => namesOf(ranked(all.flatMap((part) => part[key])));
  const isPresent = (part: Track): boolean => part.lastSign >= track.lastSign - policy.closeAfterMs / 2;
  const red = parts.findLast((part) => part.cause === "cluster_red" && isPresent(part));
  const { summary, next } = wordsOf(track);
  const count = all.reduce((sum, part) => sum + part.count, 0);
  // The parts fail among the same attempts.
  const attempts = Math.max(...all.map((part) => part.attempts));
  const redIndices = all.flatMap((part) => (part.cause === "cluster_red" ? namesOf(part.indices) : []));
  const spread = spreadOf(all);
  return {
    id: told.id,
    state: "open",
    severity: told.as.severity,
    cluster,
    cause: track.cause,
    subject: track.subject,
    at_node: track.atNode,
    indices: [...new Set([...redIndices, ...names("indices")])].slice(0, MOST_INCIDENT_NAMES),
    via: names("via"),
    clients: names("clients"),
    since: new Date(told.since).toISOString(),
    until: null,
    count,
    share: count > 0 && attempts > 0 ? Number(Math.min(1, count / attempts).toPrecision(3)) : null,
    summary: red ? `${summary}, and ${wordsOf(red).summary.replace(/^T/, "t")}` : summary,
    next,
    detail: track.detail,
    runbook: `${policy.runbookUrl}#${causeEntry(track.cause) ? track.cause : "other"}`,
    folded: foldedOf(track, parts),
    ...(spread.length > 0 && { spread }),
  };
}

/** `no_cluster_manager` first, then by severity, then the newest first. Never by count. */
export function gravestFirst(a: Incident, b: Incident): number {
  const rankOf = ({ state, cause, severity }: Incident): number =>
    state === "closed" ? 3 : cause === "no_cluster_manager" ? 0 : severity === "critical" ? 1 : 2;
  const timeOf = ({ since, until }: Incident): number => Date.parse(until ?? since);
  return rankOf(a) - rankOf(b) || timeOf(b) - timeOf(a) || (a.id < b.id ? -1 : 1);
}
