// When a track is announced as an incident, and when that closes.
import { hash } from "node:crypto";
import type { Incident, IncidentIdentity, IncidentNotice } from "@outturn/model";
import { MINUTE } from "../../time/units.ts";
import { identityOf, incidentOf } from "./show.ts";
import type { Moment, Policy } from "./sign.ts";
import { mayTellSpread, untoldOf } from "./spread.ts";
import { keyOf, noteClosed, retire, type Track, type TracksState } from "./track.ts";

const REPEAT_MS = MINUTE;
const MOST_EARLIER = 10;

export interface Notice {
  readonly notice: IncidentNotice;
  readonly incident: Incident;
  readonly previous?: IncidentIdentity | undefined;
  readonly earlier?: readonly IncidentIdentity[] | undefined;
}

/** Each root with the live tracks that it explains. */
function familiesOf({ tracks }: TracksState): Map<Track, Track[]> {
  const families = new Map<Track, Track[]>();
  for (const track of tracks.values()) if (track.ready && track.parent === undefined) families.set(track, []);
  for (const track of tracks.values()) {
    const parent = tracks.get(track.parent ?? "");
    if (parent) families.get(parent)?.push(track);
  }
  return families;
}

function partsOf(root: Track, live: readonly Track[]): Track[] {
  return [root, ...live].flatMap(({ ended = [] }) => ended).concat(live);
}

function closedAs(incident: Incident, lastDate: number, earlier: Notice["earlier"]): Notice {
  // The date may have been set back since it opened.
  const until = new Date(Math.max(lastDate, Date.parse(incident.since))).toISOString();
  return { notice: "closed", incident: { ...incident, state: "closed", until }, earlier };
}

/** A root takes over the incident of the first part that was announced before it, so that one fault keeps one id. */
function absorb(cluster: string, root: Track, live: readonly Track[], moment: Moment, policy: Policy): Notice[] {
  return live
    .toSorted((a, b) => a.start - b.start)
    .flatMap((part) => {
      const { told } = part;
      part.told = undefined;
      if (!told) return [];
      if (root.told) {
        const detail = `It follows from the incident ${root.told.id}`;
        return closedAs({ ...incidentOf(cluster, part, told, [], policy), detail }, moment.date, told.earlier);
      }
      root.told = told;
      return [];
    });
}

function announce(cluster: string, root: Track, parts: readonly Track[], moment: Moment, policy: Policy): Notice[] {
  const before = root.told;
  const as = identityOf(root, parts);
  const isSame = before !== undefined && JSON.stringify(before.as) === JSON.stringify(as);
  const untold = untoldOf([root, ...parts]);
  const hasSpread = isSame && untold.length > 0 && mayTellSpread(before.spread, moment.watched);
  if (isSame && !hasSpread && moment.watched - before.at < REPEAT_MS) return [];
  if (!isSame || hasSpread) for (const member of untold) member.late = before ? "told" : undefined;
  const spread = hasSpread ? { times: (before.spread?.times ?? 0) + 1, at: moment.watched } : before?.spread;
  const id = before?.id ?? hash("sha256", JSON.stringify([cluster, keyOf(root), moment.time])).slice(0, 16);
  const since = before?.since ?? Math.min(root.sinceDate, ...parts.map(({ sinceDate }) => sinceDate));
  const earlier = before && !isSame ? [...(before.earlier ?? []), before.as].slice(0, MOST_EARLIER) : before?.earlier;
  root.told = { id, as, earlier, at: moment.watched, since, spread };
  const incident = incidentOf(cluster, root, root.told, parts, policy);
  if (!before) return [{ notice: "opened", incident }];
  if (!isSame) return [{ notice: "graver", incident, previous: before.as, earlier }];
  return [{ notice: hasSpread ? "graver" : "ongoing", incident, earlier }];
}

/** Ends the tracks that have gone quiet, if `mayClose`, and says what has changed. Call it after `fold`. */
export function settle(
  cluster: string,
  state: TracksState,
  mayClose: boolean,
  moment: Moment,
  policy: Policy,
): Notice[] {
  const { tracks } = state;
  const isOver = ({ lastSign }: Track): boolean => mayClose && moment.watched - lastSign >= policy.closeAfterMs;
  const notices: Notice[] = [];
  for (const [key, track] of tracks) if (!track.ready && isOver(track)) tracks.delete(key);
  for (const [root, live] of familiesOf(state)) {
    notices.push(...absorb(cluster, root, live, moment, policy));
    const parts = partsOf(root, live);
    if (isOver(root)) {
      const { told, lastDate } = root;
      if (told) notices.push(closedAs(incidentOf(cluster, root, told, parts, policy), lastDate, told.earlier));
      for (const track of [root, ...live]) tracks.delete(keyOf(track));
      noteClosed(state, root, moment.watched);
      continue;
    }
    notices.push(...announce(cluster, root, parts, moment, policy));
    for (const part of live.filter(isOver)) {
      retire(root, part);
      tracks.delete(keyOf(part));
    }
  }
  return notices;
}

export function openIncidents(cluster: string, state: TracksState, policy: Policy): Incident[] {
  return [...familiesOf(state)].flatMap(([root, live]) =>
    root.told ? incidentOf(cluster, root, root.told, partsOf(root, live), policy) : [],
  );
}
