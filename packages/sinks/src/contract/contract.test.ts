import { expect, test } from "vitest";
import { PermanentError } from "../sink.ts";
import { sinkContract } from "./contract.ts";

/** The names of the checks that a sink fails, given how it treats a receiver that is `up`, `down` or `stalled`. */
async function failuresOf(flaw) {
  const totals = new Map();
  const keyOf = ({ cluster, metric, attributes }) => JSON.stringify([cluster, metric, attributes]);
  let state = "up";
  const sound = {
    up: ({ records }) => records.map((record) => totals.set(keyOf(record), record.total)),
    down: () => Promise.reject(new Error("down")),
    stalled: (_, signal) => new Promise((_, reject) => signal.addEventListener("abort", reject)),
  };
  const trouble = (name) => () => {
    state = name;
    return () => {
      state = "up";
    };
  };
  const checks = sinkContract({
    open: () => ({ send: async (batch, signal) => ({ ...sound, ...flaw(sound) })[state](batch, signal) }),
    totalOf: (record) => totals.get(keyOf(record)),
    interrupt: trouble("down"),
    stall: trouble("stalled"),
    patience: 250,
  });
  const failures = [];
  for (const { name, run } of checks) await run().catch(() => failures.push(name));
  return failures;
}

test.concurrent.each([
  ["swallows errors", () => ({ down: () => {} }), "rejects during an outage"],
  [
    "calls an outage permanent",
    () => ({ down: () => Promise.reject(new PermanentError("")) }),
    "rejects during an outage",
  ],
  ["ignores its signal", () => ({ stalled: () => new Promise(() => {}) }), "gives up at the deadline"],
  [
    "sends one page only",
    ({ up }) => ({ up: ({ records }) => up({ records: records.slice(0, 1000) }) }),
    "large batch",
  ],
  ["needs a first record", ({ up }) => ({ up: (batch) => up(batch, batch.records[0].id) }), "every type of record"],
])("the kit fails a sink that %s", async (_, flaw, check) => {
  expect(await failuresOf(flaw)).toEqual([expect.stringContaining(check)]);
});
