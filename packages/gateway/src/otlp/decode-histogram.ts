import { type ExponentialBuckets, type Histogram, MAX_BUCKETS, sameBounds } from "@outturn/model";
import { DELIMITED, FIXED64, Malformed, tag, VARINT, type Wire } from "./wire.ts";

/** Reads a repeated number, packed or not. */
function append(wire: Wire, tagged: number, end: number, list: number[], read: "fixed64" | "double" | "varint"): void {
  const isPacked = tagged % 8 === DELIMITED;
  const to = isPacked ? wire.enter(end) : end;
  for (let more = !isPacked || wire.at < to; more; more = isPacked && wire.at < to) {
    if (list.length === MAX_BUCKETS) throw new Malformed("too many buckets");
    list.push(read === "double" ? wire.double(to) : read === "fixed64" ? wire.fixed64(to) : wire.varint(to));
  }
}

/** How many of the last lists of bounds are remembered. A sender has a few, which come in turn with its metrics. */
const RECENT_BOUNDS = 16;
const recentBounds: (readonly number[])[] = [];

/** An equal list that was read lately, if there is one. Histograms that share one take less memory and compare at once. */
function shared(bounds: readonly number[]): readonly number[] {
  for (const recent of recentBounds) if (sameBounds(bounds, recent)) return recent;
  if (recentBounds.unshift(bounds) > RECENT_BOUNDS) recentBounds.pop();
  return bounds;
}

function explicit(wire: Wire, end: number, count: number): Histogram | undefined {
  let sum = 0;
  const counts: number[] = [];
  const bounds: number[] = [];
  while (wire.at < end) {
    const tagged = wire.varint(end);
    if (tagged === tag(5, FIXED64)) sum = wire.double(end);
    else if (tagged === tag(6, DELIMITED) || tagged === tag(6, FIXED64)) append(wire, tagged, end, counts, "fixed64");
    else if (tagged === tag(7, DELIMITED) || tagged === tag(7, FIXED64)) append(wire, tagged, end, bounds, "double");
    else wire.skip(tagged, end);
  }
  if (counts.length === 0 && bounds.length === 0) counts.push(count);
  if (counts.length !== bounds.length + 1) return undefined;
  // Some senders spell out the last bucket's infinite bound.
  if (bounds.at(-1) === Infinity) {
    bounds.pop();
    const beyond = counts.pop() ?? 0;
    counts[bounds.length] = (counts[bounds.length] ?? 0) + beyond;
  }
  if (!bounds.every((bound, i) => bound < Infinity && bound > (i > 0 ? (bounds[i - 1] as number) : -Infinity)))
    return undefined;
  if (counts.reduce((total, part) => total + part) !== count) return undefined;
  // The copy has none of the spare room that the list grew by, and a stream may hold it for long.
  return { count, sum, bounds: shared(bounds), counts: counts.slice() };
}

function buckets(wire: Wire, end: number): ExponentialBuckets {
  const side = { offset: 0, counts: [] };
  while (wire.at < end) {
    const tagged = wire.varint(end);
    if (tagged === tag(1, VARINT)) side.offset = wire.zigzag(end);
    else if (tagged === tag(2, DELIMITED) || tagged === tag(2, VARINT))
      append(wire, tagged, end, side.counts, "varint");
    else wire.skip(tagged, end);
  }
  if (Math.abs(side.offset) > 2 ** 31) throw new Malformed("an offset is out of range");
  return side;
}

function exponential(wire: Wire, end: number, count: number): Histogram | undefined {
  const none: ExponentialBuckets = { offset: 0, counts: [] };
  const histogram = { count, sum: 0, scale: 0, zeroCount: 0, zeroThreshold: 0, positive: none, negative: none };
  while (wire.at < end) {
    const tagged = wire.varint(end);
    if (tagged === tag(5, FIXED64)) histogram.sum = wire.double(end);
    else if (tagged === tag(6, VARINT)) histogram.scale = wire.zigzag(end);
    else if (tagged === tag(7, FIXED64)) histogram.zeroCount = wire.fixed64(end);
    else if (tagged === tag(8, DELIMITED)) histogram.positive = buckets(wire, wire.enter(end));
    else if (tagged === tag(9, DELIMITED)) histogram.negative = buckets(wire, wire.enter(end));
    else if (tagged === tag(14, FIXED64)) histogram.zeroThreshold = wire.double(end);
    else wire.skip(tagged, end);
  }
  const { scale, zeroCount, zeroThreshold, positive, negative } = histogram;
  const inBuckets = [...positive.counts, ...negative.counts].reduce((total, part) => total + part, zeroCount);
  const sound = scale >= -10 && scale <= 20 && zeroThreshold >= 0 && zeroThreshold < Infinity && inBuckets === count;
  return sound ? histogram : undefined;
}

/** The histogram in the point between the cursor and `end`, or undefined if it contradicts itself. */
export function decodeHistogram(wire: Wire, end: number, count: number, isExponential: boolean): Histogram | undefined {
  try {
    const histogram = (isExponential ? exponential : explicit)(wire, end, count);
    return histogram && Math.abs(histogram.sum) < 1e100 ? histogram : undefined;
  } catch (error) {
    if (error instanceof Malformed) return undefined;
    throw error;
  }
}
