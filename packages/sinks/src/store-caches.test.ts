import { expect, onTestFinished, test, vi } from "vitest";
import { StoreCaches } from "./store-caches.ts";

test("the cache of a store that has gone quiet is dropped while the others are kept", () => {
  vi.useFakeTimers({ toFake: ["performance"] });
  onTestFinished(() => vi.useRealTimers());
  const caches = new StoreCaches();
  const usesOf = (store) => caches.of({ id: `${store}:1` }, (uses = 0) => uses + 1);
  expect(["kept", "gone", "gone"].map(usesOf)).toEqual([1, 1, 2]);
  for (const uses of [2, 3]) {
    vi.advanceTimersByTime(6 * 60_000);
    expect(usesOf("kept")).toBe(uses);
  }
  expect(usesOf("gone")).toBe(1);
});
