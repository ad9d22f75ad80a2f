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
  return cappedInterval(stated ?? (gaps.length > 0 ? Math.max(...gaps) : FIRST_GUESS_MS));
}

export function cappedInterval(ms: number): number {
  return Math.min(ms, LONGEST_INTERVAL_MS);
}

/** One process of a node. */
export interface NodeProcess {
  readonly source: string;
  interval: number;
  heard: number;
  /** The start and time of its last heartbeat, if that had a start. They tell apart the replicas of one source. */
  readonly beat?: readonly [start: number, time: number] | undefined;
}

/** Bounds a node's stored header. Of a larger crowd, those heard last stand for all. */
const MAX_PROCESSES = 2048;

function isSameProcess(earlier: NodeProcess, later: NodeProcess): boolean {
  if (earlier.source !== later.source) return false;
  if (!earlier.beat || !later.beat) return true;
  const [[start, time], [laterStart, laterTime]] = [earlier.beat, later.beat];
  // Some SDKs give a gauge the time of its last point as the start, or its own time.
  return start === laterStart || time === laterStart || (start === time && laterStart === laterTime);
}

/** A node's processes after a report from one of them: the others that are live, and then that one. */
export function withReport(senders: readonly NodeProcess[], sender: NodeProcess): NodeProcess[] {
  const { beat, heard } = sender;
  const known = senders.findLast((other) => isSameProcess(other, sender));
  let latest = sender;
  if (known?.beat) {
    const [, time] = known.beat;
    // A part of an export that has no heartbeat says nothing of its process but that it was heard.
    const standsStill = beat
      ? isLate(beat[1], time) || (beat[1] === time && known.interval === 0)
      : isLive(known, heard);
    if (standsStill) latest = { ...known, heard };
  }
  const others = senders.filter((other) => other !== known && isLive(other, heard));
  return [...others.slice(1 - MAX_PROCESSES), latest];
}

export function isLive({ interval, heard }: Pick<NodeProcess, "interval" | "heard">, now: number): boolean {
  return interval > 0 && now - heard <= Math.max(3 * interval, 5 * SECOND);
}

/** `senders` are the process heard last and those that were live then. A node has left once all of them shut down. */
export function stateOf(senders: readonly NodeProcess[], now: number): NodeStatus["state"] {
  if (senders.some((sender) => isLive(sender, now))) return "live";
  return senders.every(({ interval }) => interval === 0) ? "left" : "silent";
}
