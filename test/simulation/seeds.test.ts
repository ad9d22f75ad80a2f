import { expect, test } from "vitest";
import { simulate } from "./simulate.js";

test.each([1, 2, 3])("the simulation stays exact with the seed %i", { timeout: 300_000 }, async (seed) => {
  const { failure, counts } = await simulate(seed);
  expect(failure, `npm run simulate -- --seed ${seed} --seeds 1 --trace`).toBeUndefined();
  expect(counts.kills).toBeGreaterThan(0);
  expect(counts["checked answers"]).toBeGreaterThan(0);
});
