import { Refusal } from "../server/refusal.ts";

/** Objects and arrays inside one another. An export needs 12 levels, and four more for each nested attribute. */
const MAX_DEPTH = 100;

const BYTE_ORDER_MARK = "\ufeff";
const QUOTE = 0x22;
const BACKSLASH = 0x5c;
const NUMBER = /-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][+-]?\d+)?/y;

/** Reads JSON one token at a time, so that nothing is built for the parts already read. */
export class JsonCursor {
  readonly #text: string;
  #position: number;
  #depth = 0;

  constructor(text: string) {
    this.#text = text;
    this.#position = text.startsWith(BYTE_ORDER_MARK) ? 1 : 0;
  }

  fail(problem: string): never {
    throw new Refusal("undecodable", `The export is not OTLP JSON: ${problem}, at character ${this.#position}.`);
  }

  /** The first character of the next token, or nothing at the end. */
  peek(): string {
    for (;;) {
      const next = this.#text.charAt(this.#position);
      if (next !== " " && next !== "\n" && next !== "\r" && next !== "\t") return next;
      this.#position++;
    }
  }

  accept(token: string): boolean {
    if (this.peek() !== token[0] || !this.#text.startsWith(token, this.#position)) return false;
    this.#position += token.length;
    return true;
  }

  expect(token: string): void {
    if (!this.accept(token)) this.fail(`expected ${token}`);
  }

  /** Steps into an object or an array, and says whether it has a first entry. */
  enter(open: "{" | "[", close: "}" | "]"): boolean {
    this.expect(open);
    if (this.accept(close)) return false;
    if (++this.#depth > MAX_DEPTH) this.fail(`it is nested more than ${MAX_DEPTH} levels deep`);
    return true;
  }

  /** Says whether another entry follows, and steps out if none does. */
  more(close: "}" | "]"): boolean {
    if (this.accept(",")) return true;
    this.expect(close);
    this.#depth--;
    return false;
  }

  key(): string {
    const key = this.string();
    this.expect(":");
    return key;
  }

  string(): string {
    if (this.peek() !== '"') this.fail("expected a string");
    const text = this.#text;
    const start = this.#position;
    let plain = true;
    let end = start + 1;
    for (let code = text.charCodeAt(end); code !== QUOTE; code = text.charCodeAt(++end)) {
      // Past the end the code is NaN, which fails this test as a control character does.
      if (!(code >= 0x20)) this.fail("a string is not closed");
      if (code === BACKSLASH) {
        plain = false;
        end++;
      }
    }
    this.#position = end + 1;
    if (plain) return text.slice(start + 1, end);
    try {
      return JSON.parse(text.slice(start, end + 1));
    } catch {
      return this.fail("a string has a wrong escape");
    }
  }

  /** A number as it was written, with every digit. */
  number(): string {
    this.peek();
    const start = this.#position;
    NUMBER.lastIndex = start;
    if (!NUMBER.test(this.#text)) this.fail("expected a number");
    this.#position = NUMBER.lastIndex;
    return this.#text.slice(start, this.#position);
  }

  skipValue(): void {
    const next = this.peek();
    if (next === "{") {
      for (let entry = this.enter("{", "}"); entry; entry = this.more("}")) {
        this.key();
        this.skipValue();
      }
    } else if (next === "[") {
      for (let entry = this.enter("[", "]"); entry; entry = this.more("]")) this.skipValue();
    } else if (next === '"') {
      this.string();
    } else if (!this.accept("true") && !this.accept("false") && !this.accept("null")) {
      this.number();
    }
  }
}
