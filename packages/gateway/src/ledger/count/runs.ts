// The runs of a cumulative stream. Each restart of a process adds one, and so does each replica with the same resource.
import { LISTED_FOR_MS, MINUTE } from "../../time/units.ts";
import { copyRun, historyOf, isNew, NO_START, type Run, type Stream, type StreamHistory } from "./stream.ts";

/** So many are kept however long they are silent, and count against no limit. */
const FREE_RUNS = 32;
const MAX_RUNS = 4096;
/** Three export intervals of a stock SDK. */
const SILENT_AFTER_MS = 3 * MINUTE;

export function runOf(stream: Stream, start: number): Run | undefined {
  if (isNew(stream)) return undefined;
  return stream.start === start ? stream : stream.history?.runs.get(start);
}

/** How many of the runs count against `limits.streams`. */
export function extraRunsOf({ history }: Stream): number {
  return history ? Math.max(0, history.runs.size + 1 - FREE_RUNS) : 0;
}

/** Whether a run with this start may have been counted and then dropped. */
export function mayBeForgotten(stream: Stream, start: number): boolean {
  return start !== NO_START && start <= (stream.history?.forgotten ?? -Infinity);
}

function forget(history: StreamHistory, { start }: Run): void {
  history.runs.delete(start);
  history.forgotten = Math.max(history.forgotten, start);
}

/** Prepares for a run that the stream does not have, and says whether it may be added. `mayGrow` is the limits' word. */
export function makeRoomForRun(stream: Stream, start: number, arrival: number, mayGrow: boolean): boolean {
  const { history } = stream;
  if (!history) return true;
  history.loadedAt ??= arrival;
  for (const run of history.runs.values()) {
    const size = history.runs.size + 1;
    if (size < FREE_RUNS) break;
    const isFull = size >= MAX_RUNS || !mayGrow;
    // A sender that gives each point its own time as the start leaves a run behind with every point.
    const patienceMs = isFull || run.start === run.time ? SILENT_AFTER_MS : LISTED_FOR_MS;
    const isSilent = arrival - (run.heard ?? history.loadedAt) > patienceMs;
    if (!isSilent && !isFull) break;
    // If a forgotten run could push out a living one, a crowd that is one too many would push out each in turn.
    if (!isSilent && mayBeForgotten(stream, start)) return false;
    forget(history, run);
    if (isFull) break;
  }
  return true;
}

/** Updates the stream with a point. This may overwrite the point's base, so call it after the last use of that. */
export function remember(stream: Stream, point: Run, arrival: number): void {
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

  const { runs } = historyOf(stream);
  runs.delete(run.start);
  let other = run;
  if (run.time > stream.time) {
    other = copyRun(stream);
    copyRun(run, stream);
  }
  other.heard = arrival;
  runs.set(other.start, other);
}

/** Takes over what another stream has counted, so that it does not count again. */
export function inheritRuns(stream: Stream, from: Stream, arrival: number): void {
  if (isNew(from)) return;
  for (const run of [...(from.history?.runs.values() ?? []), from]) remember(stream, run, arrival);
  if (from.history) historyOf(stream).forgotten = Math.max(historyOf(stream).forgotten, from.history.forgotten);
}
