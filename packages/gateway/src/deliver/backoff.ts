import { type BackoffPolicy, backoffMs } from "@outturn/model";

const POLICY: BackoffPolicy = { firstMs: 250, longestMs: 30_000 };

/** A longer Retry-After is cut to this. */
const LONGEST_ASKED_MS = 600_000;

/** Milliseconds to wait before a send is retried: the back-off, or the error's `retryAfter` if that is longer. */
export function backoff(failures: number, error: unknown, random: number): number {
  const own = backoffMs(POLICY, failures, random);
  const asked = (error as { retryAfter?: unknown } | null | undefined)?.retryAfter;
  return typeof asked === "number" && asked > own ? Math.min(asked, LONGEST_ASKED_MS) : own;
}

/** Whether the receiver took a part of the batch before the send failed. The back-off then starts over. */
export function madeProgress(error: unknown): boolean {
  return (error as { progressed?: unknown } | null | undefined)?.progressed === true;
}
