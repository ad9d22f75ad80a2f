import type { ExplicitHistogram, ExponentialBuckets, ExponentialHistogram, Histogram } from "./records.ts";

/** The most buckets that a histogram has, on each side of zero if it is exponential. */
export const MAX_BUCKETS = 1024;

const NO_BUCKETS: ExponentialBuckets = { offset: 0, counts: [] };

export function isExponential(histogram: Histogram): histogram is ExponentialHistogram {
  return "scale" in histogram;
}

export function sameBounds(a: readonly number[], b: readonly number[]): boolean {
  return a === b || (a.length === b.length && a.every((bound, i) => bound === b[i]));
}

/** The lower edge of an exponential bucket, which is the upper edge of the one before it. */
function edge(index: number, scale: number): number {
  return Math.min(2 ** (index * 2 ** -scale), Number.MAX_VALUE);
}

type Bucket = readonly [lower: number, upper: number, count: number];

function bucketsOf(histogram: Histogram): Bucket[] {
  if (!isExponential(histogram)) {
    const { bounds, counts } = histogram;
    return counts.map((count, i) => [bounds[i - 1] ?? -Infinity, bounds[i] ?? Infinity, count]);
  }
  const { scale, zeroCount, zeroThreshold, positive, negative } = histogram;
  const side = ({ offset, counts }: ExponentialBuckets): Bucket[] =>
    counts.map((count, i) => [edge(offset + i, scale), edge(offset + i + 1, scale), count]);
  const below = side(negative).map(([lower, upper, count]): Bucket => [-upper, -lower, count]);
  return [...below.reverse(), [below.length > 0 ? -zeroThreshold : 0, zeroThreshold, zeroCount], ...side(positive)];
}

function boundsOf(histogram: Histogram): readonly number[] {
  return isExponential(histogram) ? bucketsOf(histogram).map(([, upper]) => upper) : histogram.bounds;
}

/** Redistributes the counts over `bounds`. Each source bucket goes to the first bound at or above its upper edge. */
function countsWithin(bounds: readonly number[], histogram: Histogram): readonly number[] {
  if (!isExponential(histogram) && sameBounds(bounds, histogram.bounds)) return histogram.counts;
  const counts = new Array<number>(bounds.length + 1).fill(0);
  let i = 0;
  for (const [, upper, count] of bucketsOf(histogram)) {
    while ((bounds[i] ?? Infinity) < upper) i++;
    counts[i] = (counts[i] ?? 0) + count;
  }
  return counts;
}

function combineExplicit(a: Histogram, b: Histogram, sign: 1 | -1): ExplicitHistogram {
  let bounds = boundsOf(a);
  if (isExponential(a) || (sign > 0 && !sameBounds(bounds, boundsOf(b)))) {
    const all = [...new Set([...bounds, ...boundsOf(b)])].sort((x, y) => x - y);
    const stride = Math.ceil(all.length / (MAX_BUCKETS - 1));
    if (stride <= 1 || isExponential(a)) bounds = all.filter((_, i) => i % stride === 0);
  }
  const others = countsWithin(bounds, b);
  const counts = countsWithin(bounds, a).slice();
  for (let i = 0; i < counts.length; i++) {
    counts[i] = Math.max(0, (counts[i] as number) + sign * (others[i] ?? 0));
  }
  return { count: Math.max(0, a.count + sign * b.count), sum: a.sum + sign * b.sum, bounds, counts };
}

/** One side of an exponential histogram, and the factor that its counts enter a result with. */
type Term = readonly [buckets: ExponentialBuckets, scale: number, sign: number];

function indexAt(index: number, from: number, to: number): number {
  return Math.floor(index / 2 ** (from - to));
}

function spanAt(terms: readonly Term[], scale: number): [first: number, length: number] {
  const filled = terms.filter(([buckets]) => buckets.counts.length > 0);
  if (filled.length === 0) return [0, 0];
  const first = Math.min(...filled.map(([{ offset }, from]) => indexAt(offset, from, scale)));
  const last = Math.max(
    ...filled.map(([{ offset, counts }, from]) => indexAt(offset + counts.length - 1, from, scale)),
  );
  return [first, last - first + 1];
}

