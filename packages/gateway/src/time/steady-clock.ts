import type { Log } from "@outturn/model";
import type { Clock } from "@outturn/runtime";
import { MINUTE, SECOND } from "./units.ts";

/** A smaller difference between the host's clock and elapsed time is drift, and is followed at once. */
const DRIFT_MS = 2 * SECOND;
/** How long a step must last to be followed. Dates in the future harm a sink more than dates in the past do. */
const LASTING_FORWARD_MS = MINUTE;
const LASTING_BACK_MS = 30 * SECOND;

/** How long the host has been up. Unlike `elapsed`, it can be compared between the processes of one boot. */
export interface Uptime {
  readonly boot: string;
  readonly ms: number;
}

/** The date as a gateway last knew it, which the next start checks the host's clock against. */
export interface ClockMark {
  readonly date: number;
  readonly uptime?: Uptime | undefined;
}

export interface GatewayClock extends Clock {
  /** The sum of the steps that `now` has taken, which are not time that has passed. */
  readonly steppedMs?: number;
}

/** The host's clock without its brief steps. During one, the date goes on by elapsed time. */
export class SteadyClock implements GatewayClock {
  steppedMs = 0;
  readonly elapsed: Clock["elapsed"];
  readonly after: Clock["after"];
  readonly #host: Clock;
  readonly #log: Log;
  readonly #uptime: () => Uptime | undefined;
  /** The date when `elapsed` was zero. */
  #origin: number;
  #latest = -Infinity;
  /** The date is only the earliest that it can be, because the host booted with a clock behind the store's. */
  #isLowerBound = false;
  #step: { readonly ms: number; readonly seenAt: number } | undefined;

  constructor(host: Clock, log: Log, mark?: ClockMark, uptime: () => Uptime | undefined = () => undefined) {
    this.elapsed = () => host.elapsed();
    this.after = (delayMs, callback) => host.after(delayMs, callback);
    this.#host = host;
    this.#log = log;
    this.#uptime = uptime;
    let date = host.now();
    const up = uptime();
    if (up && mark?.uptime?.boot === up.boot && up.ms >= mark.uptime.ms) date = mark.date + up.ms - mark.uptime.ms;
    else if (mark && date < mark.date - DRIFT_MS) {
      date = mark.date;
      this.#isLowerBound = true;
    }
    this.#origin = date - host.elapsed();
  }

  now(): number {
    const elapsed = this.#host.elapsed();
    const stepMs = this.#host.now() - (this.#origin + elapsed);
    if (Math.abs(stepMs) <= DRIFT_MS) {
      if (this.#step) this.#log.info({}, "the host's clock is back in step");
      this.#follow(stepMs);
    } else if (this.#isLasting(stepMs, elapsed)) {
      this.#log.warn({ seconds: Math.round(stepMs / SECOND) }, "following a step of the host's clock");
      this.steppedMs += Math.round(stepMs);
      this.#latest = -Infinity;
      this.#follow(stepMs);
    }
    this.#latest = Math.max(this.#latest, Math.round(this.#origin + elapsed));
    return this.#latest;
  }

  mark(): ClockMark {
    return { date: this.now(), uptime: this.#uptime() };
  }

  #isLasting(ms: number, elapsed: number): boolean {
    if (ms > 0 && this.#isLowerBound) return true;
    if (!this.#step || Math.abs(ms - this.#step.ms) > Math.max(DRIFT_MS, Math.abs(ms) / 10)) {
      this.#step = { ms, seenAt: elapsed };
      this.#log.warn(
        { seconds: Math.round(ms / SECOND) },
        "the host's clock has stepped; going by elapsed time until the step proves to last",
      );
    }
    return elapsed - this.#step.seenAt >= (ms > 0 ? LASTING_FORWARD_MS : LASTING_BACK_MS);
  }

  #follow(ms: number): void {
    this.#origin += ms;
    this.#step = undefined;
    this.#isLowerBound = false;
  }
}
