let latest = 0;

/** Milliseconds since 1970 that never go back, so that a stepped clock cannot put a point before its start. */
export function wallTime(): number {
  latest = Math.max(latest, Date.now());
  return latest;
}

/** A time later than any given so far. A receiver may ignore a point that is no newer than the last. */
export function nextWallTime(): number {
  latest = Math.max(latest + 1, Date.now());
  return latest;
}
