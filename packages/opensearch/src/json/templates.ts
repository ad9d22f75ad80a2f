// The items of a bulk differ mostly in values that nobody here reads: ids, versions, the ends of messages. So once an
// item has been parsed, its bytes become a template with a hole for each such value, and a later item that fits the
// template reads the same, with no parsing and no allocation. A hole may also capture a name, such as the index's.
// Items with one template and the same names are of one kind, and each kind costs JavaScript once for each chunk.
//
// Templates only save time: what fits none is parsed, as everything is where the matcher cannot run.
import { HOLE, type Hole, type Member, membersOf } from "./holes.ts";
import { createMatcher, type Matcher } from "./matcher.ts";

export const LONGEST_TEMPLATE_BYTES = 2048;
/** `load` takes this much, and a template's length more. */
export const WINDOW_BYTES = 64 * 1024;

const MOST_TEMPLATES = 128;
/** What a step takes in the matcher's tree beside its text, at most. */
const STEP_BYTES = 48;
/**
 * Learning costs as much as ten parses, and is wasted where every item has a shape of its own. So a template is paid
 * for with this many items read.
 */
const TEMPLATE_PRICE = 128;
const MOST_CREDIT = MOST_TEMPLATES * TEMPLATE_PRICE;
/** Templates that no longer occur delay those behind them. So after this many items, more than a few are forgotten. */
const ITEMS_BEFORE_FORGETTING = 2 ** 20;
const FEW_TEMPLATES = 16;

interface Template<T> {
  readonly value: T;
  /** The holes that capture a name, in order. */
  readonly names: readonly Hole<T>[];
}

export interface RunListener<T> {
  /** `count` consecutive elements that read the same. They may share one object. */
  elements(element: T, count: number): void;
  /** Whether the next elements, which are of these kinds, may come grouped by kind. */
  takesInAnyOrder?(kinds: readonly T[]): boolean;
}

export class Templates<T> {
  /** The value of the template that `matchOne` found last. */
  matched: T | undefined;
  readonly #holesIn: (members: readonly Member[], value: T) => Hole<T>[];
  readonly #templates: Template<T>[] = [];
  /** Null if it cannot run. */
  #started: Matcher | null | undefined;
  /** What to add to a place in the loaded bytes for its address, and the address of their end. */
  #offset = 0;
  #end = 0;
  #credit = MOST_CREDIT;
  #itemsSinceForgetting = 0;

  /** `holesIn` may give up to four names, and none for what `matchOne` is to match. Holes must not overlap. */
  constructor(holesIn: (members: readonly Member[], value: T) => Hole<T>[]) {
    this.#holesIn = holesIn;
  }

  /** Where the text that begins at `start` ends, or `start` if it fits no template. */
  matchOne(bytes: Buffer, start: number): number {
    const matcher = this.#matcher;
    if (!matcher) return start;
    this.load(bytes, start, Math.min(bytes.length, start + LONGEST_TEMPLATE_BYTES));
    const end = matcher.matchOne(start + this.#offset, this.#end) - this.#offset;
    if (end > start) this.matched = this.#templates[matcher.view.getUint32(matcher.found, true)]?.value;
    this.#earn(1);
    return end;
  }

  /** Copies the bytes for `matchAll`. */
  load(bytes: Buffer, start: number, end: number = bytes.length): void {
    const matcher = this.#matcher;
    if (!matcher) return;
    matcher.memory.set(end - start === bytes.length ? bytes : bytes.subarray(start, end), matcher.input);
    this.#offset = matcher.input - start;
    this.#end = end + this.#offset;
  }

  /**
   * Gives the listener the loaded elements or lines from `start` on, while they fit. Returns where the last of them
   * ends, or `start`. The listener must not use these templates.
   */
  matchAll(start: number, withCommas: boolean, listener: RunListener<T>): number {
    const matcher = this.#matcher;
    if (!matcher) return start;
    const end = matcher.matchAll(start + this.#offset, this.#end, withCommas ? 1 : 0) - this.#offset;
    this.#earn(end > start ? this.#report(matcher, listener) : 1);
    return end;
  }

  /** Remembers that the text between `start` and `end` reads as `value`, also if `andLine` with any line after it. */
  learn(bytes: Buffer, start: number, end: number, value: T, andLine = false): void {
    const matcher = this.#matcher;
    if (!matcher || end - start > LONGEST_TEMPLATE_BYTES || this.#credit < TEMPLATE_PRICE) return;
    this.#credit -= TEMPLATE_PRICE;
    const text = bytes.toString("latin1", start, end);
    const holes = this.#holesIn(membersOf(text), value).sort((a, b) => a.start - b.start);
    holes.push({ start: text.length, end: text.length, kind: andLine ? HOLE.line : HOLE.none });
    if (this.#templates.length >= MOST_TEMPLATES || matcher.room() < text.length + holes.length * STEP_BYTES)
      this.#forgetAll();
    const template = this.#templates.push({ value, names: holes.filter(({ rename }) => rename) }) - 1;
    const { draft, memory } = matcher;
    bytes.copy(memory, draft, start, end);
    let step = 0;
    let from = 0;
    for (const hole of holes) {
      step = matcher.addStep(step, draft + from, hole.start - from, hole.kind, draft + hole.end, template);
      from = hole.end;
    }
  }

  get #matcher(): Matcher | null {
    if (this.#started === undefined) this.#started = createMatcher() ?? null;
    return this.#started;
  }

  /** Returns how many elements there were. */
  #report(matcher: Matcher, listener: RunListener<T>): number {
    const { view, found, kinds, runs } = matcher;
    const values = this.#kindsFound(matcher);
    const grouped = listener.takesInAnyOrder?.(values) === true;
    const entries = grouped ? values.length : view.getUint32(found + 4, true);
    let total = 0;
    for (let entry = 0; entry < entries; entry++) {
      const kind = grouped ? entry : view.getUint16(runs + 4 * entry, true);
      const count = grouped ? view.getUint32(kinds + 16 * kind + 12, true) : view.getUint16(runs + 4 * entry + 2, true);
      if (count > 0) listener.elements(values[kind] as T, count);
      total += count;
    }
    return total;
  }

  /** The value of each kind. One that is only on the way to another, with a further name, counts no element. */
  #kindsFound({ memory, view, found, kinds }: Matcher): T[] {
    const values: T[] = [];
    const templates: Template<T>[] = [];
    const depths: number[] = [];
    const end = kinds + 16 * view.getUint32(found, true);
    for (let at = kinds; at < end; at += 16) {
      const parent = view.getInt32(at, true);
      const template = (parent < 0 ? this.#templates[~parent] : templates[parent]) as Template<T>;
      const depth = parent < 0 ? 0 : (depths[parent] as number) + 1;
      const value = parent < 0 ? template.value : (values[parent] as T);
      const start = view.getUint32(at + 4, true);
      const hole = template.names[depth];
      values.push(
        hole?.rename
          ? hole.rename(value, memory.toString("latin1", start, start + view.getUint32(at + 8, true)))
          : value,
      );
      templates.push(template);
      depths.push(depth);
    }
    return values;
  }

  #earn(items: number): void {
    this.#credit = Math.min(MOST_CREDIT, this.#credit + items);
    if (this.#templates.length <= FEW_TEMPLATES) return;
    this.#itemsSinceForgetting += items;
    if (this.#itemsSinceForgetting >= ITEMS_BEFORE_FORGETTING) this.#forgetAll();
  }

  #forgetAll(): void {
    this.#matcher?.forgetAll();
    this.#templates.length = 0;
    this.#itemsSinceForgetting = 0;
  }
}
