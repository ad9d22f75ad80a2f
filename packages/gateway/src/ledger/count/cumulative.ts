import { MINUTE, NANOS, REMEMBERED_FOR } from "../../time/units.ts";
import { copyRun, historyOf, isNew, NO_START, type Run, type Stream } from "./stream.ts";

/** How many start times of one stream are told apart. */
const MAX_RUNS = 32;

/** The base of a point that counts whole. */
export const ZERO: Run = { start: NO_START, time: -Infinity, value: 0, histogram: undefined };

/**
 * Whether a point in an unknown source's first report may hold counts that were made before this store, or that it
 * has counted and forgotten. Our own senders' points are known to begin at zero.
 */
export function hasUnknownPast(point: Run, own: boolean, arrival: number, storeCreated: number): boolean {
  if (point.start === NO_START || point.start === point.time) return !own;
  const began = arrival - (point.time - point.start) / NANOS;
  return began < storeCreated - 5 * MINUTE || began < arrival - REMEMBERED_FOR;
}

function runOf(stream: Stream, start: number): Run | undefined {
  if (isNew(stream)) return undefined;
  return stream.start === start ? stream : stream.history?.runs.find((run) => run.start === start);
}

/** With no start time to go by, a fall is the only sign of a reset. */
function baseWithoutStart(last: Run, point: Run): Run {
  if (point.time <= last.time) return point;
  return point.value >= last.value ? last : { ...ZERO, time: last.time };
}

/**
 * What a cumulative point is measured against: it adds what it has beyond that. So the point itself means that it adds
 * nothing. Undefined means that it is only a baseline.
 */
export function baseOf(stream: Stream, point: Run, own: boolean, unknownPast: boolean): Run | undefined {
  const run = runOf(stream, point.start);
  if (run) {
    if (point.start === NO_START) return baseWithoutStart(run, point);
    return point.value > run.value ? run : point;
  }
  if (unknownPast) return undefined;
  // A sender that stamps every point as its own start has no start time in truth.
  if (!own && !isNew(stream) && point.start === point.time && stream.start === stream.time) {
    return baseWithoutStart(stream, point);
  }
  const mayBeForgotten = point.start !== NO_START && point.start <= (stream.history?.forgotten ?? -Infinity);
  return mayBeForgotten ? undefined : ZERO;
}

/** Takes a point into what is remembered of its stream. Call it after the last use of the point's base. */
export function remember(stream: Stream, point: Run): void {
  if (isNew(stream)) {
    copyRun(point, stream);
    return;
  }
  const run = runOf(stream, point.start) ?? copyRun(point);
  if (point.start === NO_START ? point.time > run.time : point.value > run.value) {
    run.value = point.value;
    run.histogram = point.histogram;
  }
  if (point.time > run.time) run.time = point.time;
  if (run === stream) return;

  const history = historyOf(stream);
  history.runs = history.runs.filter((other) => other !== run);
  if (run.time > stream.time) {
    history.runs.push(copyRun(stream));
    copyRun(run, stream);
  } else history.runs.push(run);
  if (history.runs.length >= MAX_RUNS) {
    history.forgotten = Math.max(history.forgotten, history.runs.shift()?.start ?? NO_START);
  }
}
