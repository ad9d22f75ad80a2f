export interface BackoffPolicy {
  /** The wait after the first failure, before jitter. It doubles with each further one. */
  readonly firstMs: number;
  readonly longestMs: number;
}

/**
 * How long to wait after so many failures in a row. The jitter, from `random` between 0 and 1, takes off up to half, so
 * that senders which failed together do not return together.
 */
export function backoffMs(policy: BackoffPolicy, failures: number, random: number = Math.random()): number {
  return Math.min(policy.longestMs, policy.firstMs * 2 ** (failures - 1)) * (0.5 + random / 2);
}

/** Milliseconds to wait, from a Retry-After header in either of its forms: seconds or an HTTP date. */
export function retryAfterOf(header: unknown, now: number): number | undefined {
  if (typeof header !== "string") return undefined;
  const wait = /^\d+$/.test(header) ? Number(header) * 1000 : Date.parse(header) - now;
  return wait >= 0 ? wait : undefined;
}
