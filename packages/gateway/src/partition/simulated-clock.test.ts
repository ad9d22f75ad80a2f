import { setImmediate } from "node:timers/promises";
import { expect, test } from "vitest";
import { cumulative, point } from "../../../../test/support/exports.ts";
import { testPartition } from "../../../../test/support/partition.ts";

/** Time moves only in `advance`, which fires the timers that are due, in their order. */
function simulatedClock(start) {
  let elapsed = 0;
  const timers = new Set();
  return {
    now: () => start + elapsed,
    elapsed: () => elapsed,
    after(delayMs, callback) {
      const timer = { at: elapsed + delayMs, callback };
      timers.add(timer);
      return () => timers.delete(timer);
    },
    async advance(ms) {
      const end = elapsed + ms;
      for (;;) {
        await setImmediate();
        const [next] = [...timers].sort((a, b) => a.at - b.at);
        if (!next || next.at > end) break;
        timers.delete(next);
        elapsed = next.at;
        next.callback();
      }
      elapsed = end;
    },
    pending: () => timers.size,
  };
}

test.each([
  // Each retry waits 250 ms, doubled each time, less a jitter of up to half.
  [0, 5],
  [0.999, 4],
])("checkpoints and retries follow the clock that is passed in, with the random number %d", async (drawn, retries) => {
  const now = 1_800_000_000_000;
  const clock = simulatedClock(now);
  const rig = await testPartition({ now, clock, random: () => drawn, sinkDown: true });
  await rig.send("n1", cumulative("work", point(0, 1, 5)));

  await clock.advance(4999);
  expect(rig.partition.sinks()).toMatchObject([{ retries: 0, lag: { batches: 0 } }]);
  await clock.advance(1);
  expect(rig.partition.sinks()).toMatchObject([
    { retries: 1, last_error: { time: new Date(now + 5000).toISOString() } },
  ]);
  await clock.advance(2000);
  expect(rig.partition.sinks()).toMatchObject([{ retries, lag: { batches: 1, seconds: 2 } }]);

  await Promise.all([rig.partition.close(), clock.advance(5000)]);
  expect(clock.pending()).toBe(0);
});
