import fc from "fast-check";
import { expect, test } from "vitest";
import { AttributeCache } from "./attribute-cache.ts";

const entries = fc.array(fc.uint8Array({ max: 1, maxLength: 10 }), { maxLength: 40 });

test.each([
  ["its own hash", undefined, Infinity],
  ["a hash under which everything collides", () => 0, 8],
])("with %s, it agrees with a map of the bytes", (_, hash, capacity) => {
  const agrees = (list) => {
    const cache = new AttributeCache(hash);
    const map = new Map();
    for (const [i, bytes] of list.entries()) {
      const view = new DataView(Uint8Array.from([i, ...bytes, i]).buffer);
      const key = String(bytes);
      expect(cache.get(view, 1, bytes.length + 1, i % 2)).toBe(map.get(key));
      if (map.has(key)) continue;
      cache.set(view, 1, bytes.length + 1, i);
      if (map.size < capacity) map.set(key, i);
    }
  };
  fc.assert(fc.property(entries, agrees), { seed: 1 });
});
