// Since when something has been failing. The gateway's `first_seen` cannot say: it may be one failure of last week.
import type { Point } from "../api/query.ts";
import { sum } from "./traffic.ts";

/** A failure has stopped after this long without one. It exceeds a stock SDK's export interval of one minute. */
export const QUIET_MS = 90_000;
const SURGE = { factor: 5, failures: 20, steps: 3 };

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

export interface Surge {
  readonly time: number;
  readonly factor: number;
}

/** The step from which a failure that was already there has been several times as frequent. */
export function surgeOf(points: readonly Point[], since: number): Surge | undefined {
  const run = points.filter(({ time }) => time >= since);
  const total = sum(run);
  let best: (Surge & { readonly fit: number }) | undefined;
  for (const [i, { time }] of run.entries()) {
    const rest = run.length - i;
    // Counts arrive once per export, so the spans before and after this step must each be long enough to hold an export.
    if (Math.min(i, rest) < SURGE.steps || time - (run[0]?.time ?? time) < QUIET_MS) continue;
    const before = sum(run.slice(0, i));
    const earlier = before / i;
    const later = (total - before) / rest;
    const fit = i * rest * (later - earlier) ** 2;
    const repeats = run.slice(i).filter(({ value }) => value > earlier * SURGE.factor).length >= SURGE.steps;
    const stands = repeats && before > 0 && later >= earlier * SURGE.factor && total - before >= SURGE.failures;
    if (stands && fit > (best?.fit ?? 0)) best = { time, factor: later / earlier, fit };
  }
  return best && { time: best.time, factor: best.factor };
}
