import { getEventListeners } from "node:events";
import { expect, onTestFinished, test, vi } from "vitest";
import { pause, systemClock } from "./clock.ts";

function fakeTimers() {
  vi.useFakeTimers();
  onTestFinished(() => vi.useRealTimers());
}

test("a pause ends after its delay, and leaves no listener on the signal", async () => {
  fakeTimers();
  const { signal } = new AbortController();
  const ended = vi.fn();
  pause(systemClock, 1000, signal).then(ended);
  await vi.advanceTimersByTimeAsync(999);
  expect(ended).not.toHaveBeenCalled();
  await vi.advanceTimersByTimeAsync(1);
  expect(ended).toHaveBeenCalledOnce();
  expect(getEventListeners(signal, "abort")).toEqual([]);
});

test("an abort ends a pause, and leaves no timer", async () => {
  fakeTimers();
  const stop = new AbortController();
  const paused = pause(systemClock, 1000, stop.signal);
  stop.abort();
  await paused;
  await pause(systemClock, 1000, stop.signal);
  expect(vi.getTimerCount()).toBe(0);
});
