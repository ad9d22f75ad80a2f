import type { Clock } from "@outturn/runtime";

/** Calls `callback` every `intervalMs`, until the function that it returns is called. */
export function repeat(clock: Clock, intervalMs: number, callback: () => void): () => void {
  let cancel = clock.after(intervalMs, tick);

  function tick(): void {
    cancel = clock.after(intervalMs, tick);
    callback();
  }

  return () => cancel();
}
