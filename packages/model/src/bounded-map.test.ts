import { expect, test } from "vitest";
import { BoundedMap } from "./bounded-map.ts";

test.each([
  ["abc", "abc"],
  ["abcd", "bcd"],
  ["abcad", "cad"],
  ["abccc", "abc"],
])("a map of three that is given %s keeps %s", (given, kept) => {
  const map = new BoundedMap(3);
  for (const key of given) map.set(key, true);
  expect([...map.keys()].join("")).toBe(kept);
});
