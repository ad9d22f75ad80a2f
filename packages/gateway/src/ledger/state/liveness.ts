import { isLate, MINUTE, NANOS, SECOND } from "../../time/units.ts";
import type { NodeStatus } from "../reader.ts";

const FIRST_GUESS = MINUTE;
/** So that a node is seen to be silent before it leaves the list. */
const LONGEST_INTERVAL = 15 * MINUTE;
/** Reports that are closer than this are parts of one export. */
const SHORTEST_GAP = 250;

/** How often a source exports. Times are the sender's, and intervals in milliseconds. */
export interface Rhythm {
  /** What the source says, where 0 is its goodbye. */
  stated: number | null;
  statedAt: number;
  reportedAt: number;
  /** The last two gaps between its exports. The longer is believed, as one may be an export out of turn. */
  gaps: number[];
}

export function noteReport(rhythm: Rhythm, time: number, statedSeconds: number | undefined): void {
  if (statedSeconds !== undefined) {
    const overtaken = isLate(time, rhythm.statedAt) || (time === rhythm.statedAt && rhythm.stated === 0);
    if (!overtaken) [rhythm.stated, rhythm.statedAt] = [statedSeconds * SECOND, time];
  } else if (rhythm.stated === 0 && time > rhythm.statedAt + SECOND * NANOS) rhythm.stated = null;

  const gap = (time - rhythm.reportedAt) / NANOS;
  if (gap >= SHORTEST_GAP) {
    // An outage is not a new rhythm, but one that repeats is.
    rhythm.gaps = [Math.min(gap, 3 * Math.max(FIRST_GUESS, ...rhythm.gaps)), ...rhythm.gaps.slice(0, 1)];
    rhythm.reportedAt = time;
  } else if (gap < 0 && !isLate(time, rhythm.reportedAt)) rhythm.reportedAt = time;
}

/** 0 once the source has said goodbye. */
export function intervalOf({ stated, gaps }: Rhythm): number {
  return Math.min(stated ?? (gaps.length > 0 ? Math.max(...gaps) : FIRST_GUESS), LONGEST_INTERVAL);
}

/** One process of a node. */
export interface Sender {
  readonly source: string;
  readonly interval: number;
  heard: number;
}

export function isLive({ interval, heard }: Sender, now: number): boolean {
  return interval > 0 && now - heard <= Math.max(3 * interval, 5 * SECOND);
}

/** `senders` are the process heard last and those that were live then. A node has left when they all said goodbye. */
export function stateOf(senders: readonly Sender[], now: number): NodeStatus["state"] {
  if (senders.some((sender) => isLive(sender, now))) return "live";
  return senders.every(({ interval }) => interval === 0) ? "left" : "silent";
}
