// Reads the part of a JSON stream that a projection selects, split at any byte, in constant memory. It is written by
// hand because a parser builds every value, and nearly all of a reply is of no interest here. Selected values are
// validated as JSON.parse would. Skipped values need only close their strings and brackets.
import { type Fields, type Projection, SCALAR, type ScanListener } from "./projection.ts";
import { LONGEST_TEMPLATE_BYTES, type Templates, WINDOW_BYTES } from "./templates.ts";

/** A wanted string with more bytes than this reads as the empty string. No name or type is that long. */
export const LONGEST_SCALAR = 2048;
/** A message with more bytes than this is cut short, and ends in an ellipsis, so that it is not taken for whole. */
const LONGEST_MESSAGE = 8192;

const QUOTE = 0x22;
const COMMA = 0x2c;
const COLON = 0x3a;
const BACKSLASH = 0x5c;
const OPEN_ARRAY = 0x5b;
const CLOSE_ARRAY = 0x5d;
const OPEN_OBJECT = 0x7b;
const CLOSE_OBJECT = 0x7d;
const SPACE = 0x20;

// States between tokens: what is expected next.
const VALUE = 0;
const VALUE_OR_CLOSE = 1;
const KEY = 2;
const KEY_OR_CLOSE = 3;
const AFTER_KEY = 4;
const AFTER_VALUE = 5;
// States inside a token or a skipped value.
const IN_KEY = 6;
const IN_STRING = 7;
const IN_WORD = 8;
const SKIPPING = 9;
const SKIPPING_STRING = 10;
const DONE = 11;

/** An open object or array that the projection selects. */
interface Frame {
  readonly projection: Projection;
  /** Absent for an array. */
  readonly object: Record<string, unknown> | undefined;
  /** The elements so far of an array with `keeps`. */
  readonly kept: unknown[] | undefined;
  key: string;
}

/** Where a cut-off element meets the next chunk. All scanners share it, since no listener writes to a scanner. */
let joint: Buffer | undefined;

function isBlank(byte: number): boolean {
  return byte === SPACE || byte === 0x0a || byte === 0x0d || byte === 0x09;
}

function decoded(raw: string): string {
  return JSON.parse(`"${Buffer.from(raw, "latin1").toString()}"`);
}

/** The start of a string's raw text, with no escape cut in two. */
function cutShort(raw: string): string {
  const whole = /^(?:[^\\]|\\u.{4}|\\[^u])*/s.exec(raw.slice(0, LONGEST_MESSAGE))?.[0] ?? "";
  return `${decoded(whole)}…`;
}

/** Undefined if the object is malformed. The scanner then decides, since the fault may be in a part that it skips. */
function parsed(bytes: Buffer, start: number, end: number): Fields | undefined {
  try {
    return JSON.parse(bytes.toString(undefined, start, end));
  } catch {
    return undefined;
  }
}

/** Where the object that begins at `start` ends, or -1 if it is too long for a template or does not end in `bytes`. */
function endOfSmallObject(bytes: Buffer, start: number): number {
  const end = Math.min(bytes.length, start + LONGEST_TEMPLATE_BYTES);
  let depth = 0;
  for (let at = start; at < end; at++) {
    const byte = bytes[at];
    if (byte === QUOTE) {
      for (at++; at < end && bytes[at] !== QUOTE; at++) if (bytes[at] === BACKSLASH) at++;
    } else if (byte === OPEN_OBJECT) depth++;
    else if (byte === CLOSE_OBJECT && --depth === 0) return at + 1;
  }
  return -1;
}

function unexpected(byte: number): SyntaxError {
  return new SyntaxError(`Byte 0x${byte.toString(16)} is out of place in JSON.`);
}

