import { expect, test } from "vitest";
import { usualSigns } from "./usual.ts";

const POLICY = { steadyForMs: 7_200_000, closeAfterMs: 90_000 };
const failed = (cause, count) => ({ cause, scope: "orders", index: "orders", count });

test.each([
  ["a dead node", { isSick: true, failures: [] }, false],
  ["a block", { isSick: false, failures: [failed("index_blocked", 50)] }, false],
  ["no fault", { isSick: false, failures: [] }, true],
])("conflicts that return after three hours with %s", (_, faults, jump) => {
  const state = { usual: new Map(), indices: new Map() };
  let watched = 0;
  const pass = (minutes, conflicts, beside = { isSick: false, failures: [] }) =>
    Array.from({ length: minutes }).flatMap(() => {
      watched += 60_000;
      const moment = { watched, time: watched, stepMs: 60_000 };
      return usualSigns(state, conflicts, new Map([["orders", 50]]), beside, moment, POLICY);
    });
  expect(pass(60, [failed("version_conflict", 20)])).toEqual([]);
  pass(180, [], faults);
  expect(pass(30, [failed("version_conflict", 20)]).length > 0).toBe(jump);
});
