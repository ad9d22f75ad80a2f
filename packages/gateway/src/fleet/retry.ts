import { setTimeout as sleep } from "node:timers/promises";
import { type Log, messageOf } from "@outturn/model";
import { backoff } from "../deliver/backoff.ts";
import type { FleetMetrics } from "./fleet-metrics.ts";

/** Hand-over time matters more here than sparing a broker that is away. */
const MOST_FAILURES_COUNTED = 4;

/**
 * Runs the work again after each failure, until it resolves or the signal aborts. A cause is logged when it first
 * shows. The work calls `worked` to say that the trouble is over.
 */
export async function persist(
  work: (worked: () => void) => Promise<void>,
  {
    log,
    metrics,
    fields,
    what,
    signal,
  }: { log: Log; metrics: FleetMetrics; fields: object; what: string; signal: AbortSignal },
): Promise<void> {
  let [failures, logged] = [0, ""];
  const worked = (): void => {
    [failures, logged] = [0, ""];
  };
  while (!signal.aborted) {
    try {
      return await work(worked);
    } catch (error) {
      if (signal.aborted) return;
      metrics.failed(1);
      if (messageOf(error) !== logged) log.warn({ ...fields, cause: messageOf(error) }, what);
      logged = messageOf(error);
    }
    const wait = backoff(Math.min(++failures, MOST_FAILURES_COUNTED), undefined, Math.random());
    await sleep(wait, undefined, { signal }).catch(() => {});
  }
}

/** Runs the work with a signal that aborts when it ends, or sooner with `outer` or by `abort`. */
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
