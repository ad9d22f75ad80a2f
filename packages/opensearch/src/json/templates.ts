// The items of a bulk differ mostly in values that nobody here reads: ids, versions, messages. So once an item
// has been parsed, its bytes become a template with a hole for each such value, and a later item that fits the
// template reads the same, with no parsing and no allocation. The text between holes is compared eight bytes at
// a time, as doubles. Bytes that spell a NaN never compare equal, which only costs the short cut.

const MOST_TEMPLATES = 32;
const LONGEST_TEMPLATE_BYTES = 2048;
/**
 * Learn at most one template for this many match attempts. Otherwise, with more kinds of item than templates, learning
 * would cost more than it saves.
 */
const MATCHES_PER_LEARN = 16;
const MOST_CREDIT = MOST_TEMPLATES * MATCHES_PER_LEARN;

const QUOTE = 0x22;
const BACKSLASH = 0x5c;

/** A string, and if it is a key, the string or digits that follow it. */
const TOKEN = /"((?:[^"\\]|\\.)*)"(?:\s*:\s*("(?:[^"\\]|\\.)*"|\d+(?![\d.eE])))?/gs;

// A template is a list of steps, each a stretch of fixed text and then a hole. The last step has no hole.
const NO_HOLE = 0;
const STRING_HOLE = 1;
const DIGITS_HOLE = 2;

interface Template<T> {
  /** For each step, the text's length and the kind of hole. */
  readonly steps: Int32Array;
  /**
   * The fixed texts as 8-byte words, of which the last overlaps the one before. A text under 8 bytes is stored byte by
   * byte.
   */
  readonly words: Float64Array;
  readonly value: T;
}

export function viewOf(bytes: Buffer): DataView {
  return new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
}

function endOfMatch({ steps, words }: Template<unknown>, bytes: Buffer, view: DataView, start: number): number {
  const end = bytes.length;
  let at = start;
  let word = 0;
  for (let step = 0; step < steps.length; step += 2) {
    const stop = at + (steps[step] as number);
    if (stop > end) return -1;
    if (stop - at < 8) {
      for (; at < stop; at++) if (bytes[at] !== words[word++]) return -1;
    } else {
      for (; at + 8 < stop; at += 8) if (view.getFloat64(at, true) !== words[word++]) return -1;
      if (view.getFloat64(stop - 8, true) !== words[word++]) return -1;
      at = stop;
    }
    const hole = steps[step + 1];
    if (hole === STRING_HOLE) {
      while (at < end) {
        const byte = bytes[at];
        if (byte === QUOTE) break;
        at += byte === BACKSLASH ? 2 : 1;
      }
    } else if (hole === DIGITS_HOLE) {
      while (at < end && ((bytes[at] as number) - 0x30) >>> 0 < 10) at++;
      if (at === stop) return -1;
    }
  }
  return at;
}

export class Templates<T> {
  /** The value of the template that matched last. */
  matched: T | undefined;
  readonly #names: ReadonlySet<string>;
  readonly #templates: Template<T>[] = [];
  #credit = MOST_CREDIT;

  /** `names` are the fields that are read, at any depth. The value of any other is a hole. */
  constructor(names: ReadonlySet<string>) {
    this.#names = names;
  }

  /** Where the object that begins at `start` ends, or -1 if it fits no template or does not end in `bytes`. */
  match(bytes: Buffer, view: DataView, start: number): number {
    const templates = this.#templates;
    if (this.#credit < MOST_CREDIT) this.#credit++;
    for (let rank = 0; rank < templates.length; rank++) {
      const template = templates[rank] as Template<T>;
      const end = endOfMatch(template, bytes, view, start);
      if (end < 0) continue;
      if (rank > 0) {
        templates[rank] = templates[rank - 1] as Template<T>;
        templates[rank - 1] = template;
      }
      this.matched = template.value;
      return end;
    }
    return -1;
  }

  /** Remembers that the JSON between `start` and `end`, an object or the start of one, reads as `value`. */
  learn(bytes: Buffer, start: number, end: number, value: T): void {
    if (end - start > LONGEST_TEMPLATE_BYTES || this.#credit < MATCHES_PER_LEARN) return;
    this.#credit -= MATCHES_PER_LEARN;
    const steps: number[] = [];
    const words: number[] = [];
    let from = start;
    const addStep = (to: number, hole: number): void => {
      steps.push(to - from, hole);
      if (to - from < 8) {
        words.push(...bytes.subarray(from, to));
      } else {
        for (let at = from; at + 8 < to; at += 8) words.push(bytes.readDoubleLE(at));
        words.push(bytes.readDoubleLE(to - 8));
      }
    };
    for (const token of bytes.toString("latin1", start, end).matchAll(TOKEN)) {
      const [whole, name = "", held] = token;
      if (held === undefined || this.#names.has(name) || name.includes("\\")) continue;
      const quote = held[0] === '"' ? 1 : 0;
      const after = start + token.index + whole.length;
      addStep(after - held.length + quote, quote ? STRING_HOLE : DIGITS_HOLE);
      from = after - quote;
    }
    addStep(end, NO_HOLE);
    const rank = Math.min(this.#templates.length, MOST_TEMPLATES - 1);
    this.#templates[rank] = { steps: Int32Array.from(steps), words: Float64Array.from(words), value };
  }
}
