import { deflateRawSync, deflateSync, gzipSync } from "node:zlib";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { decoding } from "./inflate.ts";
import { openDecompressor, PortableDecompressor } from "./zlib.ts";

const PACKERS = {
  Gunzip: (bytes) => Buffer.concat([gzipSync(bytes.subarray(0, 700)), gzipSync(bytes.subarray(700))]),
  Inflate: deflateSync,
  InflateRaw: deflateRawSync,
};

function collector(onWrite = () => {}) {
  const pieces = [];
  const write = (bytes) => {
    onWrite();
    pieces.push(Buffer.from(bytes));
  };
  return { done: false, pieces, write, end() {}, text: () => Buffer.concat(pieces).toString() };
}

test("this Node has the native handle", () => {
  expect(openDecompressor("Gunzip")).not.toBeInstanceOf(PortableDecompressor);
});

describe.each([
  ["native", openDecompressor],
  ["portable", (container) => new PortableDecompressor(container)],
])("the %s decompressor", (_, open) => {
  function inflateAll(container, packed, inputBytes, outputBytes) {
    const decompressor = open(container);
    const output = Buffer.alloc(outputBytes);
    const pieces = [];
    try {
      for (let from = 0; from < packed.length; from += inputBytes) {
        const input = packed.subarray(from, from + inputBytes);
        for (let at = 0, length = outputBytes; length === outputBytes; at += decompressor.consumed) {
          length = decompressor.inflate(input, at, output);
          pieces.push(Buffer.from(output.subarray(0, length)));
        }
      }
    } finally {
      decompressor.close();
    }
    return Buffer.concat(pieces);
  }

  test("gives back what was packed, however input and output are cut", () => {
    const body = fc.tuple(fc.uint8Array({ maxLength: 2000, size: "max" }), fc.nat(20));
    const size = fc.integer({ min: 1, max: 3000 });
    fc.assert(
      fc.property(fc.constantFrom(...Object.keys(PACKERS)), body, size, size, (container, [part, times], ...sizes) => {
        const plain = Buffer.concat(Array(times).fill(part));
        expect(inflateAll(container, PACKERS[container](plain), ...sizes).equals(plain)).toBe(true);
      }),
      { seed: 1, numRuns: 40 },
    );
  });

  test("is not troubled by an earlier body that was corrupt or cut short", () => {
    const packed = gzipSync("abc".repeat(1000));
    expect(() => inflateAll("Gunzip", Buffer.from(packed).fill(0xff, 10), 100, 100)).toThrow(/invalid/);
    inflateAll("Gunzip", packed.subarray(0, 25), 100, 100);
    expect(`${inflateAll("Gunzip", packed, 100, 100)}`).toBe("abc".repeat(1000));
  });
});

test("a step inflates 64 KB at most, and bodies that take turns do not mix", () => {
  const bodies = ["a", "b"].map((letter) => {
    const [text, inner] = [letter.repeat(2 ** 20), collector()];
    return { text, inner, steps: decoding("gzip", inner, 2 ** 20).steps(gzipSync(text)) };
  });
  for (let step = 1; !bodies.map(({ steps }) => steps.next().done).every(Boolean); step++)
    expect(bodies[0].inner.pieces).toHaveLength(step);
  expect(Math.max(...bodies[0].inner.pieces.map(({ length }) => length))).toBe(64 * 1024);
  expect(bodies.map(({ inner, text }) => inner.text() === text)).toEqual([true, true]);
});

test("a reader may inflate another body while it holds a piece", () => {
  const outer = collector(() => decoding("gzip", collector(), 100).write(gzipSync("other")));
  decoding("gzip", outer, 100).write(gzipSync("outer"));
  expect(outer.text()).toBe("outer");
});
