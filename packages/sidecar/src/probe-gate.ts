// The Security plugin can block an address after 10 failed logins in an hour. Behind a sidecar that address is every
// client's, so the sidecar's own requests must never come near that limit.
import { BoundedMap, backoffMs } from "@outturn/model";
import { type Clock, withTimeout } from "@outturn/runtime";
import type { Probe, ProbeOptions, ProbeReply } from "./probe.ts";

const HOUR_MS = 3_600_000;
const MOST_401_IN_AN_HOUR = 4;
/** The first wait is short, since a new password may reach the sidecar just before it reaches the cluster. */
const WAITS_AFTER_401_MS = [10_000, 120_000];
const LONGEST_WAIT_MS = 20 * 60_000;
const AFTER_403 = { firstMs: 20_000, longestMs: 300_000 };
const MOST_FORBIDDEN = 1000;
const MOST_QUEUED = 1000;

interface Refusal {
  readonly reply: ProbeReply;
  /** Until then the reply is given again, and nothing is sent. */
  readonly until: number;
  readonly times: number;
}

/** What is known of one set of credentials. */
class Standing {
  proven = false;
  inFlight = 0;
  /** When each 401 of the last hour came. */
  failedAt: number[] = [];
  unauthenticated: Refusal | undefined;
  /** The 401 of a server that takes even an anonymous probe for a login. It gets no second one. */
  anonymousRefusal: ProbeReply | undefined;
  readonly forbidden = new BoundedMap<string, Refusal>(MOST_FORBIDDEN);
}

/** Keeps the probes to one server within a budget of 401s. A probe that is held back gets the last refusal. */
export class ProbeGate {
  readonly #send: Probe;
  readonly #clock: Clock;
  readonly #timeoutMs: number;
  readonly #queued = new Set<() => void>();
  #standing = new Standing();

  constructor(send: Probe, clock: Clock, timeoutMs: number) {
    this.#send = send;
    this.#clock = clock;
    this.#timeoutMs = timeoutMs;
  }

  /** The time limit includes the wait for a turn. */
  readonly probe: Probe = (target, options = {}) => {
    const { timeoutMs = this.#timeoutMs, signal: outer } = options;
    const work = (signal: AbortSignal): Promise<ProbeReply> => this.#pass(target, { ...options, timeoutMs, signal });
    return withTimeout(this.#clock, timeoutMs, work, outer).catch((error) => {
      throw error?.message === `No answer within ${timeoutMs} ms.`
        ? new Error(`no whole reply in ${timeoutMs} ms`)
        : error;
    });
  };

  /** New credentials are tried at once, on a budget of their own. */
  credentialsChanged(): void {
    this.#standing = new Standing();
    this.#wakeQueued();
  }

  /** Lets the probes that were answered 403 go again, as after a change of the user's role. */
  retryForbidden(): void {
    this.#standing.forbidden.clear();
  }

  async #pass(target: string, options: ProbeOptions & { signal: AbortSignal }): Promise<ProbeReply> {
    if (options.anonymous) return this.#sendAnonymous(this.#standing, target, options);
    const key = JSON.stringify([options.method ?? "GET", target, options.body]);
    for (;;) {
      options.signal.throwIfAborted();
      const standing = this.#standing;
      const now = this.#clock.elapsed();
      const forbidden = options.evenIfForbidden ? undefined : standing.forbidden.get(key);
      const held = [standing.unauthenticated, forbidden].find((one) => one && now < one.until);
      if (held) return held.reply;
      standing.failedAt = standing.failedAt.filter((at) => now - at <= HOUR_MS);
      // The password may be revoked at any moment, so each probe in flight counts as a 401 until it is answered.
      const room = standing.proven ? MOST_401_IN_AN_HOUR - standing.failedAt.length : 1;
      if (standing.inFlight < room) return this.#sendNow(standing, key, target, options);
      await this.#nextTurn(options.signal);
    }
  }

  async #sendNow(standing: Standing, key: string, target: string, options: ProbeOptions): Promise<ProbeReply> {
    standing.inFlight++;
    try {
      const reply = await this.#send(target, options);
      if (reply.status === 401) this.#noteUnauthenticated(standing, reply);
      else if (reply.status === 403) this.#noteForbidden(standing, key, reply);
      else standing.forbidden.delete(key);
      // A success that overtook a 401 on the way does not lift the wait.
      if (reply.status < 400 && this.#clock.elapsed() >= (standing.unauthenticated?.until ?? 0)) {
        standing.proven = true;
        standing.unauthenticated = undefined;
      }
      return reply;
    } finally {
      standing.inFlight--;
      this.#wakeQueued();
    }
  }

  async #sendAnonymous(standing: Standing, target: string, options: ProbeOptions): Promise<ProbeReply> {
    if (standing.anonymousRefusal) return standing.anonymousRefusal;
    const reply = await this.#send(target, options);
    if (reply.status === 401) {
      standing.anonymousRefusal = reply;
      this.#noteUnauthenticated(standing, reply);
    }
    return reply;
  }

  #noteUnauthenticated(standing: Standing, reply: ProbeReply): void {
    const now = this.#clock.elapsed();
    const times = standing.unauthenticated?.times ?? 0;
    standing.proven = false;
    standing.failedAt.push(now);
    const budgetReturns = (standing.failedAt.at(-MOST_401_IN_AN_HOUR) ?? -Infinity) + HOUR_MS + 1;
    const until = Math.max(now + (WAITS_AFTER_401_MS[times] ?? LONGEST_WAIT_MS), budgetReturns);
    standing.unauthenticated = { reply, until, times: times + 1 };
  }

  #noteForbidden({ forbidden }: Standing, key: string, reply: ProbeReply): void {
    const times = (forbidden.get(key)?.times ?? 0) + 1;
    forbidden.set(key, { reply, times, until: this.#clock.elapsed() + backoffMs(AFTER_403, times) });
  }

  #nextTurn(signal: AbortSignal): Promise<void> {
    if (this.#queued.size >= MOST_QUEUED) throw new Error(`${MOST_QUEUED} probes are waiting already`);
    return new Promise((resolve) => {
      const wake = (): void => {
        this.#queued.delete(wake);
        signal.removeEventListener("abort", wake);
        resolve();
      };
      this.#queued.add(wake);
      signal.addEventListener("abort", wake);
    });
  }

  #wakeQueued(): void {
    for (const wake of this.#queued) wake();
  }
}
