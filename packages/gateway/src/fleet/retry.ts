import { type BackoffPolicy, backoffMs, LogOnce, messageOf } from "@outturn/model";
import { pause } from "@outturn/runtime";
import type { FleetContext } from "./context.ts";

/** A short hand-over matters more here than sparing a broker that is away. */
const BACKOFF: BackoffPolicy = { firstMs: 250, longestMs: 2000 };

interface RetryOptions {
  /** Logged with `fields`, once for each cause in a row. */
  readonly message: string;
  readonly fields: object;
  readonly signal: AbortSignal;
}

/** Runs the work again after each failure, until it resolves or the signal aborts. `recovered` resets the back-off. */
export async function retryUntilAborted(
  { clock, random, metrics, log }: FleetContext,
  { message, fields, signal }: RetryOptions,
  work: (recovered: () => void) => Promise<void>,
): Promise<void> {
  const logOnce = new LogOnce(log);
  let failures = 0;
  const recovered = (): void => {
    failures = 0;
    logOnce.ended(message);
  };
  while (!signal.aborted) {
    try {
      return await work(recovered);
    } catch (error) {
      if (signal.aborted) return;
      const cause = messageOf(error);
      failures++;
      metrics.failed(1);
      logOnce.began(message, message, { fields: { ...fields, cause }, cause });
    }
    await pause(clock, backoffMs(BACKOFF, failures, random()), signal);
  }
}
