import fc from "fast-check";

/** Numbers from 0 up to 1, the same for the same seed. */
export function seeded(seed) {
  const values = fc.sample(fc.infiniteStream(fc.noBias(fc.nat(2 ** 30 - 1))), { seed, numRuns: 1 })[0];
  return () => values.next().value / 2 ** 30;
}
