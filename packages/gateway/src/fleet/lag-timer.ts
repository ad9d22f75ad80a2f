import type { ReadResult } from "@outturn/kafka";
import type { Clock } from "@outturn/runtime";

/** Once an answer is later than this, nobody knows what has arrived since the last one. */
const GRACE_MS = 1000;

/**
 * How long the oldest message of a partition has waited to show in answers. All times are of the elapsed clock.
 * A message's timestamp is from its producer's clock, so it is believed only as far as the fetches bear it out.
 */
export class LagTimer {
  readonly #clock: Clock;
  #answeredAt: number;
  #fetchWaitMs = 0;
  /** When a fetch last reached the end of the partition. Every later message arrived after that. */
  #reachedEndAt = -Infinity;
  /** When the oldest message of each stage arrived. Infinity stands for none. */
  #unprocessed = Infinity;
  #uncommitted = Infinity;
  #committing = Infinity;

  constructor(clock: Clock) {
    this.#clock = clock;
    this.#answeredAt = clock.elapsed();
  }

  lagMs(): number {
    const now = this.#clock.elapsed();
    const unknown = now - this.#answeredAt > this.#fetchWaitMs + GRACE_MS ? this.#answeredAt : now;
    return now - Math.min(unknown, this.#unprocessed, this.#uncommitted, this.#committing);
  }

  /** The next fetch may wait this long for a message. */
  fetching(waitMs: number): void {
    this.#fetchWaitMs = waitMs;
  }

  /** Call it with each fetch's result, and the function that it returns once the messages are processed. */
  fetched({ messages: [first], next, end }: Pick<ReadResult, "messages" | "next" | "end">): () => void {
    const now = this.#clock.elapsed();
    this.#answeredAt = now;
    const ageMs = first && first.timestamp > 0 ? this.#clock.now() - first.timestamp : -1;
    if (ageMs >= 0) this.#unprocessed = Math.max(now - ageMs, this.#reachedEndAt);
    else if (first || next < end) this.#unprocessed = Math.min(this.#unprocessed, now);
    else this.#unprocessed = Infinity;
    if (next < end) return () => {};
    return () => {
      this.#reachedEndAt = now;
      this.#unprocessed = Infinity;
    };
  }

  /** The messages of the last fetch are counted, and show only after a checkpoint. */
  awaitsCheckpoint(): void {
    this.#uncommitted = Math.min(this.#uncommitted, this.#unprocessed);
  }

  /** Gives the function to call when that checkpoint is committed. */
  checkpointBegan(): () => void {
    this.#committing = Math.min(this.#committing, this.#uncommitted);
    this.#uncommitted = Infinity;
    return () => {
      this.#committing = Infinity;
    };
  }
}
