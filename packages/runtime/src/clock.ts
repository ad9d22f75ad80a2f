/** Time and timers. They are passed in, so that a test or a simulation can run days in a moment and step the date. */
export interface Clock {
  /** Milliseconds since 1970, as the host believes. It can step in either direction. */
  now(): number;
  /** Milliseconds since some moment of this process. It never steps, so ages and deadlines go by it. */
  elapsed(): number;
  /** Calls `callback` once, after `delayMs`, unless the function that it returns is called first. */
  after(delayMs: number, callback: () => void): () => void;
}

export const systemClock: Clock = {
  now: () => Date.now(),
  elapsed: () => performance.now(),
  after(delayMs, callback) {
    // A timer waits at least a millisecond, which would slow down work that only yields to the event loop.
    if (delayMs === 0) {
      const immediate = setImmediate(callback);
      return () => clearImmediate(immediate);
    }
    const timer = setTimeout(callback, delayMs);
    return () => clearTimeout(timer);
  },
};

/** Resolves after `delayMs`, or as soon as the signal aborts. It never rejects. */
export function pause(clock: Clock, delayMs: number, signal?: AbortSignal): Promise<void> {
  return new Promise((resolve) => {
    if (signal?.aborted) return resolve();
    const cancel = clock.after(delayMs, end);
    signal?.addEventListener("abort", end);

    function end(): void {
      cancel();
      signal?.removeEventListener("abort", end);
      resolve();
    }
  });
}
