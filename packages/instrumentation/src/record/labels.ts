import { OTHER } from "@outturn/model";

/** A copy that shares no memory with a larger text it was cut from, and that compares with literals by address. */
export function detached(text: string): string {
  return Object.keys({ [text]: 0 })[0] ?? text;
}

/** The values that an open-ended attribute has taken, up to a limit. */
export class Labels {
  readonly #known = new Map<string, string>();
  readonly #limit: number;
  readonly #shape: RegExp;

  constructor(limit: number, shape: RegExp) {
    this.#limit = limit;
    this.#shape = shape;
  }

  /** The value itself, or `_other` if it has the wrong shape or is one too many. */
  admit(value: string): string {
    const known = this.#known.get(value);
    if (known !== undefined) return known;
    if (this.#known.size >= this.#limit || typeof value !== "string" || !this.#shape.test(value)) return OTHER;
    const label = detached(value);
    this.#known.set(label, label);
    return label;
  }
}
