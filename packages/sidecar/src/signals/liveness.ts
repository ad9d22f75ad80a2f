// A healthy node whose requests all wait on a frozen peer looks, from its traffic, like the frozen one. Only `GET /`
// tells them apart: a node answers it alone, on its network thread, whatever its peers and its queues do.
import type { Clock } from "@outturn/runtime";
import { Misconfigured, type Probe } from "../probe.ts";

export type EngineState = "up" | "down" | "hung";

/** Longer than a long garbage collection, and far shorter than the 30 s after which a cluster drops a node. */
const HUNG_AFTER_MS = 8000;
/** Refusals must be this far apart, so that one bad moment does not count twice. */
const DOWN_AFTER_MS = 400;
/** A stall of the sidecar's own process is not the node's silence, so one step adds no more than this. */
const LONGEST_STEP_MS = 1000;
const NO_CONNECTION = new Set([
  "ECONNREFUSED",
  "ECONNRESET",
  "EPIPE",
  "EHOSTDOWN",
  "EHOSTUNREACH",
  "ENETUNREACH",
  "ENOTFOUND",
]);

/** Whether the sidecar's own node answers, judged by every probe that is really sent and by the clients' replies. */
export class Liveness {
  state: EngineState = "up";
  readonly #clock: Clock;
  #heardAtMs: number;
  #steppedAtMs: number;
  /** How long `GET /` has gone unanswered. */
  #unansweredMs: number | undefined;
  #openPings = 0;
  #firstRefusalAtMs: number | undefined;

  constructor(clock: Clock) {
    this.#clock = clock;
    this.#heardAtMs = clock.elapsed();
    this.#steppedAtMs = this.#heardAtMs;
  }

  /** How long the node has said nothing. */
  get quietMs(): number {
    return this.#clock.elapsed() - this.#heardAtMs;
  }

  /** The last connection failed. */
  get refused(): boolean {
    return this.#firstRefusalAtMs !== undefined;
  }

  /** Wraps what the gate sends through. A reply that the gate repeats from memory is no sign of life. */
  watching(send: Probe): Probe {
    return async (target, options) => {
      const pings = Number(target.endsWith("/"));
      if (pings > 0) this.#unansweredMs ??= 0;
      this.#openPings += pings;
      try {
        const reply = await send(target, options).finally(() => {
          this.#openPings -= pings;
        });
        this.heard();
        return reply;
      } catch (error) {
        // A time-out leaves the question open.
        if (!options?.signal?.aborted) this.failed(error);
        throw error;
      }
    };
  }

  heard(): void {
    this.#heardAtMs = this.#clock.elapsed();
    this.#unansweredMs = this.#openPings > 0 ? 0 : undefined;
    this.#firstRefusalAtMs = undefined;
    this.state = "up";
  }

  /** The node took a connection. That disproves a refusal, but a frozen node does it too. */
  accepted(): void {
    this.#firstRefusalAtMs = undefined;
    if (this.state === "down") this.state = "up";
  }

  /** An error that is the sidecar's own, such as a want of file descriptors, says nothing of the node. */
  failed(error: unknown): void {
    const { code } = Object(error);
    if (code === "ETIMEDOUT") return;
    if (this.#openPings === 0) this.#unansweredMs = undefined;
    if (error instanceof Misconfigured) this.heard();
    if (!NO_CONNECTION.has(code)) return;
    const now = this.#clock.elapsed();
    this.#firstRefusalAtMs ??= now;
    if (now - this.#firstRefusalAtMs >= DOWN_AFTER_MS) this.state = "down";
  }

  /** Call this at least once a second. */
  step(): void {
    const now = this.#clock.elapsed();
    if (this.#unansweredMs !== undefined) {
      this.#unansweredMs += Math.min(now - this.#steppedAtMs, LONGEST_STEP_MS);
      if (this.#unansweredMs >= HUNG_AFTER_MS) this.state = "hung";
    }
    this.#steppedAtMs = now;
  }
}
