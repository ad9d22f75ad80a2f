// A table that is filled in order of arrival gives every slot to a flood of rare values, and the common one that comes
// after them gets none. Evicting would mend that, but each new name is a new series at the gateway and in every sink.
// So nothing is evicted, and the price of a slot rises instead as the table fills.

const FREE_SHARE = 1 / 3;
/** Over the other slots, the count that a value needs doubles this many times: from 2 to 1,024. */
const DOUBLINGS = 10;
const MOST_CANDIDATES = 4096;

/** Decides which values are common enough for a slot in a table of `limit`. */
export class FrequencyGate {
  /** How many slots go to a value at first sight. */
  readonly freeSlots: number;
  readonly #limit: number;
  /** How often each value without a slot was seen, or fewer times. */
  readonly #candidates = new Map<string, number>();

  constructor(limit: number) {
    this.#limit = limit;
    this.freeSlots = Math.ceil(limit * FREE_SHARE);
  }

  /** Notes `count` more sightings of a value, and returns whether it may have a slot while `used` are taken. */
  admits(value: string, count: number, used: number): boolean {
    if (used < this.freeSlots) return true;
    if (used >= this.#limit) return false;
    const price = 2 << Math.floor((DOUBLINGS * (used - this.freeSlots)) / (this.#limit - this.freeSlots));
    const known = this.#candidates.get(value);
    const seen = (known ?? 0) + count;
    if (seen >= price) {
      this.#candidates.delete(value);
      return true;
    }
    if (this.#candidates.size >= MOST_CANDIDATES) this.#forgetRare();
    // A copy, since a substring keeps its whole parent alive.
    this.#candidates.set(known === undefined ? Buffer.from(value, "utf16le").toString("utf16le") : value, seen);
    return false;
  }

  /** Takes the median count from all, as the Misra-Gries summary does, which frees at least half of the room. */
  #forgetRare(): void {
    const median = Float64Array.from(this.#candidates.values()).sort()[MOST_CANDIDATES / 2] as number;
    for (const [value, seen] of this.#candidates) {
      if (seen > median) this.#candidates.set(value, seen - median);
      else this.#candidates.delete(value);
    }
  }
}
