import fc from "fast-check";
import { expect, test } from "vitest";
import {
  addHistograms,
  isExponential,
  MAX_BUCKETS,
  quantile,
  shareOfHistogram,
  subtractHistograms,
} from "./histogram.ts";

const total = (counts) => counts.reduce((a, b) => a + b, 0);
const explicit = (bounds, counts) => ({ count: total(counts), sum: total(counts), bounds, counts });
const none = { offset: 0, counts: [] };

function exponential(scale, positive, negative = none, zeroCount = 0, zeroThreshold = 0) {
  const count = total([...positive.counts, ...negative.counts, zeroCount]);
  return { count, sum: count, scale, zeroCount, zeroThreshold, positive, negative };
}

const inBuckets = (h) => total(isExponential(h) ? [...h.positive.counts, ...h.negative.counts, h.zeroCount] : h.counts);

test("different bounds are both kept, and a bucket's count stays at its upper bound", () => {
  expect(addHistograms(explicit([1, 10], [1, 2, 3]), explicit([5], [10, 20]))).toEqual(
    explicit([1, 5, 10], [1, 10, 2, 23]),
  );
});

test("exponential histograms meet at the coarser scale and the wider zero bucket", () => {
  const fine = exponential(1, { offset: -3, counts: [1, 2, 4, 8] });
  const coarse = exponential(0, { offset: 0, counts: [16] }, none, 32, 0.5);
  expect(addHistograms(fine, coarse)).toEqual(exponential(0, { offset: -2, counts: [0, 6, 24] }, none, 33, 0.5));
});

test("buckets that lie far apart lower the scale, and do not fill the memory", () => {
  const [a, b] = [-2e9, 2e9].map((offset) => exponential(20, { offset, counts: [1] }));
  expect(addHistograms(a, b).positive.counts.length).toBeLessThanOrEqual(MAX_BUCKETS);
});

const counts = (length) => fc.array(fc.nat(50), { minLength: length, maxLength: length });
const side = fc.record({ offset: fc.integer({ min: -40, max: 40 }), counts: fc.array(fc.nat(50)) });
const anyExplicit = fc.uniqueArray(fc.integer({ min: -5, max: 20 })).chain((bounds) =>
  counts(bounds.length + 1).map((list) =>
    explicit(
      bounds.toSorted((a, b) => a - b),
      list,
    ),
  ),
);
const anyExponential = fc
  .tuple(fc.integer({ min: -2, max: 6 }), side, side, fc.nat(5), fc.constantFrom(0, 0.01, 1))
  .map((parts) => exponential(...parts));
const anyHistogram = fc.oneof(anyExplicit, anyExponential);

test("adding, taking away and sharing never lose or invent an observation", () => {
  const holds = (a, b, share) => {
    const sum = addHistograms(a, b);
    expect([sum.count, inBuckets(sum)]).toEqual([a.count + b.count, a.count + b.count]);
    expect(inBuckets(subtractHistograms(sum, a))).toBe(b.count);
    expect(inBuckets(shareOfHistogram(a, share))).toBe(Math.round(a.count * share));
  };
  fc.assert(fc.property(anyHistogram, anyHistogram, fc.double({ min: 0, max: 1, noNaN: true }), holds), {
    seed: 1,
    numRuns: 1000,
  });
});

test.each([
  ["within a bucket", explicit([1, 3], [2, 4, 0]), 0.5, 1.5],
  ["in the first bucket", explicit([4], [2, 0]), 0.5, 2],
  ["in the open bucket", explicit([1, 3], [1, 0, 9]), 0.99, 3],
  ["at the very top", explicit([1, 3, 9], [1, 1, 0, 0]), 1, 3],
  ["of nothing", explicit([1], [0, 0]), 0.5, undefined],
  ["with no bounds", explicit([], [5]), 0.5, undefined],
  ["in an exponential bucket", exponential(-1, { offset: 1, counts: [2] }), 0.5, 8],
  ["below zero", exponential(-1, none, { offset: 1, counts: [2] }), 0.5, -8],
  ["in the zero bucket", exponential(0, { offset: 0, counts: [1] }, none, 9), 0.5, 0],
])("a quantile %s", (_, histogram, q, value) => {
  expect(quantile(histogram, q)).toBe(value);
});
