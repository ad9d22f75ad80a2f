import { systemClock, withTimeout } from "@outturn/runtime";

/** Runs the work with a signal that aborts at the deadline or with `outer`, and waits no longer than that. */
export function withDeadline<T>(
  timeoutMs: number,
  work: (signal: AbortSignal) => Promise<T> | T,
  outer?: AbortSignal,
): Promise<T> {
  return withTimeout(systemClock, timeoutMs, work, outer);
}
