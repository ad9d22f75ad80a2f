import { Refusal } from "../server/refusal.ts";

/** One export's share of the budget. */
export interface Reservation {
  /** Raises the share to this many bytes, or throws if the others leave no room. */
  raise(bytes: number): void;
  release(): void;
}

/**
 * The memory that exports in flight hold together. An export is charged as its bytes arrive, not by the length it
 * announces, so a stalled sender holds little. One that is refused frees its share at once, so others can finish.
 */
export class MemoryBudget {
  readonly #limit: number;
  #used = 0;

  constructor(limit: number) {
    this.#limit = limit;
  }

  get used(): number {
    return this.#used;
  }

  reserve(): Reservation {
    let held = 0;
    const hold = (bytes: number): void => {
      this.#used += bytes - held;
      held = bytes;
    };
    return {
      raise: (bytes: number): void => {
        if (bytes <= held) return;
        hold(bytes);
        if (this.#used <= this.#limit) return;
        hold(0);
        throw new Refusal("overloaded", "Other exports hold all of gateway.receive.maxBuffered. Try again shortly.");
      },
      release: (): void => hold(0),
    };
  }
}
