import { expect, test } from "vitest";
import { backoffMs, retryAfterOf } from "./backoff.ts";

test.each([
  ["120", 120_000],
  ["Thu, 01 Jan 1970 00:01:00 GMT", 50_000],
  ["Thu, 01 Jan 1970 00:00:01 GMT", undefined],
  ["soon", undefined],
  [undefined, undefined],
])("Retry-After: %s", (header, wait) => {
  expect(retryAfterOf(header, 10_000)).toBe(wait);
});

test.each([
  [1, 0, 50],
  [1, 1, 100],
  [3, 0.5, 300],
  [5000, 1, 1000],
])("after %i failures, with the random number %d, the wait is %i ms", (failures, random, wait) => {
  expect(backoffMs({ firstMs: 100, longestMs: 1000 }, failures, random)).toBe(wait);
});
