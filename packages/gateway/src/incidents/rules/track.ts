// A track gathers the signs of one cause, subject and node. It becomes an incident once they weigh enough, unless a
// graver track explains it.
import { causeEntry, type IncidentIdentity, MOST_INCIDENT_NAMES, OTHER } from "@outturn/model";
import { HOUR, SECOND } from "../../time/units.ts";
import { isWriteScope } from "../observation.ts";
import { LEAST_FAILURES, LEAST_MISTAKES, opensAtOnce } from "./failures.ts";
import { decay, type Moment, type Policy, type Sign } from "./sign.ts";
import { type Member, noteMembers, type SpreadNotices } from "./spread.ts";

/** Further subjects and nodes of a cause share one track. So do a service's own causes beyond this many tracks. */
const MOST_TRACKS_OF_A_CAUSE = 20;
const MOST_SCOPES = 50;
const MOST_ENDED_PARTS = 40;
/** For this long after an incident has closed, stray failures do not bring it back. */
const DAMPED_FOR_MS = HOUR;
const MOST_DAMPED = 1000;
/** Stray failures open an incident if three come within this time, or if this many come with no long pause. */
const BURST_MS = 15 * SECOND;
const LEAST_STRAYS = { mistakes: LEAST_MISTAKES, damped: 20 };

/** Names with their counts, the highest first. */
export type Ranking = [name: string, count: number][];

/** Its keys are part of the store format. Times are watched time, but for the two dates. */
export interface Track {
  readonly cause: string;
  readonly subject: string | null;
  readonly atNode: string | null;
  readonly start: number;
  readonly firstSign: number;
  lastSign: number;
  readonly sinceDate: number;
  lastDate: number;
  /** The weight that it still lacks. */
  lacks: number;
  /** It began soon after an incident of its key closed, and has lost no document of another index. */
  damped?: boolean | undefined;
  /** The times of its latest stray failures, while it is not ready. */
  strays?: number[] | undefined;
  ready: boolean;
  critical: boolean;
  serverSide: boolean;
  detail: string | null;
  count: number;
  /** The like attempts up to its last sign, and those since. */
  attempts: number;
  attemptsSince: number;
  /** For each scope, the failures and the attempts of late. */
  scopes: [scope: string, failed: number, attempts: number][];
  indices: Ranking;
  via: Ranking;
  clients: Ranking;
  members?: Member[] | undefined;
  /** The key of the track that explains it. */
  parent?: string | undefined;
  /** The tracks that it explained, and that have ended. */
  ended?: Track[] | undefined;
  /** What the sinks have been told of it. */
  told?: Told | undefined;
}

interface Told {
  readonly id: string;
  readonly as: IncidentIdentity;
  readonly earlier?: readonly IncidentIdentity[] | undefined;
  readonly at: number;
  readonly since: number;
  readonly spread?: SpreadNotices | undefined;
}

export interface TracksState {
  readonly tracks: Map<string, Track>;
  /** When the incident of each key closed, and under `keyAt` when it did for each index that lost documents. */
  readonly closedAt: Map<string, number>;
}

type Identity = Pick<Track, "cause" | "subject" | "atNode">;

export function keyOf({ cause, subject, atNode }: Identity): string {
  return `${cause}\0${subject ?? ""}\0${atNode ?? ""}`;
}

function keyAt(identity: Identity, index: string): string {
  return `${keyOf(identity)}\0${index}`;
}

export function noteClosed({ closedAt }: TracksState, track: Track, watched: number): void {
  const indices = opensAtOnce(track.cause) ? track.indices : [];
  for (const key of [keyOf(track), ...indices.map(([index]) => keyAt(track, index))]) closedAt.set(key, watched);
}

/** Whoever was told of one index's lost documents knows nothing of another's. */
function losesElsewhere({ closedAt }: TracksState, track: Track, signs: readonly Sign[]): boolean {
  return opensAtOnce(track.cause) && signs.some(({ index }) => index && !closedAt.has(keyAt(track, index)));
}

