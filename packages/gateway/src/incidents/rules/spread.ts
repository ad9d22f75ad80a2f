// One cause is one incident, whatever its indices and clients. But a second writer that stops, or a second index that is
// blocked, is a fault of its own, and somebody must be told. So such a track remembers whom it has struck.
import { MOST_INCIDENT_NAMES, OTHER } from "@outturn/model";
import { HOUR, MINUTE } from "../../time/units.ts";
import { LEAST_FAILURES, LEAST_MISTAKES } from "./failures.ts";
import type { Moment, Policy, Sign } from "./sign.ts";

/** A full queue or a dead node strikes whichever index comes next, so that is no news. Nor is one more bad query. */
const OF_AN_INDEX: ReadonlySet<string> = new Set([
  "traffic_stopped",
  "slow",
  "cluster_red",
  "mapping_conflict",
  "unmapped_field",
  "field_limit",
  "malformed_document",
  "pipeline_failed",
  "script_failed",
  "index_blocked",
  "index_closed",
  "index_missing",
  "version_conflict",
  "document_missing",
]);
const OF_A_CLIENT: ReadonlySet<string> = new Set(["unauthenticated", "forbidden", "too_large"]);
/** Further ones are remembered as one. */
const MOST_MEMBERS = 100;
/** One that comes back within this time is no news. */
const REMEMBERED_MS = HOUR;
const RECOVERED_MS = 2 * MINUTE;
/** The pause between two notices of a spread doubles, so that a fault which creeps on is told ever more rarely. */
const PAUSE_MS = { first: 5 * MINUTE, longest: HOUR };
const UNTOLD = { lacks: 1, late: "untold" } as const;

/** An index or a client that a track has struck. Its keys are part of the store format. */
export interface Member {
  readonly name: string;
  lastSign: number;
  /** The weight that it still lacks to be news. */
  lacks: number;
  /** Absent if it belongs to the first fault. */
  late?: "untold" | "told" | undefined;
}

/** What this rule needs of a track. */
interface Struck {
  readonly cause: string;
  readonly start: number;
  readonly lastSign: number;
  readonly ready: boolean;
  readonly parent?: string | undefined;
  readonly indices: readonly (readonly [string, number])[];
  readonly clients: readonly (readonly [string, number])[];
  members?: Member[] | undefined;
}

/** How often an incident's spread has been told, and when last. Its keys are part of the store format. */
export interface SpreadNotices {
  readonly times: number;
  readonly at: number;
}

/** Call it in each evaluation, before the signs are added to the track's rankings. */
export function noteMembers(track: Struck, signs: readonly Sign[], { watched }: Moment, policy: Policy): void {
  const key = OF_AN_INDEX.has(track.cause) ? "index" : OF_A_CLIENT.has(track.cause) ? "client" : undefined;
  if (key === undefined) return;
  // A track that an older gateway stored has only its rankings.
  const known: Member[] =
    track.members ??
    (key === "index" ? track.indices : track.clients).map(([name]) => ({ name, lastSign: watched, lacks: 0 }));
  const isKept = ({ lastSign, lacks }: Member): boolean =>
    watched - lastSign < (lacks > 0 ? policy.closeAfterMs : REMEMBERED_MS);
  const members = new Map(known.filter(isKept).map((member) => [member.name, member]));
  // The consequences of a graver fault take longer to show on all whom they strike.
  const lateFrom = track.start + policy.closeAfterMs * (track.parent === undefined ? 1 : 2);
  for (const { [key]: given, weight, stray, ageMs = 0 } of signs) {
    if (given === undefined || weight === 0) continue;
    const name = members.has(given) || members.size < MOST_MEMBERS ? given : OTHER;
    const isLate = track.ready && watched - ageMs >= lateFrom;
    const member = members.get(name) ?? { name, lastSign: watched, lacks: 0, ...(isLate && UNTOLD) };
    const lacks = member.lacks - (stray === "mistake" ? (weight * LEAST_FAILURES) / LEAST_MISTAKES : weight);
    members.set(name, Object.assign(member, { lastSign: watched, lacks: lacks < 1e-9 ? 0 : lacks }));
  }
  track.members = [...members.values()];
}

/** Those that have joined these tracks, and that no notice has named. */
export function untoldOf(tracks: readonly Struck[]): Member[] {
  return tracks.flatMap(({ members = [] }) => members.filter(({ late, lacks }) => late === "untold" && lacks === 0));
}

export function mayTellSpread(before: SpreadNotices | undefined, watched: number): boolean {
  return !before || watched - before.at >= Math.min(PAUSE_MS.first * 2 ** (before.times - 1), PAUSE_MS.longest);
}

/** The names that have been told as an incident's spread, the newest first. */
export function spreadOf(tracks: readonly Struck[]): string[] {
  const told = tracks.flatMap(({ members = [] }) => members.filter(({ late }) => late === "told"));
  return [...new Set(told.map(({ name }) => name).reverse())].slice(0, MOST_INCIDENT_NAMES);
}

/** A track's indices, the most affected first, without those that had recovered by its last sign. */
export function presentIndicesOf({ cause, indices, members = [], lastSign }: Struck): string[] {
  const all = indices.map(([name]) => name);
  const present = members.filter((member) => lastSign - member.lastSign < RECOVERED_MS).map(({ name }) => name);
  if (!OF_AN_INDEX.has(cause) || present.length === 0) return all;
  return [...new Set([...all.filter((name) => present.includes(name)), ...present])].slice(0, MOST_INCIDENT_NAMES);
}
