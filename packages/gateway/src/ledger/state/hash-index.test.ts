import fc from "fast-check";
import { expect, test } from "vitest";
import { ABSENT, HashIndex } from "./hash-index.ts";

const HASHES = [0, 1, 2, 3, -1, 2 ** 31 - 1, -(2 ** 31), 4096, 8192];

function entriesOf(index, hash) {
  const entries = [];
  for (let entry = index.find(hash); entry !== ABSENT; entry = index.findNext(entry)) entries.push(entry);
  return entries.sort();
}

test("it agrees with a map through additions and removals, and uses a vacant entry before a new one", () => {
  const step = fc.oneof(
    { weight: 2, arbitrary: fc.record({ add: fc.constantFrom(...HASHES) }) },
    { weight: 1, arbitrary: fc.record({ remove: fc.nat() }) },
  );
  const agrees = (steps) => {
    const index = new HashIndex();
    const hashes = new Map();
    let most = 0;
    for (const { add, remove } of steps) {
      if (add !== undefined) hashes.set(index.add(add), add);
      else if (hashes.size > 0) {
        const entry = [...hashes.keys()][remove % hashes.size];
        index.remove(entry);
        hashes.delete(entry);
      }
      most = Math.max(most, hashes.size);
    }
    const expected = HASHES.map((hash) => [...hashes.keys()].filter((entry) => hashes.get(entry) === hash).sort());
    expect(HASHES.map((hash) => entriesOf(index, hash))).toEqual(expected);
    expect([index.size, index.end]).toEqual([hashes.size, most]);
  };
  fc.assert(fc.property(fc.array(step, { maxLength: 120, size: "max" }), agrees), { seed: 1 });
});
