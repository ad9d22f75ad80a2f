// Whether a steady writer has stopped. Pauses go by `heard`, a clock that runs only while the cluster is heard.
import { DAY, HOUR, MINUTE } from "../../time/units.ts";
import { decay, type Policy } from "./sign.ts";

/** Schedules drift, and summer time moves them by an hour. */
const SLACK_MS = 75 * MINUTE;
const MOST_PAUSES = 24;

/** The writes of one index. Its keys are part of the store format. */
export interface Writes {
  /** When the present run of writes began and was last seen, by `heard`. */
  runStart: number;
  last: number;
  /** `last`, by the timeline. */
  lastTime: number;
  /** The number of gaps in the run, and the longest of late. */
  gaps: number;
  longestGapMs: number;
  /** The latest pauses, by the timeline. Close ones are joined when there are too many. */
  pauses: [from: number, to: number][];
}

interface WritesClock {
  readonly heard: number;
  readonly time: number;
}

/** A minute, unless `steadyFor` is too short to hold two. */
function minuteOf({ steadyForMs }: Policy): number {
  return Math.min(MINUTE, steadyForMs / 2);
}

function rememberPause(writes: Writes, to: number): void {
  const pauses = writes.pauses.filter(([, end]) => to - end < DAY + 2 * SLACK_MS);
  pauses.push([writes.lastTime, to]);
  if (pauses.length > MOST_PAUSES) {
    const runs = pauses.slice(1).map(([from], i) => from - (pauses[i]?.[1] ?? from));
    const shortest = runs.indexOf(Math.min(...runs));
    pauses.splice(shortest, 2, [pauses[shortest]?.[0] ?? to, pauses[shortest + 1]?.[1] ?? to]);
  }
  writes.pauses = pauses;
}

export function noteWrite(known: Writes | undefined, { heard, time }: WritesClock, policy: Policy): Writes {
  const writes = known ?? { runStart: heard, last: heard, lastTime: time, gaps: 0, longestGapMs: 0, pauses: [] };
  const gapMs = heard - writes.last;
  // A write in every minute arrives up to an export and a checkpoint late.
  if (gapMs > 1.25 * minuteOf(policy)) {
    rememberPause(writes, time);
    Object.assign(writes, { runStart: heard, gaps: 0, longestGapMs: 0 });
  } else if (gapMs > 0) {
    writes.gaps++;
    writes.longestGapMs = Math.max(gapMs, writes.longestGapMs * decay(gapMs, 2 * policy.steadyForMs));
  }
  writes.last = heard;
  writes.lastTime = time;
  return writes;
}

function pausedYesterday({ pauses, lastTime }: Writes, pausedMs: number): boolean {
  const then = lastTime - DAY;
  return pauses.some(
    // A short pause excuses only a short one. After a long one, as at night, a weekend may follow.
    ([from, to]) =>
      from - SLACK_MS <= then && then <= to + SLACK_MS && (to - from >= HOUR || pausedMs <= 2 * (to - from)),
  );
}

export function hasStopped(writes: Writes, { heard, time }: WritesClock, policy: Policy): boolean {
  const runMs = writes.last - writes.runStart;
  const pausedMs = heard - writes.last;
  // A writer whose gaps vary widely will have a longer one by chance.
  const isIrregular = writes.longestGapMs > (1.5 * runMs) / writes.gaps;
  const leastMs = Math.max(1.5 * minuteOf(policy), isIrregular ? 2.5 * writes.longestGapMs : 0);
  if (pausedMs < leastMs || runMs < policy.steadyForMs) return false;
  return time - writes.lastTime < DAY && !pausedYesterday(writes, pausedMs);
}

/** Whether the writes went on under the next number, in a scheme of names that is not folded. */
export function isSuccessor(name: string, writes: Writes, ofName: string, stopped: Writes): boolean {
  const began = Math.abs(writes.runStart - stopped.last) <= 2 * MINUTE && writes.last > stopped.last;
  return began && name.replace(/\d+/g, "") === ofName.replace(/\d+/g, "");
}
