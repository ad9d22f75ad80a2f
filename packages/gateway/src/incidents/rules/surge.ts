// Whether a ratio, such as a latency or a share of failures, stays far above its own past.
import { DAY, HOUR, MINUTE } from "../../time/units.ts";
import { decay, type Moment } from "./sign.ts";

const LONGEST_MEMORY_MS = 6 * HOUR;
const LEAST_HIGH_SAMPLES = 3;
const MOST_REMEMBERED = 30;
/** A surge is a habit if one like it began an hour or a day earlier. A day's slack covers a change to summer time. */
const HABITS = [
  { periodMs: HOUR, slackMs: 5 * MINUTE },
  { periodMs: DAY, slackMs: 75 * MINUTE },
];

interface Ratio {
  sum: number;
  weight: number;
}

interface Surge extends Ratio {
  readonly start: number;
  readonly startTime: number;
  lastHigh: number;
  highs: number;
  lasted: boolean;
}

/** Its keys are part of the store format. */
export interface Past extends Ratio {
  readonly born: number;
  learntAt: number;
  surge?: Surge | undefined;
  earlier?: [startTime: number, lengthMs: number, level: number][];
}

export interface SurgeRule {
  /** How old a past must be, and how much it must weigh, before anything is compared with it. */
  readonly leastAgeMs: number;
  readonly leastWeight: number;
  /** How long a surge must last, and the longest lull in it. */
  readonly lastsMs: number;
  readonly lullMs: number;
  /** The level from which a ratio is far above this past one. */
  limitOf(past: number): number;
}

export interface Sample extends Readonly<Ratio> {
  /** It is not high, whatever its ratio. */
  readonly harmless?: boolean;
  /** It was taken during a fault, so it must not become a part of the past. */
  readonly tainted?: boolean;
}

export interface Finding {
  readonly level: number;
  readonly past: number;
  readonly ageMs: number;
}

export function newPast(born: number): Past {
  return { sum: 0, weight: 0, born, learntAt: born };
}

function levelOf({ sum, weight }: Ratio): number {
  return weight > 0 ? sum / weight : 0;
}

function learn(past: Past, { sum, weight }: Ratio, now: number): void {
  // A young past forgets fast, so that a cold start does not set the level for hours.
  const kept = decay(now - past.learntAt, Math.min(LONGEST_MEMORY_MS, (now - past.born) / 2 + 1));
  past.sum = past.sum * kept + sum;
  past.weight = past.weight * kept + weight;
  past.learntAt = now;
}

function isHabit({ earlier = [] }: Past, surge: Surge): boolean {
  return earlier.some(
    ([startTime, lengthMs, level]) =>
      HABITS.some(({ periodMs, slackMs }) => Math.abs(surge.startTime - startTime - periodMs) <= slackMs) &&
      surge.lastHigh - surge.start <= 2 * lengthMs + MINUTE &&
      levelOf(surge) <= 3 * level,
  );
}

function endSurge(past: Past, surge: Surge, limit: number, { watched }: Moment): void {
  past.surge = undefined;
  if (surge.lasted) {
    const ended: [number, number, number] = [surge.startTime, surge.lastHigh - surge.start, levelOf(surge)];
    past.earlier = [...(past.earlier ?? []).slice(1 - MOST_REMEMBERED), ended];
  } else learn(past, { sum: Math.min(levelOf(surge), limit) * surge.weight, weight: surge.weight }, watched);
}

/** Takes one interval's sample. Gives a finding while the samples are high and have been so for long enough. */
export function follow(past: Past, sample: Sample, rule: SurgeRule, moment: Moment): Finding | undefined {
  const { watched, time } = moment;
  const limit = rule.limitOf(levelOf(past));
  if (past.surge && watched - past.surge.lastHigh - moment.stepMs > rule.lullMs)
    endSurge(past, past.surge, limit, moment);
  if (past.surge && watched - past.surge.start > DAY) {
    // What has lasted for a day is the new past.
    Object.assign(past, { sum: past.surge.sum, weight: past.surge.weight, learntAt: watched, surge: undefined });
    return undefined;
  }
  const isKnown = watched - past.born >= rule.leastAgeMs && past.weight >= rule.leastWeight;
  const isHigh = isKnown && !sample.harmless && levelOf(sample) >= limit;
  if (isHigh) {
    past.surge ??= { start: watched, startTime: time, lastHigh: watched, highs: 0, sum: 0, weight: 0, lasted: false };
  }
  const { surge } = past;
  if (!surge) {
    if (!sample.tainted) learn(past, sample, watched);
    return undefined;
  }
  // The lull that ends a surge is no part of its level, once it has lasted.
  if (isHigh || !surge.lasted) {
    surge.sum += sample.sum;
    surge.weight += sample.weight;
  }
  if (!isHigh) return undefined;
  surge.lastHigh = watched;
  surge.highs++;
  const ageMs = watched - surge.start;
  surge.lasted ||= surge.highs >= LEAST_HIGH_SAMPLES && ageMs >= rule.lastsMs && levelOf(surge) >= limit;
  return surge.lasted && !isHabit(past, surge) ? { level: levelOf(surge), past: levelOf(past), ageMs } : undefined;
}
