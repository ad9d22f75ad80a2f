import { expect, test } from "vitest";
import { duration, listener, size, withoutSecrets } from "./settings.ts";

test.each([
  [duration(), "100ms", 100],
  [duration(), "1.5h", 5_400_000],
  [size(), "64MB", 64 * 1024 * 1024],
  [listener, 9201, { host: "127.0.0.1", port: 9201 }],
  [listener, "0.0.0.0:80", { host: "0.0.0.0", port: 80 }],
  [listener, "[::1]:80", { host: "::1", port: 80 }],
  [listener, "off", null],
])("reads value %#", (schema, text, value) => {
  expect(schema.parse(text)).toEqual(value);
});

test.each([
  [duration(), 5, /has no unit/],
  [duration(), "5 weeks", /cannot be read/],
  [duration(), "0s", /is not between/],
  [duration(), "25d", /is not between/],
  [size(), "-1mb", /cannot be read/],
  [listener, "localhost", /is not a listener/],
])("refuses value %#", (schema, text, message) => {
  expect(schema.safeParse(text).error.issues[0].message).toMatch(message);
});

test("a URL is shown without its credentials and its query", () => {
  expect(withoutSecrets("https://me:p@ss/word@host/write?key=1")).toBe("https://***@host/write?***");
});
