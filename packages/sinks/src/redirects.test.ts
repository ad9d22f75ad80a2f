import { expect, test } from "vitest";
import { nextHop } from "./redirects.ts";

const from = (url, more = {}) => ({ url: new URL(url), trusted: true, redirects: 0, ...more });

test.each([
  ["https://a.test/x", "/y", true],
  ["http://a.test/x", "https://a.test/x", true],
  ["https://a.test/x", "https://a.test:8443/x", false],
  ["https://a.test/x", "//sub.a.test/x", false],
  ["http://a.test/x", "https://a.test@b.test/x", false],
])("from %s to %s, credentials go along: %s", (url, location, trusted) => {
  expect(nextHop(from(url), 307, location).trusted).toBe(trusted);
});

test("another host's own redirect gets no credentials either", () => {
  expect(nextHop(from("https://b.test/x", { trusted: false }), 307, "/y").trusted).toBe(false);
});

test.each([
  [303, "/y", 0, "post the data again"],
  [307, undefined, 0, "no HTTP URL"],
  [307, "ftp://a.test/", 0, "no HTTP URL"],
  [307, "http://a.test/x", 0, "leaves TLS"],
  [307, "/x", 5, "5 redirects"],
])("%i to %s after %i redirects is not followed", (status, location, redirects, why) => {
  expect(() => nextHop(from("https://a.test/x", { redirects }), status, location)).toThrow(why);
});
