// A process sends its streams in the same order each time, so a point's identity is known before it is read. One
// comparison of its bytes confirms that, for much less than finding each attribute costs.
import { withRoom } from "@outturn/model";

/** 2 MB, which suits some 15,000 identities. The others are found by their attributes. */
const MOST_WORDS = 256 * 1024;
const WORD_BYTES = 8;

/** Doubles are the widest words that are cheap. Two that are equal have the same bits, unless they are zero. */
function wordToKeep(bytes: DataView, at: number): number {
  return bytes.getFloat64(at, true) || Number.NaN;
}

/** For each identity, one way in which its attributes were encoded. */
export class IdentityBytes {
  /** Where each identity's entry begins in `#words`, or 0: its length in bytes, its last word and then the others. */
  #starts: Int32Array = new Int32Array(0);
  #words: Float64Array = new Float64Array(1);
  #used = 1;

  /** It may say no for the right bytes, but never yes for others. */
  holds(identity: number, bytes: DataView, from: number, to: number): boolean {
    const start = this.#startOf(identity);
    const words = this.#words;
    if (start === 0 || words[start] !== to - from) return false;
    for (let at = from, word = start + 2; at + WORD_BYTES < to; at += WORD_BYTES, word++) {
      if (words[word] !== bytes.getFloat64(at, true)) return false;
    }
    return words[start + 1] === bytes.getFloat64(to - WORD_BYTES, true);
  }

  keep(identity: number, bytes: DataView, from: number, to: number): void {
    const end = this.#used + 2 + Math.floor((to - from) / WORD_BYTES);
    if (this.#startOf(identity) !== 0 || to - from < WORD_BYTES || end > MOST_WORDS) return;
    this.#starts = withRoom(this.#starts, identity + 1);
    this.#starts[identity] = this.#used;
    const words = withRoom(this.#words, end);
    this.#words = words;
    words[this.#used++] = to - from;
    words[this.#used++] = wordToKeep(bytes, to - WORD_BYTES);
    for (let at = from; at + WORD_BYTES < to; at += WORD_BYTES) words[this.#used++] = wordToKeep(bytes, at);
  }

  #startOf(identity: number): number {
    return identity < this.#starts.length ? (this.#starts[identity] as number) : 0;
  }
}
