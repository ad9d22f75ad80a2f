import fc from "fast-check";
import { expect, test } from "vitest";
import { stickyAssign } from "./assignor.ts";

test.each([
  ["a first member takes all", 3, [{ holds: [] }], [[0, 1, 2]]],
  ["a newcomer gets only its share", 4, [{ holds: [0, 2] }, { holds: [] }, { holds: [1, 3] }], [[0, 2], [3], [1]]],
  [
    "those that stay keep theirs",
    4,
    [{ holds: [3] }, { holds: [1] }],
    [
      [0, 3],
      [1, 2],
    ],
  ],
  [
    "one that returns gets what it has a cache of",
    4,
    [{ holds: [0, 1, 2, 3] }, { holds: [], cached: [0, 2] }],
    [
      [1, 3],
      [0, 2],
    ],
  ],
  ["members beyond the partitions get none", 1, [{ holds: [] }, { holds: [0] }], [[], [0]]],
])("%s", (_, partitions, claims, given) => {
  expect(stickyAssign(partitions, claims)).toEqual(given);
});

test("whatever is claimed, each partition has one owner, and shares differ by one at most", () => {
  const some = fc.uniqueArray(fc.nat(40));
  const claims = fc.array(fc.record({ holds: some, cached: some }), { minLength: 1 });
  fc.assert(
    fc.property(fc.integer({ min: 1, max: 32 }), claims, (partitions, members) => {
      const given = stickyAssign(partitions, members);
      const sizes = given.map(({ length }) => length);
      expect(given.flat().sort((a, b) => a - b)).toEqual([...Array(partitions).keys()]);
      expect(Math.max(...sizes) - Math.min(...sizes)).toBeLessThanOrEqual(1);
    }),
    { seed: 1 },
  );
});
