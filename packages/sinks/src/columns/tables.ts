// Tables that give each distinct value a number, and keep the values outside the heap. A Map of a million strings costs
// several times their bytes, and the collector has to walk it. Nothing is ever removed: an owner starts a new table.

import { randomInt } from "node:crypto";
import { endianness } from "node:os";
import { mixHash, withRoom } from "@outturn/model";

const FIRST_CELLS = 256;
const IS_LITTLE_ENDIAN = endianness() === "LE";

/** Keeps a sender from choosing values that all want one slot. No number depends on it. */
const SEED = randomInt(2 ** 30);

function hashOf(words: ArrayLike<number>, start: number, end: number): number {
  let hash = SEED + end - start;
  for (let at = start; at < end; at++) hash = mixHash(hash, words[at] as number);
  hash = Math.imul(hash, 0x85ebca6b);
  return hash ^ (hash >>> 13);
}

/** Numbers lists of 32-bit integers, from 0 up in the order in which they are first seen. */
export class TupleTable {
  /** All tuples, one after another. It is replaced as the table grows. */
  words: Int32Array = new Int32Array(FIRST_CELLS);
  size = 0;
  #starts = new Int32Array(FIRST_CELLS);
  /** Open addressing. A slot holds a tuple's number plus one. */
  #slots = new Int32Array(FIRST_CELLS);

  /** Where a tuple begins in `words`. It ends where the next begins. */
  startOf(number: number): number {
    return this.#starts[number] as number;
  }

  /** The number of the first `length` words of `tuple`. Unless it `mayAdd` them, it is -1 for new ones. */
  numberOf(tuple: ArrayLike<number>, length: number = tuple.length, mayAdd = true): number {
    const slots = this.#slots;
    const mask = slots.length - 1;
    let slot = hashOf(tuple, 0, length) & mask;
    for (; slots[slot] !== 0; slot = (slot + 1) & mask) {
      const number = (slots[slot] as number) - 1;
      if (this.#equals(number, tuple, length)) return number;
    }
    if (!mayAdd) return -1;
    const start = this.startOf(this.size);
    this.words = withRoom(this.words, start + length);
    for (let i = 0; i < length; i++) this.words[start + i] = tuple[i] as number;
    this.#starts = withRoom(this.#starts, this.size + 2);
    this.#starts[++this.size] = start + length;
    slots[slot] = this.size;
    if (3 * this.size > 2 * slots.length) this.#spread();
    return this.size - 1;
  }

  #equals(number: number, tuple: ArrayLike<number>, length: number): boolean {
    const start = this.startOf(number);
    if (this.startOf(number + 1) - start !== length) return false;
    const { words } = this;
    for (let i = 0; i < length; i++) if (words[start + i] !== tuple[i]) return false;
    return true;
  }

  #spread(): void {
    const slots = new Int32Array(2 * this.#slots.length);
    const mask = slots.length - 1;
    for (let number = 0; number < this.size; number++) {
      let slot = hashOf(this.words, this.startOf(number), this.startOf(number + 1)) & mask;
      while (slots[slot] !== 0) slot = (slot + 1) & mask;
      slots[slot] = number + 1;
    }
    this.#slots = slots;
  }
}

/** Numbers strings of bytes. Each is a tuple: its length, and then its bytes four to a word. */
export class BytesTable {
  readonly #tuples = new TupleTable();
  #tuple = new Int32Array(FIRST_CELLS);
  #bytes = Buffer.from(this.#tuple.buffer, 4);
  /** The memory of the tuples' words, as bytes. */
  #stored: Buffer = Buffer.alloc(0);
  #storedWords: Int32Array | undefined;

  get size(): number {
    return this.#tuples.size;
  }

  /** A buffer of at least this length, to write the bytes for `numberOfWritten` into. */
  room(length: number): Buffer {
    if (length + 4 > this.#bytes.length) {
      this.#tuple = new Int32Array(length);
      this.#bytes = Buffer.from(this.#tuple.buffer, 4);
    }
    return this.#bytes;
  }

  numberOfWritten(length: number, mayAdd = true): number {
    for (let at = length; at % 4 !== 0; at++) this.#bytes[at] = 0;
    this.#tuple[0] = length;
    return this.#tuples.numberOf(this.#tuple, 1 + ((length + 3) >> 2), mayAdd);
  }

  /** The text is kept as UTF-8, which has no room for half a surrogate pair. JSON text never holds one. */
  numberOfText(text: string, mayAdd = true): number {
    return this.numberOfWritten(this.room(3 * text.length).write(text), mayAdd);
  }

  lengthOf(number: number): number {
    return this.#tuples.words[this.#tuples.startOf(number)] as number;
  }

  /** Copies the bytes word by word, so it may write up to three past the end that it returns. */
  copy(number: number, target: DataView, start: number): number {
    const { words } = this.#tuples;
    let from = this.#tuples.startOf(number);
    const end = start + (words[from++] as number);
    for (let at = start; at < end; at += 4) target.setInt32(at, words[from++] as number, IS_LITTLE_ENDIAN);
    return end;
  }

  bytesOf(number: number): Buffer {
    const start = 4 * (this.#tuples.startOf(number) + 1);
    return this.#all().subarray(start, start + this.lengthOf(number));
  }

  textOf(number: number): string {
    const start = 4 * (this.#tuples.startOf(number) + 1);
    return this.#all().toString("utf8", start, start + this.lengthOf(number));
  }

  #all(): Buffer {
    const { words } = this.#tuples;
    if (words !== this.#storedWords) this.#stored = Buffer.from(words.buffer);
    this.#storedWords = words;
    return this.#stored;
  }
}