export function ranked(counts: Iterable<readonly [string, number]>): Ranking {
  const sums = new Map<string, number>();
  for (const [name, count] of counts) sums.set(name, (sums.get(name) ?? 0) + count);
  return [...sums].sort(([a, x], [b, y]) => y - x || (a < b ? -1 : 1)).slice(0, MOST_INCIDENT_NAMES);
}

function rankedWith(known: Ranking, signs: readonly Sign[], key: "index" | "via" | "client"): Ranking {
  const counts: Ranking = [...known];
  for (const sign of signs) {
    const name = sign[key];
    if (name !== undefined) counts.push([name, sign.count ?? 0]);
  }
  return ranked(counts);
}

/** Groups signs by their tracks' keys, within the limits. */
function grouped({ tracks }: TracksState, signs: readonly Sign[]): Map<string, [Identity, Sign[]]> {
  const familyOf = (cause: string): string => (causeEntry(cause) ? cause : "");
  const held = new Map<string, number>();
  const hold = (family: string): unknown => held.set(family, (held.get(family) ?? 0) + 1);
  for (const { cause } of tracks.values()) hold(familyOf(cause));
  const groups = new Map<string, [Identity, Sign[]]>();
  for (const sign of signs) {
    let identity: Identity = { cause: sign.cause, subject: sign.subject ?? null, atNode: sign.atNode ?? null };
    let key = keyOf(identity);
    if (!groups.has(key) && !tracks.has(key)) {
      if (sign.weight === 0) continue;
      const family = familyOf(sign.cause);
      if ((held.get(family) ?? 0) < MOST_TRACKS_OF_A_CAUSE) hold(family);
      else {
        identity = { cause: family || "other", subject: identity.subject && OTHER, atNode: identity.atNode && OTHER };
        key = keyOf(identity);
      }
    }
    const group = groups.get(key);
    if (group) group[1].push(sign);
    else groups.set(key, [identity, [sign]]);
  }
  return groups;
}

function newTrack(identity: Identity, signs: readonly Sign[], damped: boolean, { watched, date }: Moment): Track {
  const ageMs = signs.reduce((oldest, sign) => Math.max(oldest, sign.ageMs ?? 0), 0);
  return {
    ...identity,
    start: watched - ageMs,
    firstSign: watched,
    lastSign: watched,
    sinceDate: date - ageMs,
    lastDate: date,
    lacks: 1,
    damped,
    ready: false,
    critical: causeEntry(identity.cause)?.severity === "critical",
    serverSide: false,
    detail: null,
    count: 0,
    attempts: 0,
    attemptsSince: 0,
    scopes: [],
    indices: [],
    via: [],
    clients: [],
  };
}

function addShares(track: Track, signs: readonly Sign[], attempts: ReadonlyMap<string, number>, kept: number): void {
  const failed = new Map<string, number>();
  for (const { scope, count = 0 } of signs)
    if (scope !== undefined) failed.set(scope, (failed.get(scope) ?? 0) + count);
  const known = new Set(track.scopes.map(([scope]) => scope));
  for (const [scope, count] of failed) {
    track.count += count;
    if (known.has(scope)) continue;
    if (track.scopes.length < MOST_SCOPES) track.scopes.push([scope, 0, 0]);
    else track.attemptsSince += attempts.get(scope) ?? 0;
  }
  for (const recent of track.scopes) {
    const [scope] = recent;
    track.attemptsSince += attempts.get(scope) ?? 0;
    recent[1] = recent[1] * kept + (failed.get(scope) ?? 0);
    recent[2] = recent[2] * kept + (attempts.get(scope) ?? 0);
  }
  if (failed.size === 0) return;
  track.attempts += track.attemptsSince;
  track.attemptsSince = 0;
  // One bad bulk among good ones is not enough: it takes more than one interval, and more than a few documents.
  const refusesMost = ([scope, lost, tried]: Track["scopes"][number]): boolean => {
    const lasts = lost > (failed.get(scope) ?? lost);
    return isWriteScope(scope) && lost >= 2 * LEAST_FAILURES && (lasts ? lost > tried / 2 : lost >= tried);
  };
  if (!causeEntry(track.cause)?.usual) track.critical ||= track.scopes.some(refusesMost);
}

