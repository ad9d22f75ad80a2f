// The items of a bulk differ mostly in values that nobody here reads: ids, versions, messages. So once an item
// has been parsed, its bytes become a template with a hole for each such value, and a later item that fits the
// template reads the same, with no parsing and no allocation. The text between holes is compared eight bytes at
// a time, as doubles. Bytes that spell a NaN never compare equal, which only costs the short cut.
//
// An error's message is read, but only its opening words decide the cause. Those stay fixed text, and the rest of the
// message, which quotes the id and the value, is a hole too.
import type { DecisivePart } from "@outturn/model";

const MOST_TEMPLATES = 32;
const LONGEST_TEMPLATE_BYTES = 2048;
/**
 * Learning costs as much as hundreds of matches, and is wasted where every item is of a kind of its own. So a template
 * is paid for with this many attempts to match, and one that proves useful pays for two more.
 */
const TEMPLATE_PRICE = 512;
const USEFUL_AFTER_HITS = 4;
const MOST_CREDIT = MOST_TEMPLATES * TEMPLATE_PRICE;
/** A template that was tried in vain this often in a row is dropped, since it delays each item that fits none. */
const MOST_MISSES = 512;

const QUOTE = 0x22;
const BACKSLASH = 0x5c;
const OPEN_OBJECT = 0x7b;
const CLOSE_OBJECT = 0x7d;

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
  hits: number;
  misses: number;
}

/** The field that holds messages, and for a value, the part that matters of each message that matters. */
export interface Decisive<T> {
  readonly name: string;
  partsIn(value: T): ReadonlyMap<string, DecisivePart>;
}

type Hole = readonly [start: number, end: number, kind: number];

/** The holes of a message, given as JSON with one character for each byte. */
function holesInMessage(raw: string, parts: ReadonlyMap<string, DecisivePart>): Hole[] {
  let message: string;
  try {
    message = JSON.parse(Buffer.from(raw, "latin1").toString());
  } catch {
    return [];
  }
  const { from, to } = parts.get(message) ?? { from: 0, to: 0 };
  const fixed = Buffer.from(JSON.stringify(message.slice(0, to)).slice(0, -1)).toString("latin1");
  if ((to > 0 && to >= message.length) || !raw.startsWith(fixed)) return [];
  const digits = Array.from(fixed.slice(0, from + 1).matchAll(/\d+/g), ({ 0: run, index }): Hole => {
    return [index, index + run.length, DIGITS_HOLE];
  });
  return [...digits, [fixed.length, raw.length - 1, STRING_HOLE]];
}

export function viewOf(bytes: Buffer): DataView {
  return new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
}

/** Whether any of four bytes is a quote or a backslash. Subtracting 1 from a zero byte sets its top bit. */
function hasQuoteOrBackslash(four: number): boolean {
  const quotes = four ^ 0x22222222;
  const backslashes = four ^ 0x5c5c5c5c;
  return ((((quotes - 0x01010101) & ~quotes) | ((backslashes - 0x01010101) & ~backslashes)) & 0x80808080) !== 0;
}

/** Where a string's closing quote is, or a place at or past the end of the bytes. */
function endOfString(bytes: Buffer, view: DataView, start: number): number {
  const end = bytes.length;
  for (let at = start; ; at += 2) {
    while (at + 4 <= end && !hasQuoteOrBackslash(view.getInt32(at, true))) at += 4;
    while (at < end && bytes[at] !== QUOTE && bytes[at] !== BACKSLASH) at++;
    if (at >= end || bytes[at] === QUOTE) return at;
  }
}

/** Where the object that begins at `start` ends, or -1 if it is too long for a template or does not end in `bytes`. */
export function endOfSmallObject(bytes: Buffer, view: DataView, start: number): number {
  if (bytes[start] !== OPEN_OBJECT) return -1;
  const end = Math.min(bytes.length, start + LONGEST_TEMPLATE_BYTES);
  let depth = 0;
  for (let at = start; at < end; at++) {
    const byte = bytes[at];
    if (byte === QUOTE) at = endOfString(bytes, view, at + 1);
    else if (byte === OPEN_OBJECT) depth++;
    else if (byte === CLOSE_OBJECT && --depth === 0) return at + 1;
  }
  return -1;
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
      at = endOfString(bytes, view, at);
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
  readonly #decisive: Decisive<T> | undefined;
  readonly #templates: Template<T>[] = [];
  #credit = MOST_CREDIT;

  /** `names` are the fields that are read, at any depth. The value of any other is a hole. */
  constructor(names: ReadonlySet<string>, decisive?: Decisive<T>) {
    this.#decisive = decisive;
    this.#names = names;
  }

  /** Where the object that begins at `start` ends, or -1 if it fits no template or does not end in `bytes`. */
  match(bytes: Buffer, view: DataView, start: number): number {
    const templates = this.#templates;
    if (this.#credit < MOST_CREDIT) this.#credit++;
    for (let rank = 0; rank < templates.length; rank++) {
      const template = templates[rank] as Template<T>;
      const end = endOfMatch(template, bytes, view, start);
      if (end < 0) {
        if (++template.misses > MOST_MISSES) templates.splice(rank--, 1);
        continue;
      }
      template.misses = 0;
      if (template.hits < USEFUL_AFTER_HITS && ++template.hits === USEFUL_AFTER_HITS)
        this.#credit = Math.min(MOST_CREDIT, this.#credit + 2 * TEMPLATE_PRICE);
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
    if (end - start > LONGEST_TEMPLATE_BYTES || this.#credit < TEMPLATE_PRICE) return;
    this.#credit -= TEMPLATE_PRICE;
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
    const parts = this.#decisive?.partsIn(value);
    for (const token of bytes.toString("latin1", start, end).matchAll(TOKEN)) {
      const [whole, name = "", held] = token;
      if (held === undefined || name.includes("\\")) continue;
      const heldAt = start + token.index + whole.length - held.length;
      for (const [holeStart, holeEnd, kind] of this.#holesIn(name, held, parts)) {
        addStep(heldAt + holeStart, kind);
        from = heldAt + holeEnd;
      }
    }
    addStep(end, NO_HOLE);
    const rank = Math.min(this.#templates.length, MOST_TEMPLATES - 1);
    this.#templates[rank] = {
      steps: Int32Array.from(steps),
      words: Float64Array.from(words),
      value,
      hits: 0,
      misses: 0,
    };
  }

  #holesIn(name: string, held: string, parts: ReadonlyMap<string, DecisivePart> | undefined): Hole[] {
    const isString = held[0] === '"';
    if (!this.#names.has(name)) return [isString ? [1, held.length - 1, STRING_HOLE] : [0, held.length, DIGITS_HOLE]];
    return parts && isString && name === this.#decisive?.name ? holesInMessage(held, parts) : [];
  }
}
