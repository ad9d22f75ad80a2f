import { setImmediate as nextTurn } from "node:timers/promises";
import { expect, test } from "vitest";
import { ReadingQueue, ReadingScheduler } from "./reading-scheduler.ts";

const MB = 2 ** 20;

/** Each step takes a millisecond of a fake clock. */
function setUp() {
  const taken = [];
  const faults = [];
  const scheduler = new ReadingScheduler(
    (error) => faults.push(error.message),
    () => taken.length,
  );
  function* steps(name, count) {
    for (let step = 0; step < count; step++) {
      taken.push(name);
      yield;
    }
  }
  const queue = (onProgress = () => {}) => new ReadingQueue(scheduler, onProgress);
  return { scheduler, taken, faults, steps, queue, caughtUp: () => scheduler.caughtUp(60_000) };
}

test("however many connections are behind, a turn of the event loop reads for 2 ms at most", async () => {
  const { scheduler, taken, steps, queue } = setUp();
  for (let turn = 0; turn < 50 || scheduler.bytes > 0; turn++) {
    const before = taken.length;
    if (turn < 50) for (const name of "abc") queue().add(steps(name, 10));
    await nextTurn();
    expect(taken.length - before).toBeLessThanOrEqual(2);
  }
  expect(taken).toHaveLength(1500);
});

test("a connection's work keeps its order and survives a fault, and a short queue overtakes a long one", async () => {
  const { taken, faults, steps, queue, caughtUp } = setUp();
  const [long, short] = [queue(), queue()];
  long.add(steps("long", 100));
  long.run(() => JSON.parse("{"));
  long.run(() => taken.push("after"));
  short.add(steps("short", 2));
  await caughtUp();
  expect(taken.lastIndexOf("short")).toBeLessThan(10);
  expect([taken.length, taken.at(-1), faults.length]).toEqual([103, "after", 1]);
});

test("a job that waits for a promise holds up no other queue", async () => {
  const { taken, steps, queue, caughtUp } = setUp();
  let release = () => {};
  const released = new Promise((resolve) => {
    release = resolve;
  });
  function* waiting() {
    yield released;
    taken.push("waited");
  }
  queue().add(waiting(), 1);
  for (const name of "abcdef") queue().add(steps(name, 10), 1);
  await expect.poll(() => taken.length).toBe(60);
  release();
  await caughtUp();
  expect(taken.at(-1)).toBe("waited");
});

test("unread bytes pause their own connection, then each that is behind, and in the end all requests", async () => {
  const { steps, queue, caughtUp } = setUp();
  let woken = 0;
  const [heavy, light, idle] = [queue(), queue(), queue(() => woken++)];
  const state = () => [...[heavy, light, idle].map((one) => one.isFullFor(MB)), idle.refusesRequests];
  heavy.add(steps("a", 10), MB / 2);
  light.add(steps("b", 10), 1);
  expect(state()).toEqual([false, false, false, false]);
  heavy.add(steps("a", 1), MB / 2);
  expect(state()).toEqual([true, false, false, false]);
  expect(heavy.isFullFor(100)).toBe(false);
  heavy.add(steps("a", 1), MB);
  expect(heavy.isFullFor(100)).toBe(true);
  heavy.add(steps("a", 1), 6 * MB);
  expect(state()).toEqual([true, true, false, false]);
  heavy.add(steps("a", 1), 56 * MB);
  expect(state()).toEqual([true, true, false, true]);
  await caughtUp();
  expect([...state(), woken]).toEqual([false, false, false, false, 1]);
});

test("giving up interrupts each job, begun or not, and still runs what counts the requests", () => {
  const { scheduler, taken, queue } = setUp();
  function* stuck() {
    try {
      yield new Promise(() => {});
    } catch (error) {
      taken.push(error.name);
    }
  }
  const one = queue();
  one.add(stuck());
  one.add(stuck());
  one.run(() => taken.push("counted"));
  scheduler.giveUp();
  expect([taken, scheduler.bytes]).toEqual([["RangeError", "RangeError", "counted"], 0]);
});
