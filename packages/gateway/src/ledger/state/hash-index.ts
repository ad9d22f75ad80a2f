// A Map costs some 40 bytes of heap for each entry, which the collector has to visit. This costs 12 outside the heap.

/** What a search gives when it finds nothing. */
export const ABSENT = -1;

/** The cells of a row. Links are an entry plus one, so that a new array is empty. */
const HASH = 0;
const NEXT = 1;
const BUCKET = 2;
const WIDTH = 3;

/**
 * Numbers its entries from zero, and finds them by a 32-bit hash. The caller keeps their content in columns of its own.
 * Where the keys are integers, each is its own hash and nothing else is needed.
 */
export class HashIndex {
  /** One more than the highest entry that there has been. */
  end = 0;
  size = 0;
  #cells = new Int32Array(4 * WIDTH);
  #shift = 30;
  #vacant: number[] | undefined;

  /** The first entry with this hash, or ABSENT. */
  find(hash: number): number {
    return this.#follow(this.#cells[this.#bucketOf(hash)] as number, hash);
  }

  /** The next entry with the same hash, or ABSENT. */
  findNext(entry: number): number {
    return this.#follow(this.#cells[entry * WIDTH + NEXT] as number, this.hashOf(entry));
  }

  hashOf(entry: number): number {
    return this.#cells[entry * WIDTH + HASH] as number;
  }

  /** Returns the new entry, which is the one removed last if any is vacant. */
  add(hash: number): number {
    const entry = this.#vacant?.pop() ?? this.#append();
    this.#cells[entry * WIDTH + HASH] = hash;
    this.#link(entry);
    this.size++;
    return entry;
  }

  remove(entry: number): void {
    const cells = this.#cells;
    let link = this.#bucketOf(this.hashOf(entry));
    while (cells[link] !== entry + 1) link = ((cells[link] as number) - 1) * WIDTH + NEXT;
    cells[link] = cells[entry * WIDTH + NEXT] as number;
    this.#vacant ??= [];
    this.#vacant.push(entry);
    this.size--;
  }

  #bucketOf(hash: number): number {
    return (Math.imul(hash, 0x9e3779b1) >>> this.#shift) * WIDTH + BUCKET;
  }

  #follow(first: number, hash: number): number {
    const cells = this.#cells;
    let entry = first - 1;
    while (entry >= 0 && cells[entry * WIDTH + HASH] !== hash) entry = (cells[entry * WIDTH + NEXT] as number) - 1;
    return entry;
  }

  #link(entry: number): void {
    const bucket = this.#bucketOf(this.hashOf(entry));
    this.#cells[entry * WIDTH + NEXT] = this.#cells[bucket] as number;
    this.#cells[bucket] = entry + 1;
  }

  /** No entry is vacant when this is called. */
  #append(): number {
    const old = this.#cells;
    if (this.end * WIDTH === old.length) {
      this.#cells = new Int32Array(2 * old.length);
      this.#shift--;
      for (let entry = 0; entry < this.end; entry++) {
        this.#cells[entry * WIDTH + HASH] = old[entry * WIDTH + HASH] as number;
        this.#link(entry);
      }
    }
    return this.end++;
  }
}
