import { expect, test } from "vitest";
import { bytes, clock, latency, percent, span } from "./format.ts";

test.each([
  [percent, undefined, "–"],
  [percent, 0, "0%"],
  [percent, 1e-9, "<0.1%"],
  [percent, 0.1234, "12.3%"],
  [percent, 0.99999, ">99.9%"],
  [percent, 1, "100%"],
  [bytes, 0, "0 B"],
  [bytes, 1536, "1.5 KiB"],
  [bytes, 2 ** 28, "256 MiB"],
  [span, -400, "0 s"],
  [span, 119_000, "1 min"],
  [span, 3_600_000, "1 h"],
  [span, 3_900_000, "1 h 5 min"],
  [span, 3 * 86_400_000, "3 d"],
  [latency, 0.00344, "3.44 ms"],
  [latency, 2, "2 s"],
])("%o of %s is %s", (format, value, text) => {
  expect(format(value)).toBe(text);
});

test("a time has its date unless it is today's", () => {
  const time = new Date(2026, 2, 4, 9, 5, 7).getTime();
  expect(clock(time, time + 1000)).toBe("09:05:07");
  expect(clock(time, time + 86_400_000)).toBe("4 Mar 09:05:07");
});