function combineExponential(a: ExponentialHistogram, b: ExponentialHistogram, sign: 1 | -1): ExponentialHistogram {
  const terms = (side: "positive" | "negative"): Term[] => [
    [a[side], a.scale, 1],
    [b[side], b.scale, sign],
  ];
  const above = terms("positive");
  const below = terms("negative");
  let scale = Math.min(a.scale, b.scale);
  while (Math.max(spanAt(above, scale)[1], spanAt(below, scale)[1]) > MAX_BUCKETS) scale--;
  const zeroThreshold = Math.max(a.zeroThreshold, b.zeroThreshold);
  let zeroCount = a.zeroCount + sign * b.zeroCount;

  const merge = (side: readonly Term[]): ExponentialBuckets => {
    const [offset, length] = spanAt(side, scale);
    if (length === 0) return NO_BUCKETS;
    const counts = new Array<number>(length).fill(0);
    for (const [buckets, from, factor] of side) {
      buckets.counts.forEach((count, i) => {
        const at = indexAt(buckets.offset + i, from, scale) - offset;
        if (zeroThreshold > 0 && edge(buckets.offset + i + 1, from) <= zeroThreshold) zeroCount += factor * count;
        else counts[at] = (counts[at] ?? 0) + factor * count;
      });
    }
    return { offset, counts: counts.map((count) => Math.max(0, count)) };
  };
  const positive = merge(above);
  const negative = merge(below);
  return {
    count: Math.max(0, a.count + sign * b.count),
    sum: a.sum + sign * b.sum,
    scale,
    zeroCount: Math.max(0, zeroCount),
    zeroThreshold,
    positive,
    negative,
  };
}

/**
 * Adds two histograms. Exponential ones are merged at the coarser scale. Explicit ones with different bounds get the
 * union of both, so that no cumulative count falls. One of each kind gives an explicit one.
 */
export function addHistograms(a: Histogram | undefined, b: Histogram): Histogram {
  if (!a) return b;
  return isExponential(a) && isExponential(b) ? combineExponential(a, b, 1) : combineExplicit(a, b, 1);
}

/** What `later` holds beyond `earlier`. No count goes below zero. */
export function subtractHistograms(later: Histogram, earlier: Histogram | undefined): Histogram {
  if (!earlier) return later;
  return isExponential(later) && isExponential(earlier)
    ? combineExponential(later, earlier, -1)
    : combineExplicit(later, earlier, -1);
}

/** Scales a histogram by `share`, from 0 to 1, to integer counts that still sum to its total. */
export function shareOfHistogram(histogram: Histogram, share: number): Histogram {
  if (share >= 1) return histogram;
  let passed = 0;
  const part = (count: number): number => {
    const before = Math.round(passed * share);
    passed += count;
    return Math.round(passed * share) - before;
  };
  const count = Math.round(histogram.count * share);
  const sum = count === 0 ? 0 : (histogram.sum * count) / histogram.count;
  if (!isExponential(histogram)) return { count, sum, bounds: histogram.bounds, counts: histogram.counts.map(part) };
  const side = ({ offset, counts }: ExponentialBuckets): ExponentialBuckets => ({ offset, counts: counts.map(part) });
  // `part` carries its rounding forward, so the buckets must be visited in ascending order.
  const negative = side(histogram.negative);
  const zeroCount = part(histogram.zeroCount);
  const positive = side(histogram.positive);
  return { ...histogram, count, sum, zeroCount, positive, negative };
}

/**
 * The value below which the share `q` of the observations lie, interpolated within its bucket. In an open-ended
 * bucket it is the nearest bound. Undefined when there are no observations or no bounds.
 */
export function quantile(histogram: Histogram, q: number): number | undefined {
  const buckets = bucketsOf(histogram).filter(([, , count]) => count > 0);
  let rank = Math.min(Math.max(q, 0), 1) * buckets.reduce((total, [, , count]) => total + count, 0);
  for (const [i, [lower, upper, count]] of buckets.entries()) {
    if (rank > count && i < buckets.length - 1) {
      rank -= count;
      continue;
    }
    if (upper === Infinity) return lower === -Infinity ? undefined : lower;
    const from = lower === -Infinity ? Math.min(0, upper) : lower;
    const share = Math.min(1, rank / count);
    const geometric = isExponential(histogram) && from * upper > 0;
    return geometric ? from * (upper / from) ** share : from + (upper - from) * share;
  }
  return undefined;
}
