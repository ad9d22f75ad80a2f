import { MINUTE, NANOS_PER_MS, REMEMBERED_FOR_MS } from "../../time/units.ts";
import { mayBeForgotten, runOf } from "./runs.ts";
import { isNew, NO_START, type Run, type Stream } from "./stream.ts";

/** The base of a point whose whole value is an increase. */
export const ZERO: Run = { start: NO_START, time: -Infinity, value: 0, histogram: undefined };

/**
 * Whether a point in a new source's first report may hold counts from before this store existed, or counts that the
 * store has already taken and since forgotten. Outturn's own senders are known to begin at zero.
 */
export function hasUnknownPast(point: Run, own: boolean, arrival: number, storeCreated: number): boolean {
  if (point.start === NO_START || point.start === point.time) return !own;
  const began = arrival - (point.time - point.start) / NANOS_PER_MS;
  return began < storeCreated - 5 * MINUTE || began < arrival - REMEMBERED_FOR_MS;
}

/** With no start time to go by, a fall is the only sign of a reset. */
function baseWithoutStart(last: Run, point: Run): Run {
  if (point.time <= last.time) return point;
  return point.value >= last.value ? last : { ...ZERO, time: last.time };
}

/**
 * The value that a cumulative point's increase is measured from. It is the point itself if there is no increase, and
 * undefined if the point only sets a baseline.
 */
export function baseOf(stream: Stream, point: Run, own: boolean, unknownPast: boolean): Run | undefined {
  const run = runOf(stream, point.start);
  if (run) {
    if (point.start === NO_START) return baseWithoutStart(run, point);
    return point.value > run.value ? run : point;
  }
  if (unknownPast) return undefined;
  // A sender that sets every point's start to its time gives no usable start time.
  if (!own && !isNew(stream) && point.start === point.time && stream.start === stream.time) {
    return baseWithoutStart(stream, point);
  }
  return mayBeForgotten(stream, point.start) ? undefined : ZERO;
}
