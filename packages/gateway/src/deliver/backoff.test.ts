import { expect, test } from "vitest";
import { backoff } from "./backoff.ts";

test.each([
  ["the first failure, at its shortest", 1, {}, 0, 125],
  ["the first failure, at its longest", 1, {}, 1, 250],
  ["the fourth failure", 4, {}, 1, 2000],
  ["a very long outage", 5000, {}, 1, 30_000],
  ["a very long outage, with jitter", 5000, {}, 0, 15_000],
  ["a Retry-After", 1, { retryAfter: 45_000 }, 0, 45_000],
  ["a Retry-After shorter than the back-off", 4, { retryAfter: 0 }, 1, 2000],
  ["a Retry-After of a year", 1, { retryAfter: 3e10 }, 0, 600_000],
  ["a Retry-After that is no number", 1, { retryAfter: Number.NaN }, 1, 250],
  ["a thrown null", 1, null, 1, 250],
])("the wait after %s", (_, failures, error, random, wait) => {
  expect(backoff(failures, error, random)).toBe(wait);
});
