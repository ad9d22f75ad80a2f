import { OTHER } from "@outturn/model";

/**
 * An interned copy of a string. A V8 substring keeps its whole parent alive, and interned strings compare by address.
 */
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

  /** The value itself, or `_other` if it has the wrong form or the limit is reached. */
  admit(value: string): string {
    const known = this.#known.get(value);
    if (known !== undefined) return known;
    if (this.#known.size >= this.#limit || typeof value !== "string" || !this.#shape.test(value)) return OTHER;
    const label = detached(value);
    this.#known.set(label, label);
    return label;
  }
}
