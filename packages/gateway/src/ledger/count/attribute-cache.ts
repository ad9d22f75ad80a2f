// Finds what an attribute means from its encoded bytes, so that it is decoded once and not with every point. The hash
// only narrows the search: an entry is used when all of its bytes are equal.
import { randomInt } from "node:crypto";
import { ABSENT, HashIndex, withRoom } from "../state/hash-index.ts";

/** Bounds the entries of one hash, so that input crafted to collide costs a decoding and never a long search. */
const MAX_COLLISIONS = 8;
/** Keeps every position within 31 bits. Past it, an attribute is decoded each time. */
const MAX_WORDS = 2 ** 28;
const SEED = randomInt(2 ** 30);

type Hash = (bytes: DataView, from: number, to: number) => number;

/** The last four bytes, or all of them if there are fewer. With the whole words before it, it covers the range. */
function lastWordOf(bytes: DataView, from: number, to: number): number {
  if (to - from >= 4) return bytes.getInt32(to - 4, true);
  let word = 0;
  for (let at = from; at < to; at++) word = (word << 8) | bytes.getUint8(at);
  return word;
}

function hashOf(bytes: DataView, from: number, to: number): number {
  let hash = SEED;
  for (let at = from; at + 4 < to; at += 4) {
    hash = Math.imul(hash ^ bytes.getInt32(at, true), 0x9e3779b1);
    hash ^= hash >>> 15;
  }
  return hash ^ lastWordOf(bytes, from, to);
}

/** A map from a range of bytes to an integer. */
export class AttributeCache {
  readonly #index = new HashIndex();
  readonly #hash: Hash;
  /** Where each entry begins in `#words`: its value, its length in bytes, and then those bytes. */
  #starts: Int32Array = new Int32Array(0);
  #words: Int32Array = new Int32Array(0);
  #used = 0;

  constructor(hash: Hash = hashOf) {
    this.#hash = hash;
  }

  get size(): number {
    return this.#index.size;
  }

  get(bytes: DataView, from: number, to: number): number | undefined {
    const index = this.#index;
    const words = this.#words;
    for (let entry = index.find(this.#hash(bytes, from, to)); entry !== ABSENT; entry = index.findNext(entry)) {
      const start = this.#starts[entry] as number;
      if (words[start + 1] !== to - from) continue;
      let word = start + 2;
      let at = from;
      for (; at + 4 < to && words[word] === bytes.getInt32(at, true); at += 4) word++;
      if (at + 4 >= to && words[word] === lastWordOf(bytes, from, to)) return words[start];
    }
    return undefined;
  }

  set(bytes: DataView, from: number, to: number, value: number): void {
    const index = this.#index;
    const hash = this.#hash(bytes, from, to);
    let collisions = 0;
    for (let entry = index.find(hash); entry !== ABSENT; entry = index.findNext(entry)) collisions++;
    if (collisions === MAX_COLLISIONS || this.#used > MAX_WORDS) return;
    const entry = index.add(hash);
    this.#starts = withRoom(this.#starts, entry + 1);
    this.#starts[entry] = this.#used;
    const words = withRoom(this.#words, this.#used + 3 + ((to - from) >> 2));
    this.#words = words;
    words[this.#used++] = value;
    words[this.#used++] = to - from;
    for (let at = from; at + 4 < to; at += 4) words[this.#used++] = bytes.getInt32(at, true);
    words[this.#used++] = lastWordOf(bytes, from, to);
  }
}
