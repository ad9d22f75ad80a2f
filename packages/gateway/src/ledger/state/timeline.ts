import { jsonChange, readJson } from "../../store/checkpoint.ts";
import type { Change, Store } from "../../store/store.ts";
import type { GatewayClock } from "../../time/steady-clock.ts";
import { HOUR, MINUTE, REMEMBERED_FOR_MS } from "../../time/units.ts";

const MOST_STOPS = 64;

/** Its keys are part of the store format. A store without it has a skew of zero. */
interface StoredTimeline {
  skewMs: number;
  /** The times between which no gateway had the store open, for more than an hour. */
  stops: [from: number, to: number][];
  /** When the store was made, or an earlier time if that was in the future. */
  createdAt: number;
}

/**
 * A store's own time, in which the ledger keeps all of its times. It starts as the date and only ever advances by
 * elapsed time: when the date steps, the skew between the two takes up the step. So ages and windows are untouched,
 * and a stored time is shown as the date that the present clock gives it.
 */
export class Timeline {
  readonly #clock: GatewayClock;
  readonly #stored: StoredTimeline;
  #saved: string;
  #steppedMs: number;
  #latest = -Infinity;

  /** `checkpointedAt` is the time of the last checkpoint, or 0. */
  constructor(store: Store, clock: GatewayClock, checkpointedAt: number) {
    const blank = { skewMs: 0, stops: [], createdAt: store.createdAt };
    this.#clock = clock;
    this.#stored = readJson<StoredTimeline>(store, "ledger", "timeline") ?? blank;
    this.#saved = JSON.stringify(this.#stored);
    this.#stored.createdAt = Math.min(this.#stored.createdAt, checkpointedAt || Infinity);
    this.#steppedMs = clock.steppedMs ?? 0;
  }

  get createdAt(): number {
    return this.#stored.createdAt;
  }

  now(): number {
    const date = this.#clock.now();
    const { steppedMs = 0 } = this.#clock;
    this.#latest = Math.max(this.#latest, date + this.#stored.skewMs - (steppedMs - this.#steppedMs));
    this.#steppedMs = steppedMs;
    this.#stored.skewMs = this.#latest - date;
    return this.#latest;
  }

  /** A time less its date, as of the last call of `now`. */
  get skewMs(): number {
    return this.#stored.skewMs;
  }

  dateOf(time: number): number {
    return time - this.#stored.skewMs;
  }

  /** Goes on from the last time that the store holds, or 0 if it is new. Only the date can say how long ago that was. */
  resume(stoppedAt: number): void {
    const stored = this.#stored;
    const date = this.#clock.now();
    this.#steppedMs = this.#clock.steppedMs ?? 0;
    // The clock that made the skew is gone: it was put right during the stop, or belongs to another gateway.
    if (stored.skewMs > 0 && date >= stoppedAt && date - stoppedAt < 10 * MINUTE) stored.skewMs = 0;
    this.#latest = stoppedAt;
    const now = this.now();
    stored.createdAt = Math.min(stored.createdAt, now);
    // A start that stored nothing else may have noted this same stop, by a wrong clock.
    stored.stops = stored.stops.filter(([from]) => from < stoppedAt);
    if (stoppedAt === 0 || now - stoppedAt <= HOUR) return;
    stored.stops = [...stored.stops.slice(1 - MOST_STOPS), [stoppedAt, now]];
  }

  /** Long stops do not count, because one cannot be told from a clock that was wrong on one side of it. */
  isOlderThan(limitMs: number, time: number, now: number): boolean {
    let ageMs = now - time;
    if (ageMs <= limitMs) return false;
    for (const [from, to] of this.#stored.stops) ageMs -= Math.max(0, Math.min(to, now) - Math.max(from, time));
    return ageMs > limitMs;
  }

  /** Whether what was last heard at a time is to be forgotten. A living sender that is forgotten would count twice. */
  isExpired(lastSeen: number, now: number): boolean {
    return this.isOlderThan(REMEMBERED_FOR_MS, lastSeen, now);
  }

  /** What is not yet stored. Call `committed` once it is. */
  unsaved(): { changes: Change[]; committed: () => void } {
    const text = JSON.stringify(this.#stored);
    return {
      changes: text === this.#saved ? [] : [jsonChange("ledger", "timeline", this.#stored)],
      committed: () => {
        this.#saved = text;
      },
    };
  }
}
