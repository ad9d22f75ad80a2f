// Since when something has been failing. The gateway's `first_seen` cannot say: it may be one failure of last week.
import type { Point } from "../api/query.ts";

/** A failure has stopped after this long without one. It exceeds a stock SDK's export interval of one minute. */
export const QUIET_MS = 90_000;

export interface Onset {
  readonly time: number;
  /** The points do not reach back to the start. */
  readonly orEarlier: boolean;
}

/** The start of the latest run of failures. A run ends at a pause longer than `QUIET_MS`, and of at least two steps. */
export function onsetOf(points: readonly Point[], firstSeen: number): Onset | undefined {
  const [first, second] = points;
  const busy = points.filter(({ value }) => value > 0);
  if (!first || !second || !busy[0]) return undefined;
  const step = second.time - first.time;
  const pause = Math.max(QUIET_MS, step);
  const resumed = busy.findLast(({ time }, i) => time - (busy[i - 1]?.time ?? time) - step > pause);
  if (resumed) return { time: resumed.time, orEarlier: false };
  if (firstSeen >= first.time) return { time: firstSeen, orEarlier: false };
  return { time: busy[0].time, orEarlier: busy[0].time - first.time <= pause };
}
