/** The one source of chance in a simulation. It is a 32-bit counter, scrambled by MurmurHash3's finaliser. */
export class Random {
  #state;

  constructor(seed) {
    this.#state = scramble(seed);
  }

  /** From 0 up to 1. */
  next = () => {
    this.#state = (this.#state + 0x9e3779b9) | 0;
    return scramble(this.#state) / 2 ** 32;
  };

  bytes = (length) => Buffer.from(Array.from({ length }, () => this.integer(0, 255)));

  between(low, high) {
    return low + this.next() * (high - low);
  }

  /** Both ends included. */
  integer(low, high) {
    return Math.floor(this.between(low, high + 1));
  }

  chance(probability) {
    return this.next() < probability;
  }

  pick(items) {
    return items[this.integer(0, items.length - 1)];
  }
}

function scramble(value) {
  const first = Math.imul(value ^ (value >>> 16), 0x85ebca6b);
  const second = Math.imul(first ^ (first >>> 13), 0xc2b2ae35);
  return (second ^ (second >>> 16)) >>> 0;
}
