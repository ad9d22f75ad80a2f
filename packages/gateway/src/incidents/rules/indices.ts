import { OTHER } from "@outturn/model";
import { DAY } from "../../time/units.ts";
import type { IndexTraffic } from "../observation.ts";
import type { Moment, Policy, Sign } from "./sign.ts";
import { type Latencies, slowSigns } from "./slow.ts";
import { hasStopped, isSuccessor, noteWrite, type Writes } from "./steady.ts";

const MOST_INDICES = 5000;
/** Longer than a weekend. */
const FORGOTTEN_AFTER_MS = 4 * DAY;

/** What is remembered of one index. Its keys are part of the store format. */
export interface IndexPast extends Latencies {
  readonly born: number;
  usedAt: number;
  written?: Writes;
}

export interface IndicesState {
  /** The time for which the cluster has been heard. */
  heard: number;
  readonly indices: Map<string, IndexPast>;
}

function pastOf({ indices }: IndicesState, index: string, { watched }: Moment): IndexPast | undefined {
  if (!indices.has(index) && index !== OTHER && indices.size < MOST_INDICES) {
    indices.set(index, { born: watched, usedAt: watched });
  }
  return indices.get(index);
}

function wentOnElsewhere({ indices }: IndicesState, index: string, stopped: Writes): boolean {
  if (!/\d/.test(index)) return false;
  for (const [name, { written }] of indices) if (written && isSuccessor(name, written, index, stopped)) return true;
  return false;
}

/** The signs of `slow` and `traffic_stopped`. */
export function indexSigns(
  state: IndicesState,
  traffic: Iterable<IndexTraffic>,
  cluster: { readonly isHeard: boolean; readonly isSick: boolean },
  moment: Moment,
  policy: Policy,
): Sign[] {
  if (cluster.isHeard && moment.whole) state.heard += moment.stepMs;
  const clock = { heard: state.heard, time: moment.time };
  const signs: Sign[] = [];
  for (const counted of traffic) {
    const past = pastOf(state, counted.index, moment);
    if (!past) continue;
    past.usedAt = moment.watched;
    if (counted.items > 0) past.written = noteWrite(past.written, clock, policy);
    signs.push(...slowSigns(past, counted, cluster.isSick, moment, policy));
  }
  const room = state.indices.size < MOST_INDICES;
  for (const [index, { usedAt, written }] of state.indices) {
    if (moment.watched - usedAt > (room ? FORGOTTEN_AFTER_MS : DAY)) state.indices.delete(index);
    else if (written && hasStopped(written, clock, policy) && !wentOnElsewhere(state, index, written)) {
      signs.push({ cause: "traffic_stopped", index, weight: 1, ageMs: moment.time - written.lastTime });
    }
  }
  return signs;
}
