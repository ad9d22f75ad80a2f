import { expect, test } from "vitest";
import { onsetOf } from "./onset.ts";

const START = 1_000_000_000;
const LONG_AGO = 0;
const at = (step, length = 30_000) => START + step * length;
/** One digit a step, in tens. */
const points = (text, length) => [...text].map((digit, i) => ({ time: at(i, length), value: Number(digit) * 10 }));

test.each([
  ["is new", "00000111", at(5) + 700, at(5) + 700, false],
  ["was seen last week too", "00000111", LONG_AGO, at(5), false],
  ["came back after a pause", "01000011", at(1), at(6), false],
  ["pauses as long as a slow sender", "01000101", at(1), at(1), false],
  ["fills the window", "11111111", LONG_AGO, at(0), true],
  ["may have paused at the window's edge", "00111111", LONG_AGO, at(2), true],
])("a failure that %s", (_, text, firstSeen, time, orEarlier) => {
  expect(onsetOf(points(text), firstSeen)).toEqual({ time, orEarlier });
});

test("with long steps, one empty step is no pause and two are", () => {
  expect(onsetOf(points("000101", 300_000), LONG_AGO).time).toBe(at(3, 300_000));
  expect(onsetOf(points("001001", 300_000), LONG_AGO).time).toBe(at(5, 300_000));
});

test("no failure has no start", () => {
  expect(onsetOf(points("0000"), LONG_AGO)).toBeUndefined();
  expect(onsetOf([], LONG_AGO)).toBeUndefined();
});
