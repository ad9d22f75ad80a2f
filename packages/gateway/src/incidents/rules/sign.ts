import { type Attributes, wildcard } from "@outturn/model";
import type { HealthSettings } from "../../settings/health.ts";
import type { IncidentsSettings } from "../../settings/incidents.ts";

/** When an evaluation takes place. */
export interface Moment {
  /** The time for which the rules have been watching. It stands still while no gateway runs. Waits go by it. */
  readonly watched: number;
  /** How far `watched` has advanced since the last evaluation. */
  readonly stepMs: number;
  /** The store's timeline, which goes on through a stop but not through a step of the clock. Days go by it. */
  readonly time: number;
  /** Only for showing. */
  readonly date: number;
  /** False while a part of a fleet is missing or behind, so that nothing follows from what is absent. */
  readonly whole: boolean;
}

/** The settings, as the rules use them. */
export interface Policy {
  readonly closeAfterMs: number;
  readonly steadyForMs: number;
  /** By this long after a health result, the next has arrived. */
  readonly nextCheckMs: number;
  readonly runbookUrl: string;
  isIgnored(sign: Pick<Sign, "cause" | "subject" | "index" | "client">): boolean;
}

/** One piece of evidence for an incident, in one evaluation. */
export interface Sign {
  readonly cause: string;
  readonly subject?: string | undefined;
  readonly atNode?: string | undefined;
  readonly index?: string | undefined;
  readonly client?: string | undefined;
  readonly via?: string | undefined;
  /** The failures that it stands for. A state, such as a node that is down, has none. */
  readonly count?: number | undefined;
  readonly scope?: string | undefined;
  /** How much it does towards opening an incident, which takes 1. With 0 it is only counted in one that exists. */
  readonly weight: number;
  /** What it is, if it may come now and then by chance. A `mistake` is a client's, and loses no document. */
  readonly stray?: "mistake" | "failure" | undefined;
  /** It opens an incident only once it has been given in every evaluation for this long. */
  readonly holdMs?: number | undefined;
  /** How long ago it began, if that was before this evaluation. */
  readonly ageMs?: number | undefined;
  readonly critical?: boolean | undefined;
  /** The server failed, and the client did no wrong. */
  readonly serverSide?: boolean | undefined;
  readonly detail?: string | undefined;
}

export function policyOf(
  { ignore, closeAfter, steadyFor, runbookUrl }: IncidentsSettings,
  health: HealthSettings,
): Policy {
  const entries = ignore.map((entry) =>
    Object.entries(entry).map(([key, pattern = "*"]) => ({ key, fits: wildcard(pattern) })),
  );
  const isIgnored = (sign: Partial<Attributes>): boolean =>
    entries.some((entry) => entry.every(({ key, fits }) => sign[key] !== undefined && fits(String(sign[key]))));
  const nextCheckMs = (health.triggerIntervalSeconds + 2 * health.requestTimeOutSeconds) * 1000;
  return { closeAfterMs: closeAfter, steadyForMs: steadyFor, nextCheckMs, runbookUrl, isIgnored };
}

/** What is left of a sum after `elapsedMs`, if it forgets with this time constant. */
export function decay(elapsedMs: number, constantMs: number): number {
  return Math.exp(-elapsedMs / constantMs);
}

export function percent(share: number): string {
  return `${Number((share * 100).toPrecision(2))}%`;
}
