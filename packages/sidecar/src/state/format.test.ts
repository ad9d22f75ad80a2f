import { expect, test } from "vitest";
import { readState, StateEncoder } from "./format.ts";

const origin = { resource: { "service.name": "c", "process.pid": 7 }, startNanoseconds: 5 };
const COUNTER = { name: "any.counter", description: "A counter" };
const HISTOGRAM = { name: "any.histogram", description: "A histogram", bounds: [1] };

/** The text of a file after each of these readings of [metric, attributes, since, value]. */
function saved(...readings) {
  let reading = [];
  const read = (visit) => {
    for (const series of reading) visit(...series);
  };
  const encoder = new StateEncoder({ origin, read });
  return readings.map((next, at) => {
    reading = next;
    return encoder.next(at);
  });
}
const valuesIn = (text) => readState(text).counts.series.map(({ since, value }) => [since, value]);

test("only what changed is written, and each series reads back with its last value", () => {
  const odd = { index: 'a\n"é' };
  const lines = saved(
    [[COUNTER, odd, 1, 0]],
    [[COUNTER, odd, 1, 2]],
    [[COUNTER, { ...odd }, 1, 2]],
    [
      [COUNTER, odd, 1, 3],
      [HISTOGRAM, {}, 1, [0, 1, 0]],
    ],
  );
  expect(lines.map(Boolean)).toEqual([false, true, false, true]);
  expect(readState(lines.join("")).counts).toEqual({
    ...origin,
    savedAt: 3,
    series: [
      { metric: COUNTER, attributes: odd, since: 1, value: 3 },
      { metric: HISTOGRAM, attributes: {}, since: 1, value: [0, 1, 0] },
    ],
  });
});

test("a series that was freed and came back is two streams", () => {
  const attributes = { index: "a" };
  expect(valuesIn(saved([[COUNTER, attributes, 1, 9]], [], [[COUNTER, attributes, 2, 1]]).join(""))).toEqual([
    [1, 9],
    [2, 1],
  ]);
});

test("a torn or damaged line costs only itself, and never invents a count", () => {
  const [first, second, third] = saved(...[11, 22, 33].map((value) => [[COUNTER, {}, 1, value]]));
  for (let cut = 0; cut < third.length; cut++)
    expect(valuesIn(first + second + third.slice(0, cut))).toEqual([[1, 22]]);
  expect(valuesIn(first + second.replace(",22]", ",92]"))).toEqual([[1, 11]]);
  expect(valuesIn(first + second.replace(",22]", ",92]") + third)).toEqual([[1, 33]]);
  expect(["", `x${first}`].map(readState)).toEqual(["damaged", "damaged"]);
});
