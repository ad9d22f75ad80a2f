// The gateway's own times are in milliseconds. A sender's are in nanoseconds, and the two are never compared.
export const SECOND = 1000;
export const MINUTE = 60 * SECOND;
export const HOUR = 60 * MINUTE;
export const DAY = 24 * HOUR;

/** Nanoseconds in a millisecond. */
export const NANOS_PER_MS = 1e6;

/** How long a node stays in the list, and a source in memory, after it was last heard. */
export const LISTED_FOR_MS = 60 * MINUTE;
/** How long both stay on disk. */
export const REMEMBERED_FOR_MS = 7 * DAY;

/** Whether a gauge's value arrived out of order. One that is much older means that the sender's clock was set back. */
export function isLate(time: number, newest: number): boolean {
  return time < newest && newest - time < 5 * MINUTE * NANOS_PER_MS;
}
