import { isLate, MINUTE, NANOS_PER_MS, SECOND } from "../../time/units.ts";
import type { NodeStatus } from "../reader.ts";

const FIRST_GUESS_MS = MINUTE;
/** Caps the interval, so that a node turns silent before it leaves the list. */
const LONGEST_INTERVAL_MS = 15 * MINUTE;
/** Reports that are closer than this are parts of one export. */
const SHORTEST_GAP_MS = 250;

/** How often a source exports. Times are the sender's, and intervals in milliseconds. */
export interface ExportCadence {
  /** The interval that the source reports. It reports 0 when it shuts down. */
  stated: number | null;
  statedAt: number;
  reportedAt: number;
  /** The last two gaps between its exports. The longer is used, because one may end in an unscheduled export. */
  gaps: number[];
}

export function noteReport(rhythm: ExportCadence, time: number, statedSeconds: number | undefined): void {
  if (statedSeconds !== undefined) {
    const overtaken = isLate(time, rhythm.statedAt) || (time === rhythm.statedAt && rhythm.stated === 0);
    if (!overtaken) {
      rhythm.stated = statedSeconds * SECOND;
      rhythm.statedAt = time;
    }
  } else if (rhythm.stated === 0 && time > rhythm.statedAt + SECOND * NANOS_PER_MS) rhythm.stated = null;

  const gap = (time - rhythm.reportedAt) / NANOS_PER_MS;
  if (gap >= SHORTEST_GAP_MS) {
    // Cap the gap, so that one outage does not pass for the interval. Repeated long gaps raise the cap.
    rhythm.gaps = [Math.min(gap, 3 * Math.max(FIRST_GUESS_MS, ...rhythm.gaps)), ...rhythm.gaps.slice(0, 1)];
    rhythm.reportedAt = time;
  } else if (gap < 0 && !isLate(time, rhythm.reportedAt)) rhythm.reportedAt = time;
}

/** In milliseconds, and 0 once the source has reported its shutdown. */
export function intervalOf({ stated, gaps }: ExportCadence): number {
  return Math.min(stated ?? (gaps.length > 0 ? Math.max(...gaps) : FIRST_GUESS_MS), LONGEST_INTERVAL_MS);
}

/** One process of a node. */
export interface NodeProcess {
  readonly source: string;
  readonly interval: number;
  heard: number;
}

export function isLive({ interval, heard }: NodeProcess, now: number): boolean {
  return interval > 0 && now - heard <= Math.max(3 * interval, 5 * SECOND);
}

/** `senders` are the process heard last and those that were live then. A node has left once all of them shut down. */
export function stateOf(senders: readonly NodeProcess[], now: number): NodeStatus["state"] {
  if (senders.some((sender) => isLive(sender, now))) return "live";
  return senders.every(({ interval }) => interval === 0) ? "left" : "silent";
}
