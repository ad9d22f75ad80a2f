const FIRST_MS = 250;
const LONGEST_MS = 30_000;

/** A receiver that asks for more than this is taken to be mistaken. */
const LONGEST_ASKED_MS = 600_000;

/**
 * How long to wait after so many failures in a row. `random`, from 0 to 1, keeps gateways from returning in step.
 * An error's `retryAfter` is the least that is waited.
 */
export function backoff(failures: number, error: unknown, random: number): number {
  const own = Math.min(LONGEST_MS, FIRST_MS * 2 ** (failures - 1)) * (0.5 + random / 2);
  const asked = (error as { retryAfter?: unknown } | null | undefined)?.retryAfter;
  return typeof asked === "number" && asked > own ? Math.min(asked, LONGEST_ASKED_MS) : own;
}
