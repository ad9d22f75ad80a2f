import { METRICS } from "@outturn/model";
import { wallTime } from "../clock.ts";

export const DURATION = { name: METRICS.requestDuration, unit: "s", description: "The time that requests took" };

/** The upper bounds of the duration buckets, in seconds. */
export const DURATION_BOUNDS: readonly number[] = [
  0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60,
];

/** The histogram of one action's durations. */
export class Durations {
  readonly attributes: { readonly action: string };
  readonly since: number = wallTime();
  readonly counts: Float64Array = new Float64Array(DURATION_BOUNDS.length + 1);
  sum = 0;

  constructor(action: string) {
    this.attributes = { action };
  }

  add(seconds: number): void {
    let bucket = 0;
    while (bucket < DURATION_BOUNDS.length && seconds > (DURATION_BOUNDS[bucket] as number)) bucket++;
    (this.counts[bucket] as number)++;
    this.sum += seconds;
  }
}
