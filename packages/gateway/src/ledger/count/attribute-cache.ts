// Finds what an attribute means from its encoded bytes, so that it is decoded once and not with every point. The hash
// only narrows the search: an entry is used when all of its bytes are equal.

import { randomInt } from "node:crypto";
import { mixHash, withRoom } from "@outturn/model";
import { ABSENT, HashIndex } from "../state/hash-index.ts";

/** Bounds the entries of one hash, so that input crafted to collide costs a decoding and never a long search. */
const MAX_COLLISIONS = 8;
/** Keeps every position within 31 bits. Past it, an attribute is decoded each time. */
const MAX_WORDS = 2 ** 28;
const HINTS = 16;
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
  for (let at = from; at + 4 < to; at += 4) hash = mixHash(hash, bytes.getInt32(at, true));
  return hash ^ lastWordOf(bytes, from, to);
}

/** A map from a range of bytes to an integer. */
export class AttributeCache {
  readonly #index = new HashIndex();
  readonly #hash: Hash;
  /** Where each entry begins in `#words`: its value, its length in bytes, its last word and then the others. */
  #starts: Int32Array = new Int32Array(0);
  #words: Int32Array = new Int32Array(0);
  #used = 0;
  /** For each hint, the start of the entry that was found last. */
  readonly #recent = new Int32Array(HINTS).fill(ABSENT);

  constructor(hash: Hash = hashOf) {
    this.#hash = hash;
  }

  get size(): number {
    return this.#index.size;
  }

  /** `hint` names the place of the bytes in their point. Neighbouring points mostly have the same bytes there. */
  get(bytes: DataView, from: number, to: number, hint: number): number | undefined {
    const recent = this.#recent[hint % HINTS] as number;
    if (recent !== ABSENT && this.#holds(recent, bytes, from, to)) return this.#words[recent];
    const index = this.#index;
    for (let entry = index.find(this.#hash(bytes, from, to)); entry !== ABSENT; entry = index.findNext(entry)) {
      const start = this.#starts[entry] as number;
      if (!this.#holds(start, bytes, from, to)) continue;
      this.#recent[hint % HINTS] = start;
      return this.#words[start];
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
    words[this.#used++] = lastWordOf(bytes, from, to);
    for (let at = from; at + 4 < to; at += 4) words[this.#used++] = bytes.getInt32(at, true);
  }

  /** The last word comes first, since two values of one key begin alike. */
  #holds(start: number, bytes: DataView, from: number, to: number): boolean {
    const words = this.#words;
    if (words[start + 1] !== to - from || words[start + 2] !== lastWordOf(bytes, from, to)) return false;
    for (let at = from, word = start + 3; at + 4 < to; at += 4, word++) {
      if (words[word] !== bytes.getInt32(at, true)) return false;
    }
    return true;
  }
}
