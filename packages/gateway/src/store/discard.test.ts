import { expect, test } from "vitest";
import { allocateValue, checked, withChecksum } from "./checksum.ts";
import { discard } from "./discard.ts";

test("a large buffer is freed, and a small one is left, with the pool that it shares", () => {
  const [large, small, neighbour] = [100_000, 100, 100].map((length) => Buffer.allocUnsafe(length).fill(7));
  discard([large, small]);
  expect([large.buffer.byteLength, small.length, neighbour[99]]).toEqual([0, 100, 7]);
});

test("only a value that was handed over is sealed where it lies, so no other is freed with its write", () => {
  const values = [allocateValue(100_000), Buffer.alloc(100_000), allocateValue(100_001).subarray(1)];
  const sealed = values.map((value) => withChecksum(value.fill(7)));
  expect(sealed.map((bytes) => Buffer.compare(checked("table", bytes), values[1]))).toEqual([0, 0, 0]);
  discard(sealed);
  expect(values.map(({ length }) => length)).toEqual([0, 100_000, 100_000]);
});
