// Incidents as the gateway's API and its records show them. Times are ISO 8601, and absent values are null.
import type { Severity } from "./causes/catalogue.ts";

/** A lesser incident that follows from a graver one, and is shown as a part of it. */
export interface FoldedCause {
  readonly cause: string;
  readonly subject: string | null;
  readonly at_node: string | null;
  readonly indices: readonly string[];
  readonly count: number;
  readonly summary: string;
}

/** One thing that needs a person. Names in it come from traffic: show them as text. */
export interface Incident {
  readonly id: string;
  readonly state: "open" | "closed";
  /** It only ever rises. */
  readonly severity: Severity;
  readonly cluster: string;
  /** A name from the catalogue, or a service's own. It may change to a graver one that explains it, as may the next two. */
  readonly cause: string;
  readonly subject: string | null;
  /** The node at fault. */
  readonly at_node: string | null;
  /** The most affected first, and at most `MOST_INCIDENT_NAMES`, as are `via` and `clients`. */
  readonly indices: readonly string[];
  /** The nodes that coordinated the failed requests. They are not at fault. */
  readonly via: readonly string[];
  readonly clients: readonly string[];
  readonly since: string;
  /** The time of its last sign, once it is closed. */
  readonly until: string | null;
  /** The requests and items that failed since the onset, those of `folded` included. */
  readonly count: number;
  /** The part of all like requests or items that failed since the onset, from 0 to 1. */
  readonly share: number | null;
  /** One sentence with no full stop. */
  readonly summary: string;
  readonly next: string;
  /** A figure or a message that backs the summary, such as "1.2 s a request, against 8 ms before". */
  readonly detail: string | null;
  /** The link to its section of the runbook. */
  readonly runbook: string;
  readonly folded: readonly FoldedCause[];
  /** The indices or clients that joined it well after its onset, the newest first. Absent if there are none. */
  readonly spread?: readonly string[];
}

/** The parts of an incident whose change is a notice. */
export type IncidentIdentity = Pick<Incident, "cause" | "subject" | "at_node" | "severity">;

export const MOST_INCIDENT_NAMES = 20;

/** Failures that healthy applications cause all day, or that `incidents.ignore` matches. */
export interface UsualFailure {
  readonly cluster: string;
  readonly cause: string;
  readonly indices: readonly string[];
  readonly per_second: number;
}

/** How many of a cluster's nodes the gateway hears. */
export interface WatchedCluster {
  readonly cluster: string;
  readonly live: number;
  readonly silent: number;
  readonly left: number;
}

/**
 * `GET /api/incidents`, the gravest first. An empty list means that nothing is failing only if `clusters` has a live
 * node and the answer is not `incomplete`. With a `?cluster=` that the gateway does not know, `clusters` is empty.
 */
export interface IncidentsResponse {
  readonly incidents: readonly Incident[];
  readonly usual: readonly UsualFailure[];
  readonly clusters: readonly WatchedCluster[];
  /** There are more closed incidents than one answer holds. The oldest are left out. */
  readonly truncated?: true | undefined;
}

/** Why an incident is sent to a sink. Only a sink with `repeatsIncidents` gets `ongoing`, once a minute. */
export type IncidentNotice = "opened" | "graver" | "closed" | "ongoing";
