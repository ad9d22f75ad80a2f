import { type Clock, systemClock } from "@outturn/runtime";

/** Settles as the work does, or rejects as soon as the signal aborts, whether or not the work heeds it. */
export function untilAborted<T>(work: Promise<T>, signal: AbortSignal): Promise<T> {
  return new Promise((resolve, reject) => {
    const abort = (): void => reject(signal.reason);
    if (signal.aborted) abort();
    else signal.addEventListener("abort", abort, { once: true });
    work.then(resolve, reject).finally(() => signal.removeEventListener("abort", abort));
  });
}

/** Runs the work with a signal that aborts at the deadline or with `outer`, and waits no longer than that. */
export async function withDeadline<T>(
  timeoutMs: number,
  work: (signal: AbortSignal) => Promise<T> | T,
  outer?: AbortSignal,
  clock: Clock = systemClock,
): Promise<T> {
  outer?.throwIfAborted();
  const controller = new AbortController();
  const follow = (): void => controller.abort(outer?.reason);
  const cancelTimer = clock.after(timeoutMs, () => controller.abort(new Error(`No answer within ${timeoutMs} ms.`)));
  outer?.addEventListener("abort", follow);
  try {
    return await untilAborted(Promise.resolve(work(controller.signal)), controller.signal);
  } finally {
    cancelTimer();
    outer?.removeEventListener("abort", follow);
  }
}
