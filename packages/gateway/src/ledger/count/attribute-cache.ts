// Finds what a point's attributes mean from their encoded bytes, so that they are decoded once and not with every
// export. The hash only narrows the search: an entry is used when all of its bytes are equal.
import { randomInt } from "node:crypto";

const BLOCK_BYTES = 256 * 1024;
/** Bounds a hash chain, so that input crafted to collide costs a decoding and never a long search. */
const MAX_CHAIN = 8;
const SEED = randomInt(2 ** 30);

interface CacheEntry<T> {
  readonly owner: number;
  readonly block: DataView;
  readonly from: number;
  readonly length: number;
  readonly value: T;
  readonly next: CacheEntry<T> | undefined;
}

type Hash = (owner: number, bytes: DataView, from: number, to: number) => number;

function hashOf(owner: number, bytes: DataView, from: number, to: number): number {
  let hash = SEED ^ Math.imul(owner, 0x2c1b3c6d);
  let at = from;
  for (; at + 4 <= to; at += 4) {
    hash = Math.imul(hash ^ bytes.getInt32(at, true), 0x9e3779b1);
    hash ^= hash >>> 15;
  }
  for (; at < to; at++) hash = Math.imul(hash ^ bytes.getUint8(at), 0x01000193);
  return (hash ^ (hash >>> 16)) & 0x3fffffff;
}

function equal(a: DataView, aFrom: number, b: DataView, bFrom: number, length: number): boolean {
  let i = 0;
  for (; i + 4 <= length; i += 4) if (a.getInt32(aFrom + i, true) !== b.getInt32(bFrom + i, true)) return false;
  for (; i < length; i++) if (a.getUint8(aFrom + i) !== b.getUint8(bFrom + i)) return false;
  return true;
}

/** A map whose key is a number and a range of bytes. The range may be up to BLOCK_BYTES long. */
export class AttributeCache<T> {
  size = 0;
  readonly #entries = new Map<number, CacheEntry<T>>();
  readonly #hash: Hash;
  #block = new DataView(new ArrayBuffer(0));
  #used = 0;

  constructor(hash: Hash = hashOf) {
    this.#hash = hash;
  }

  get(owner: number, bytes: DataView, from: number, to: number): T | undefined {
    const length = to - from;
    for (let entry = this.#entries.get(this.#hash(owner, bytes, from, to)); entry; entry = entry.next) {
      if (entry.owner === owner && entry.length === length && equal(entry.block, entry.from, bytes, from, length)) {
        return entry.value;
      }
    }
    return undefined;
  }

  set(owner: number, bytes: DataView, from: number, to: number, value: T): void {
    const hash = this.#hash(owner, bytes, from, to);
    const next = this.#entries.get(hash);
    let chain = 0;
    for (let entry = next; entry; entry = entry.next) if (++chain === MAX_CHAIN) return;
    const length = to - from;
    if (this.#used + length > this.#block.byteLength) {
      this.#block = new DataView(new ArrayBuffer(BLOCK_BYTES));
      this.#used = 0;
    }
    new Uint8Array(this.#block.buffer).set(new Uint8Array(bytes.buffer, bytes.byteOffset + from, length), this.#used);
    this.#entries.set(hash, { owner, block: this.#block, from: this.#used, length, value, next });
    this.#used += length;
    this.size++;
  }
}
