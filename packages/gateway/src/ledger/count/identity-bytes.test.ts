import fc from "fast-check";
import { expect, test } from "vitest";
import { IdentityBytes } from "./identity-bytes.ts";

const rangeOf = (bytes) => [new DataView(Uint8Array.of(9, ...bytes, 9).buffer), 1, 1 + bytes.length];

test("it knows kept text again, under that identity alone", () => {
  const known = new IdentityBytes();
  const text = Buffer.from("outcome=success,status=200");
  known.keep(3, ...rangeOf(text));
  expect([2, 3, 4].map((identity) => known.holds(identity, ...rangeOf(text)))).toEqual([false, true, false]);
  expect(known.holds(3, ...rangeOf(text.subarray(0, -1)))).toBe(false);
});

test("no bytes pass for others that differ in one bit, even if they spell a zero or a NaN", () => {
  const byte = fc.oneof({ weight: 8, arbitrary: fc.constant(0) }, fc.constantFrom(0x61, 0x7f, 0x80, 0xf8, 0xff));
  fc.assert(
    fc.property(fc.array(byte, { maxLength: 25, size: "max" }), (bytes) => {
      const known = new IdentityBytes();
      known.keep(0, ...rangeOf(bytes));
      const others = bytes.flatMap((one, at) => [1, 0x80].map((bit) => bytes.with(at, one ^ bit)));
      expect(others.filter((other) => known.holds(0, ...rangeOf(other)))).toEqual([]);
    }),
    { seed: 1, numRuns: 200 },
  );
});
