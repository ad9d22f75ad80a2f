import { expect, test } from "vitest";
import { createOutturn, IndexingPressure, Recorder } from "./index.ts";

function faultsOf(use) {
  const faults = [];
  const note = (_, message) => faults.push(message);
  const log = { debug() {}, info() {}, warn: note, error: note };
  try {
    use((options) => createOutturn({ gateway: [], log, ...options }), log);
  } catch (error) {
    faults.push(error.message);
  }
  return faults;
}

const PLACES = [
  ["createOutturn", "", "flushTimeout", (keys, create) => create(keys)],
  ["health", "health.", "maxPingLimit", (health, create) => create({ health })],
  ["a component", "notes.", "dependsOn", (keys, create) => create().component("notes", keys)],
  ["a stat", "notes.saved.", "description", (keys, create) => create().component("notes").counter("saved", keys)],
  ["a recorder's limits", "Recorder: ", "failureSeries", (keys, _, log) => new Recorder(keys, { log })],
  ["a recorder's options", "Recorder: ", "idleMs", (keys, _, log) => new Recorder({}, { ...keys, log })],
  ["pressure", "", "softLimit", (keys) => new IndexingPressure(keys)],
];

test.each(PLACES)("%s: only a near key is suggested for an unknown one", (_, prefix, known, use) => {
  const faultsWith = (key) => faultsOf((create, log) => use({ [key]: undefined }, create, log));
  const slip = known.slice(0, -1);
  expect(faultsWith(known)).toEqual([]);
  expect(faultsWith(slip)).toEqual([`${prefix}${slip}: unknown setting. Did you mean "${known}"?`]);
  expect(faultsWith("insecure")).toEqual([
    expect.stringMatching(`^${prefix}insecure: unknown setting. The keys here are .*\\b${known}\\b`),
  ]);
});