/** The weight of a sign, less what chance would explain. */
function weightIn(track: Track, { weight, stray }: Sign, watched: number): number {
  if (track.ready || stray === undefined) return weight;
  const failures = Math.round(opensAtOnce(track.cause) ? weight : weight * LEAST_FAILURES);
  const recent = (track.strays ?? []).filter((time) => watched - time <= BURST_MS);
  if (recent.length + failures >= LEAST_FAILURES) return 1;
  track.strays = recent.concat(Array.from({ length: failures }, () => watched));
  if (track.damped) return failures / LEAST_STRAYS.damped;
  return stray === "mistake" ? failures / LEAST_STRAYS.mistakes : weight;
}

function addSigns(track: Track, signs: readonly Sign[], { watched, date }: Moment): void {
  track.indices = rankedWith(track.indices, signs, "index");
  track.via = rankedWith(track.via, signs, "via");
  track.clients = rankedWith(track.clients, signs, "client");
  for (const sign of signs) {
    const { weight, holdMs = 0, critical, serverSide, detail } = sign;
    if (weight === 0) continue;
    track.lastSign = watched;
    track.lastDate = date;
    if (watched - track.firstSign >= holdMs) track.lacks = Math.max(0, track.lacks - weightIn(track, sign, watched));
    track.critical ||= critical === true;
    track.serverSide ||= serverSide === true;
    track.detail = detail ?? track.detail;
  }
  // Three thirds do not add up to exactly one.
  track.ready ||= track.lacks < 1e-9;
}

/** Keeps the counts of a part that ends or leaves, in one entry for each key. */
export function retire(root: Track, part: Track): void {
  const ended = root.ended ?? [];
  for (const one of [...(part.ended ?? []), part]) {
    const same = ended.findIndex((other) => keyOf(other) === keyOf(one));
    const [before] = same >= 0 ? ended.splice(same, 1) : ended.splice(MOST_ENDED_PARTS - 1);
    const sums = { count: one.count + (before?.count ?? 0), attempts: one.attempts + (before?.attempts ?? 0) };
    ended.push({ ...one, ...sums, scopes: [], members: undefined, ended: undefined });
  }
  root.ended = ended;
}

/** Adds an evaluation's signs to their tracks. */
export function advanceTracks(
  state: TracksState,
  signs: readonly Sign[],
  attempts: ReadonlyMap<string, number>,
  moment: Moment,
  policy: Policy,
): void {
  const { tracks, closedAt } = state;
  for (const [key, time] of closedAt) {
    if (moment.watched - time > DAMPED_FOR_MS || closedAt.size > MOST_DAMPED) closedAt.delete(key);
  }
  const groups = grouped(state, signs);
  for (const [key, [identity, own]] of groups) {
    if (!tracks.has(key)) tracks.set(key, newTrack(identity, own, closedAt.has(key), moment));
  }
  const kept = decay(moment.stepMs, policy.closeAfterMs / 3);
  for (const [key, track] of tracks) {
    const own = groups.get(key)?.[1] ?? [];
    addShares(track, own, attempts, kept);
    noteMembers(track, own, moment, policy);
    if (track.damped && losesElsewhere(state, track, own)) track.damped = false;
    if (own.length > 0) addSigns(track, own, moment);
    // A state that must hold starts over as soon as it is absent.
    else if (!track.ready && track.lacks >= 1 && track.count === 0) tracks.delete(key);
  }
}
