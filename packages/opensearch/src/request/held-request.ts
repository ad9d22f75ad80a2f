// A bulk's reply nearly always names the operation, the index and the outcome of every item, and its request then has
// nothing to add. So the request is copied as it came, still compressed, and read only if the reply falls short.
import type { BodyReader, Steps } from "../body/reader.ts";
import { atOnce, writeInSteps } from "../body/steps.ts";

const BLOCK_BYTES = 64 * 1024;
/** A request that outgrows either limit is read from then on, as it arrives. */
export const MOST_HELD_OF_ONE = 4 * 2 ** 20;
export const MOST_HELD_IN_ALL = 16 * 2 ** 20;
const MOST_FREE_BLOCKS = MOST_HELD_OF_ONE / BLOCK_BYTES;
/**
 * A shutdown ends all reading by throwing into its steps, but a held request's items are counted only if it is read. So
 * it goes on for this many steps for each block, which is enough unless it inflates to some 30 times its size.
 */
const LAST_STEPS_PER_BLOCK = 32;

/** A request this small is always read, which costs next to nothing. */
const SMALL_BYTES = 8 * 1024;
const SMALL_COMPRESSED_BYTES = 1024;
/** Aliases are learned from the lines of items that succeed, so one request for each index is read this often. */
export const PAIR_EVERY_MS = 10_000;
const MOST_PAIRED_NAMES = 4096;
const LONGEST_NAME = 512;

/** What the held requests of one observer share. */
export class HeldRequests {
  /** Blocks are reused, because one that has been held is old, and waits for a full collection. */
  readonly #free: Buffer[] = [];
  #taken = 0;
  /** The indices of the requests that were read in this period, each with the index in the request's path. */
  readonly #paired = new Set<string>();
  #periodEndsAtMs = 0;

  wasPaired(name: string): boolean {
    const nowMs = performance.now();
    if (nowMs >= this.#periodEndsAtMs) {
      this.#paired.clear();
      this.#periodEndsAtMs = nowMs + PAIR_EVERY_MS;
    }
    return this.#paired.has(name);
  }

  paired(name: string): void {
    if (this.#paired.size < MOST_PAIRED_NAMES && name.length <= LONGEST_NAME) this.#paired.add(name);
  }

  get roomBytes(): number {
    return MOST_HELD_IN_ALL - this.#taken * BLOCK_BYTES;
  }

  take(): Buffer {
    this.#taken++;
    return this.#free.pop() ?? Buffer.allocUnsafeSlow(BLOCK_BYTES);
  }

  giveBack(block: Buffer): void {
    this.#taken--;
    if (this.#free.length < MOST_FREE_BLOCKS) this.#free.push(block);
  }
}

export class HeldRequest implements BodyReader {
  readonly done = false;
  /** Nothing has gone to the inner reader. */
  unread = true;
  readonly #inner: BodyReader;
  readonly #shared: HeldRequests;
  readonly #pathIndex: string | undefined;
  readonly #smallBytes: number;
  readonly #held: Buffer[] = [];
  #bytes = 0;
  #ended = false;
  /** The indices that were asked about or paired, so that each costs one look-up. */
  readonly #seen = new Set<string>();

  constructor(inner: BodyReader, shared: HeldRequests, pathIndex: string | undefined, compressed: boolean) {
    this.#inner = inner;
    this.#shared = shared;
    this.#pathIndex = pathIndex;
    this.#smallBytes = compressed ? SMALL_COMPRESSED_BYTES : SMALL_BYTES;
  }

  /** Whether to read the request, although an item of this index needs nothing of it. */
  isDueFor(index: string): boolean {
    if (this.#seen.has(index)) return false;
    if (!this.#ended || this.#bytes <= this.#smallBytes || !this.#shared.wasPaired(this.#nameOf(index))) return true;
    this.#seen.add(index);
    return false;
  }

  /** A small request does not count, or a busy sender of those would hide the aliases in all large ones. */
  paired(index: string): void {
    if (this.#bytes <= this.#smallBytes || this.#seen.has(index) || this.#seen.size >= MOST_PAIRED_NAMES) return;
    this.#seen.add(index);
    this.#shared.paired(this.#nameOf(index));
  }

  write(bytes: Buffer): void {
    atOnce(this.steps(bytes));
  }

  *steps(bytes: Buffer): Steps {
    const fits = this.#bytes + bytes.length <= MOST_HELD_OF_ONE && bytes.length <= this.#shared.roomBytes;
    if (this.unread && fits) return this.#hold(bytes);
    yield* this.read();
    yield* writeInSteps(this.#inner, bytes);
  }

  end(): void {
    this.#ended = true;
    if (!this.unread) this.#inner.end();
  }

  /** Reads what is held. Whatever comes later is read as it arrives. */
  *read(): Steps {
    if (!this.unread) return;
    this.unread = false;
    let lastSteps = this.#held.length * LAST_STEPS_PER_BLOCK;
    try {
      for (const step of this.#readBlocks()) {
        try {
          yield step;
        } catch (error) {
          if (--lastSteps < 0) throw error;
        }
      }
    } finally {
      this.release();
    }
  }

  release(): void {
    for (const block of this.#held.splice(0)) this.#shared.giveBack(block);
  }

  *#readBlocks(): Steps {
    for (const [at, block] of this.#held.entries())
      yield* writeInSteps(this.#inner, block.subarray(0, this.#bytes - at * BLOCK_BYTES));
    if (this.#ended) this.#inner.end();
  }

  #nameOf(index: string): string {
    return this.#pathIndex === undefined ? index : `${this.#pathIndex}/${index}`;
  }

  #hold(bytes: Buffer): void {
    for (let at = 0; at < bytes.length; ) {
      const used = this.#bytes % BLOCK_BYTES;
      if (used === 0) this.#held.push(this.#shared.take());
      const copied = bytes.copy(this.#held.at(-1) as Buffer, used, at);
      at += copied;
      this.#bytes += copied;
    }
  }
}
