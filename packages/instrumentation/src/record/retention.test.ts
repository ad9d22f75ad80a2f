import fc from "fast-check";
import { expect, test, vi } from "vitest";
import { Recorder } from "./recorder.ts";

const named = (name) => ({ name, group: "document", category: "indexing" });
const bulk = named("bulk_action");
const ok = { status: 200, outcome: "success" };
const failed = (status, reason) => ({ status, outcome: "client_error", reason });
const HOUR = 3_600_000;

function recording(limits) {
  const clock = { time: 0 };
  const log = { warn: vi.fn() };
  const recorder = new Recorder(limits, { log, now: () => clock.time });
  const write = (index, verdict = ok) => recorder.item(bulk, "index", index, verdict);
  const rows = () => recorder.counts().items.map(({ index, count }) => `${index} ${count}`);
  return { clock, log, recorder, write, rows };
}

test.each([
  [failed(401), "_other 1"],
  [failed(403, "security_exception"), "_other 1"],
  [failed(403, "cluster_block_exception"), "new 1"],
])("under %j, a known index keeps its label and a new one is %s", (verdict, row) => {
  const { write, rows } = recording();
  write("old");
  write("old", verdict);
  write("new", verdict);
  expect(rows()).toEqual(["old 1", "old 1", row]);
});

test("refused requests leave half of the actions' slots to others", () => {
  const { recorder } = recording({ actions: 4 });
  for (const name of "abcd") recorder.request(named(name), failed(401));
  recorder.request(bulk, ok);
  expect(recorder.counts().requests.map(({ action }) => action)).toEqual(["a", "b", "_other", "bulk_action"]);
});

test("a full table warns once, frees idle slots, and keeps their series until every destination has them", () => {
  const { clock, log, recorder, write, rows } = recording({ indices: 2 });
  const [quick, slow] = [recorder.retention.hold(), recorder.retention.hold()];
  for (const index of ["idle", "busy", "late", "late"]) write(index);
  expect(log.warn.mock.calls).toEqual([[{ limit: "indices" }, expect.stringContaining("_other")]]);
  clock.time = HOUR;
  for (const index of ["busy", "late"]) write(index);
  quick.taken = recorder.retention.sweep();
  slow.taken = recorder.retention.sweep();
  expect(rows()).toEqual(["idle 1", "busy 2", "_other 2", "late 1"]);
  recorder.retention.sweep();
  expect(rows()).toEqual(["busy 2", "_other 2", "late 1"]);
  expect(recorder.total()).toBe(6);
});

test("whatever is freed and whichever exports fail, a receiver ends with every count once", () => {
  const name = fc.constantFrom(..."abcde");
  const step = fc.oneof(fc.tuple(name, name, name), fc.constantFrom("wait", "taken", "lost"));
  let dropped = 0;
  const property = fc.property(fc.array(step, { maxLength: 200, size: "max" }), (steps) => {
    const { clock, recorder } = recording({ actions: 2, indices: 2, reasons: 2, series: 6 });
    const hold = recorder.retention.hold();
    // A series that starts anew has new attributes, as it has a new start time.
    const received = new Map();
    for (const one of [...steps, "taken"]) {
      if (one === "wait") clock.time += HOUR;
      else if (one === "lost") recorder.retention.sweep();
      else if (one === "taken") {
        hold.taken = recorder.retention.sweep();
        for (const { read } of recorder.instruments) read((value, attributes) => received.set(attributes, value));
      } else {
        recorder.request(named(one[0]), failed(400, one[2]), 1);
        recorder.item(named(one[0]), "index", one[1], failed(400, one[2]));
      }
    }
    const sum = (keeps) => [...received].reduce((all, [attributes, value]) => all + (keeps(attributes) ? value : 0), 0);
    const counted = steps.filter(Array.isArray).length;
    expect([sum(({ status }) => status), sum(({ cause }) => cause)]).toEqual([2 * counted, counted]);
    const live = Object.values(recorder.counts()).flat();
    expect(new Set(live.map(({ count, ...rest }) => JSON.stringify(rest))).size).toBe(live.length);
    dropped += [...received.keys()].filter(({ status }) => status).length - live.length;
  });
  fc.assert(property, { seed: 3, numRuns: 100 });
  expect(dropped).toBeGreaterThan(100);
});
