import fc from "fast-check";
import { expect, test } from "vitest";
import { literalPattern, near, printable, wildcard } from "./text.ts";

test("a wildcard pattern matches what the equal regular expression does", () => {
  const text = (...units) => fc.string({ unit: fc.constantFrom(...units), maxLength: 7 });
  const agrees = (pattern, name) =>
    wildcard(pattern)(name) === new RegExp(`^${pattern.replaceAll("*", ".*")}$`).test(name);
  fc.assert(fc.property(text("a", "b", "*"), text("a", "b"), agrees), { seed: 1, numRuns: 5000 });
});

test.each([
  ["logs-\\*", ["logs-*"]],
  ["*-\\*", ["logs-*", "logs-nginx-*"]],
  ["logs-*", ["logs-*", "logs-nginx-*", "logs-a"]],
  ["a\\b", ["a\\b"]],
  [literalPattern("a\\*"), ["a\\*"]],
])("the pattern %s fits %j", (pattern, fitting) => {
  expect(["logs-*", "logs-nginx-*", "logs-a", "a\\b", "a\\*"].filter(wildcard(pattern))).toEqual(fitting);
});

test("the word that was meant has the fewest edits, and is never far off", () => {
  expect(near("Brokres", ["topic", "brokers", "browser"])).toBe("brokers");
  expect(near("insecure", ["cert", "key"])).toBeUndefined();
});

test("control and direction characters are spelled out, and letters are not", () => {
  expect(printable("é\n\x9b\u202e日")).toBe("é\\u000a\\u009b\\u202e日");
});