export class Scanner {
  readonly #root: Projection;
  readonly #listener: ScanListener;
  readonly #frames: Frame[] = [];
  #state = VALUE;
  /** The projection of the next or current value, or undefined if that value is skipped. */
  #wanted: Projection | undefined;
  #documents = 0;
  /** The last chunk ended between a backslash and the character after it. */
  #escaped = false;
  /** The string under way is ASCII with no escapes. */
  #plain = true;
  /** The start of a scalar, from earlier chunks, one character for each byte. */
  #partial = "";
  /** How many brackets are open in the value being skipped, and the placeholder that is reported for it. */
  #depth = 0;
  #skipped: unknown;
  /** Where in this chunk the object that is to become a template began, or -1. */
  #templateStart = -1;
  /** The start of a small element that the last chunk cut off. Scanning it would cost as much as matching hundreds. */
  #cutOff: Buffer | undefined;

  constructor(projection: Projection, listener: ScanListener) {
    this.#root = projection;
    this.#wanted = projection;
    this.#listener = listener;
  }

  /** The listener has all that it needs, so the rest need not be written. */
  get done(): boolean {
    return this.#state === DONE;
  }

  /** Takes the next bytes, and keeps no reference to them. Throws a SyntaxError if they are not JSON. */
  write(bytes: Buffer): void {
    if (this.#cutOff === undefined && bytes.length <= WINDOW_BYTES) {
      this.#scan(bytes);
      return;
    }
    for (let at = 0; at < bytes.length; at += WINDOW_BYTES)
      this.#scan(this.#joined(bytes.subarray(at, at + WINDOW_BYTES)));
  }

  /** Throws a SyntaxError unless the bytes so far were one or more whole documents. */
  end(): void {
    if (this.#state === IN_WORD) this.write(Buffer.from(" "));
    if (this.#state === DONE || (this.#state === VALUE && this.#frames.length === 0 && this.#documents > 0)) return;
    throw new SyntaxError("The JSON ends early.");
  }

  #joined(bytes: Buffer): Buffer {
    const cutOff = this.#cutOff;
    if (cutOff === undefined) return bytes;
    this.#cutOff = undefined;
    joint ??= Buffer.allocUnsafeSlow(LONGEST_TEMPLATE_BYTES + WINDOW_BYTES);
    joint.set(cutOff);
    joint.set(bytes, cutOff.length);
    return joint.subarray(0, cutOff.length + bytes.length);
  }

  #scan(bytes: Buffer): void {
    this.#templateStart = -1;
    for (let at = 0; at < bytes.length && this.#state !== DONE; ) {
      const state = this.#state;
      if (state >= SKIPPING) at = this.#skip(bytes, at);
      else if (state === IN_WORD) at = this.#word(bytes, at);
      else if (state >= IN_KEY) at = this.#string(bytes, at);
      else if (isBlank(bytes[at] as number)) at++;
      else at = this.#token(bytes, at);
    }
  }

