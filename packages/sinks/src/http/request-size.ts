/** How many requests must be taken before a lowered size is doubled again: after a guess, and at most. */
const FIRST_PATIENCE = 32;
const MOST_PATIENCE = 2048;

/** A receiver that throttles this many requests in a row may have a burst size that it does not state. */
const THROTTLED_IN_A_ROW = 3;
const LEAST_GUESS = 10;

/** The size of request that a receiver takes, learned from its refusals. It grows back, since limits get raised. */
export class RequestSize {
  readonly #configured: number;
  most: number;
  #patience = FIRST_PATIENCE;
  #taken = 0;
  #throttled = 0;
  #hasGrown = false;

  constructor(configured: number) {
    this.#configured = configured;
    this.most = configured;
  }

  taken(): void {
    this.#throttled = 0;
    if (this.most === this.#configured || ++this.#taken < this.#patience) return;
    this.most = Math.min(this.#configured, 2 * this.most);
    this.#taken = 0;
    this.#hasGrown = true;
  }

  /** The receiver has said that it takes no more than this. */
  limitTo(most: number): void {
    this.#lower(most);
    this.#patience = MOST_PATIENCE;
  }

  /** A request of this size was throttled, with no word of a burst size. */
  throttled(size: number): void {
    if (++this.#throttled < THROTTLED_IN_A_ROW || size <= LEAST_GUESS) return;
    if (this.#hasGrown) this.#patience = Math.min(MOST_PATIENCE, 4 * this.#patience);
    this.#lower(Math.max(LEAST_GUESS, Math.ceil(size / 2)));
  }

  /** One series was too large by itself, so the refusals on the way to it said nothing about the others. */
  forget(): void {
    this.most = this.#configured;
    this.#patience = FIRST_PATIENCE;
  }

  #lower(most: number): void {
    this.most = Math.max(1, Math.min(this.most, most));
    this.#taken = 0;
    this.#hasGrown = false;
  }
}
