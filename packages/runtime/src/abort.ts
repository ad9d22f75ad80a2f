import type { Clock } from "./clock.ts";

/** Settles as the work does, or rejects as soon as the signal aborts, whether or not the work heeds it. */
export function untilAborted<T>(work: Promise<T>, signal: AbortSignal): Promise<T> {
  return new Promise((resolve, reject) => {
    const abort = (): void => reject(signal.reason);
    if (signal.aborted) abort();
    else signal.addEventListener("abort", abort, { once: true });
    work.then(resolve, reject).finally(() => signal.removeEventListener("abort", abort));
  });
}

/** Runs the work with a signal that aborts after `limitMs` or with `outer`, and waits no longer than that. */
export async function withTimeout<T>(
  clock: Clock,
  limitMs: number,
  work: (signal: AbortSignal) => Promise<T> | T,
  outer?: AbortSignal,
): Promise<T> {
  if (outer?.aborted) throw outer.reason;
  const controller = new AbortController();
  const follow = (): void => controller.abort(outer?.reason);
  const cancel = clock.after(limitMs, () => controller.abort(new Error(`No answer within ${limitMs} ms.`)));
  if (outer) outer.addEventListener("abort", follow);
  try {
    return await untilAborted(Promise.resolve(work(controller.signal)), controller.signal);
  } finally {
    cancel();
    if (outer) outer.removeEventListener("abort", follow);
  }
}

/** Runs the work with a controller that aborts when the work ends, or sooner with `outer`. */
export async function scoped<T>(outer: AbortSignal, work: (scope: AbortController) => Promise<T>): Promise<T> {
  const scope = new AbortController();
  const follow = (): void => scope.abort(outer.reason);
  outer.throwIfAborted();
  outer.addEventListener("abort", follow);
  try {
    return await work(scope);
  } finally {
    outer.removeEventListener("abort", follow);
    scope.abort();
  }
}