  #token(bytes: Buffer, at: number): number {
    const byte = bytes[at] as number;
    const state = this.#state;
    const frame = this.#frames[this.#frames.length - 1];
    const mayClose = state === AFTER_VALUE || state === KEY_OR_CLOSE || state === VALUE_OR_CLOSE;
    if (frame && mayClose && byte === (frame.object ? CLOSE_OBJECT : CLOSE_ARRAY)) {
      this.#close(frame, bytes, at + 1);
    } else if (state <= VALUE_OR_CLOSE) {
      return this.#beginValue(frame, bytes, at);
    } else if (state <= KEY_OR_CLOSE && byte === QUOTE) {
      this.#state = IN_KEY;
    } else if (state === AFTER_KEY && byte === COLON) {
      this.#state = VALUE;
    } else if (state === AFTER_VALUE && byte === COMMA) {
      this.#state = frame?.object ? KEY : VALUE;
    } else {
      throw unexpected(byte);
    }
    return at + 1;
  }

  #beginValue(parent: Frame | undefined, bytes: Buffer, at: number): number {
    const byte = bytes[at] as number;
    if (parent && !parent.object) {
      const full = parent.kept !== undefined && parent.kept.length === parent.projection.keeps;
      this.#wanted = full ? undefined : parent.projection.each;
    }
    const projection = this.#wanted;
    if (byte === OPEN_OBJECT && projection?.templates) {
      const end = parent
        ? this.#matchElements(projection.templates, projection.digest, bytes, at)
        : this.#matchDocument(projection.templates, bytes, at);
      if (end > at) return end;
      this.#templateStart = projection.digest ? -1 : at;
    }
    if (byte === OPEN_OBJECT && projection?.fields) {
      this.#frames.push({ projection, object: {}, kept: undefined, key: "" });
      this.#state = KEY_OR_CLOSE;
    } else if (byte === OPEN_ARRAY && projection?.each) {
      this.#frames.push({ projection, object: undefined, kept: projection.keeps ? [] : undefined, key: "" });
      this.#state = VALUE_OR_CLOSE;
    } else if (byte === OPEN_OBJECT || byte === OPEN_ARRAY) {
      this.#skipped = projection && (byte === OPEN_OBJECT ? {} : []);
      this.#depth = 1;
      this.#state = SKIPPING;
    } else if (byte === QUOTE) {
      this.#state = projection ? IN_STRING : SKIPPING_STRING;
    } else {
      this.#state = IN_WORD;
      return at;
    }
    return at + 1;
  }

  #matchDocument(templates: Templates<unknown>, bytes: Buffer, start: number): number {
    const end = templates.matchOne(bytes, start);
    if (end === start) return start;
    const document = templates.matched as Fields;
    this.#endValue(document);
    if (this.#listener.enough(document)) this.#state = DONE;
    return end;
  }

  /** Takes as many elements as need no scanning, and returns where the last of them ends. */
  #matchElements(templates: Templates<unknown>, digest: Projection["digest"], bytes: Buffer, start: number): number {
    templates.load(bytes, start);
    let taken = start;
    for (let at = start; bytes[at] === OPEN_OBJECT; ) {
      let end = templates.matchAll(at, true, this.#listener);
      if (end === at) {
        end = endOfSmallObject(bytes, at);
        // An element at the very start of a chunk may have been cut off before, and is not put off again.
        if (end < 0 && at > 0 && bytes.length - at < LONGEST_TEMPLATE_BYTES) {
          this.#cutOff = Buffer.from(bytes.subarray(at));
          this.#state = VALUE;
          return bytes.length;
        }
        const object = end < 0 || !digest ? undefined : parsed(bytes, at, end);
        const element = object && digest?.(object);
        if (element === undefined) break;
        templates.learn(bytes, at, end, element);
        this.#listener.elements(element, 1);
      }
      taken = end;
      this.#state = AFTER_VALUE;
      if (bytes[end] !== COMMA) break;
      at = end + 1;
      while (at < bytes.length && isBlank(bytes[at] as number)) at++;
    }
    return taken;
  }

  #close(frame: Frame, bytes: Buffer, end: number): void {
    this.#frames.pop();
    this.#learn(frame, bytes, end);
    this.#wanted = frame.projection;
    this.#endValue(frame.object ?? frame.kept ?? (frame.key ? [null] : []));
    // If the listener ended the scan here, the document's prefix becomes a template.
    if (this.#state === DONE) this.#learn(this.#frames[0] as Frame, bytes, end);
  }

  #learn({ projection, object }: Frame, bytes: Buffer, end: number): void {
    if (projection.templates && object && this.#templateStart >= 0)
      projection.templates.learn(bytes, this.#templateStart, end, object);
  }

  #endValue(value: unknown): void {
    const frame = this.#frames[this.#frames.length - 1];
    this.#state = AFTER_VALUE;
    if (!frame) {
      // A streaming bulk answers with one document after another.
      this.#documents++;
      this.#state = VALUE;
      this.#wanted = this.#root;
      this.#listener.document(value);
    } else if (frame.kept) {
      if (this.#wanted) frame.kept.push(value);
    } else if (!frame.object) {
      if (frame.projection.samples) frame.key = "*";
      else this.#listener.elements(value, 1);
    } else if (this.#wanted) {
      frame.object[frame.key] = value;
      if (this.#frames.length > 1 || frame.projection.readsAhead || !this.#listener.enough(frame.object as Fields))
        return;
      this.#state = DONE;
      this.#listener.document(frame.object);
    }
  }

  #longest(): number {
    return this.#state === IN_STRING && this.#wanted?.message ? LONGEST_MESSAGE : LONGEST_SCALAR;
  }

  #keep(bytes: Buffer, start: number, end: number): string {
    const room = this.#longest() + 1 - this.#partial.length;
    return this.#partial + bytes.toString("latin1", start, Math.min(end, start + room));
  }

  #string(bytes: Buffer, start: number): number {
    let at = this.#escaped ? start + 1 : start;
    for (; at < bytes.length; at++) {
      const byte = bytes[at] as number;
      if (byte === QUOTE) break;
      if (byte === BACKSLASH) at++;
      else if (byte >= SPACE && byte < 0x80) continue;
      this.#plain = false;
    }
    this.#escaped = at > bytes.length;
    let text = this.#keep(bytes, start, at);
    if (at >= bytes.length) {
      this.#partial = text;
      return at;
    }
    const longest = this.#longest();
    if (text.length > longest) text = longest === LONGEST_MESSAGE ? cutShort(text) : "";
    else if (!this.#plain) text = decoded(text);
    this.#partial = "";
    this.#plain = true;
    if (this.#state === IN_STRING) {
      this.#endValue(text);
    } else {
      const frame = this.#frames[this.#frames.length - 1] as Frame;
      frame.key = text;
      this.#wanted = frame.projection.fields?.get(text);
      this.#state = AFTER_KEY;
      if (!this.#wanted) this.#unselectedKey(frame, bytes, at + 1);
    }
    return at + 1;
  }

  #unselectedKey(frame: Frame, bytes: Buffer, end: number): void {
    if (frame.projection.samples) {
      frame.key = "*";
      this.#wanted = SCALAR;
    } else if (frame.projection.readsAhead && this.#listener.enough(frame.object as Fields)) {
      this.#state = DONE;
      this.#learn(frame, bytes, end);
      this.#listener.document(frame.object);
    }
  }

  /** A number, true, false or null. */
  #word(bytes: Buffer, start: number): number {
    let at = start;
    for (; at < bytes.length; at++) {
      const byte = bytes[at] as number;
      if (byte === COMMA || byte === CLOSE_OBJECT || byte === CLOSE_ARRAY || byte <= SPACE) break;
    }
    this.#partial = this.#keep(bytes, start, at);
    if (at < bytes.length) {
      const text = this.#partial;
      this.#partial = "";
      this.#endValue(JSON.parse(text));
    }
    return at;
  }

  #skip(bytes: Buffer, start: number): number {
    const end = bytes.length;
    let at = this.#escaped ? start + 1 : start;
    let depth = this.#depth;
    let inString = this.#state === SKIPPING_STRING;
    while (at < end) {
      const byte = bytes[at++] as number;
      if (inString) {
        if (byte === BACKSLASH) at++;
        if (byte !== QUOTE) continue;
        inString = false;
      } else if (byte === QUOTE) {
        inString = true;
        continue;
      } else if (byte === OPEN_OBJECT || byte === OPEN_ARRAY) {
        depth++;
      } else if (byte === CLOSE_OBJECT || byte === CLOSE_ARRAY) {
        depth--;
      }
      if (depth === 0) break;
    }
    this.#escaped = at > end;
    this.#depth = depth;
    if (inString || depth > 0) this.#state = inString ? SKIPPING_STRING : SKIPPING;
    else this.#endValue(this.#skipped);
    return at;
  }
}
