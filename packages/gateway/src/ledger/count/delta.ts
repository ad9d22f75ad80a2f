import { HOUR, NANOS_PER_MS } from "../../time/units.ts";
import { historyOf, isNew, type Stream } from "./stream.ts";

const HORIZON_NS = HOUR * NANOS_PER_MS;
const MAX_STRETCHES = 4096;
const MAX_ENDS = 4096;

/**
 * The times at which a source's deltas have ended. A stream only remembers the stretches that it has covered, and a
 * point inside one is a repeat only if it ends where an earlier point did. Otherwise it comes from an overlapping
 * process, or from a clock that was set back.
 */
export class DeltaEnds {
  /** In rising order. Any time before the first may have been an end. */
  times: number[] = [-Infinity];
  changed = false;
  readonly #fresh = new Set<number>();
  #latest = Number.NaN;

  note(time: number): void {
    if (time !== this.#latest) this.#fresh.add(time);
    this.#latest = time;
  }

  /** All streams of a report end at the same time, so its own ends count only for a stream that it holds twice. */
  has(time: number, withThisReport: boolean): boolean {
    if (withThisReport && this.#fresh.has(time)) return true;
    const i = this.#indexOf(time);
    return i === 0 || this.times[i] === time;
  }

  closeReport(): void {
    if (this.#fresh.size === 0) return;
    const { times } = this;
    const added = [...this.#fresh].filter((time) => !this.has(time, false)).sort((a, b) => a - b);
    const inOrder = (added[0] ?? Infinity) > (times.at(-1) ?? 0);
    for (const time of added) times.push(time);
    if (!inOrder) times.sort((a, b) => a - b);
    times.splice(0, Math.max(this.#indexOf((times.at(-1) ?? 0) - HORIZON_NS) - 1, times.length - MAX_ENDS));
    this.#fresh.clear();
    this.#latest = Number.NaN;
    this.changed = true;
  }

  /** The index of the first time that is not earlier. */
  #indexOf(time: number): number {
    let low = 0;
    let high = this.times.length;
    while (low < high) {
      const middle = (low + high) >> 1;
      if ((this.times[middle] as number) < time) low = middle + 1;
      else high = middle;
    }
    return low;
  }
}

/** A delta that is `new` or `overlap` is counted, and the others are not. */
export type DeltaVerdict = "new" | "overlap" | "repeat" | "too_late";

function prune(stream: Stream): void {
  const { history } = stream;
  if (!history) return;
  const { stretches } = history;
  while (stretches.length > 2 * MAX_STRETCHES || (stretches[1] ?? Infinity) < stream.time - HORIZON_NS) {
    history.forgotten = stretches.splice(0, 2)[1] as number;
  }
  if (stretches.length === 0 && history.forgotten < stream.time - HORIZON_NS) stream.history = undefined;
}

/** Classifies the interval from `start` to `time`, which may be equal, and remembers it if it is to be counted. */
export function admitDelta(
  stream: Stream,
  start: number,
  time: number,
  ends: DeltaEnds,
  inThisReport: boolean,
): DeltaVerdict {
  if (start >= stream.time && time > stream.time) {
    // An interval of zero length is not joined to its neighbour, or a repeat of it could not be recognised.
    if (start > stream.time || stream.start === stream.time) {
      if (!isNew(stream)) historyOf(stream).stretches.push(stream.start, stream.time);
      stream.start = start;
    }
    stream.time = time;
    prune(stream);
    ends.note(time);
    return "new";
  }
  if (time < stream.time - HORIZON_NS || time <= (stream.history?.forgotten ?? -Infinity)) return "too_late";

  // In the order of their ends. Every point of a crowd passes here, so nothing is allocated for each stretch.
  const stretches = (stream.history?.stretches ?? []).concat(stream.start, stream.time);
  // The places of the stretches that this interval goes on from, and that it leads up to.
  let before = -1;
  let after = -1;
  let isCovered = false;
  let verdict: DeltaVerdict = "new";
  for (let i = 0; i < stretches.length; i += 2) {
    const from = stretches[i] as number;
    const to = stretches[i + 1] as number;
    if (from === start && to === time) return "repeat";
    if (start >= time || from >= to) continue;
    isCovered ||= from <= start && time <= to;
    if (from < time && start < to) verdict = "overlap";
    if (to === start && before < 0) before = i;
    else if (from === time && after < 0) after = i;
  }
  // Each replica with the same resource has a stretch of its own. What goes on from its end is new, wherever it ends.
  if (isCovered && before < 0 && ends.has(time, inThisReport)) return "repeat";

  const to = after < 0 ? time : (stretches.splice(after, 2)[1] as number);
  const from = before < 0 ? start : (stretches.splice(before, 2)[0] as number);
  let place = stretches.length;
  while (place > 0 && (stretches[place - 1] as number) > to) place -= 2;
  stretches.splice(place, 0, from, to);
  [stream.start, stream.time] = stretches.splice(-2) as [number, number];
  historyOf(stream).stretches = stretches;
  prune(stream);
  ends.note(time);
  return verdict;
}
