import { OTHER } from "@outturn/model";

/**
 * An interned copy of a string. A V8 substring keeps its whole parent alive, and interned strings compare by address.
 */
export function detached(text: string): string {
  return Object.keys({ [text]: 0 })[0] ?? text;
}

/** A full table looks for idle labels at most this often, so that a flood of new values stays cheap. */
const RECLAIM_EVERY_MS = 1000;

export interface LabelTableOptions {
  readonly limit: number;
  /** The form that a value must have. */
  readonly shape: RegExp;
  /** How long a label must be unused before a full table frees its slot. */
  readonly idleMs: number;
  now(): number;
  /** Called before slots are freed, to `touch` the labels in use. */
  refresh(): void;
  /** Called when a value finds no slot, at most once a second. */
  onFull(): void;
}

/** The values that an open-ended attribute has, up to a limit. `Retention.table` makes one. */
export class LabelTable {
  readonly #slots = new Map<string, { readonly label: string; usedAtMs: number }>();
  readonly #options: LabelTableOptions;
  #reclaimAtMs = Number.NEGATIVE_INFINITY;

  constructor(options: LabelTableOptions) {
    this.#options = options;
  }

  /** The value itself, or `_other` if it has the wrong form or finds no slot. */
  admit(value: string): string {
    const known = this.#slots.get(value);
    if (known !== undefined) return known.label;
    const { limit, shape, now } = this.#options;
    if (value === OTHER || typeof value !== "string" || !shape.test(value)) return OTHER;
    if (this.#slots.size >= limit && !this.#reclaim()) return OTHER;
    const label = detached(value);
    this.#slots.set(label, { label, usedAtMs: now() });
    return label;
  }

  /** Like `admit`, but it leaves half of the slots to other values. */
  admitIfRoomy(value: string): string {
    return this.#slots.size * 2 < this.#options.limit ? this.admit(value) : this.known(value);
  }

  /** The value if it has a slot already, and otherwise `_other`. */
  known(value: string): string {
    return this.#slots.get(value)?.label ?? OTHER;
  }

  touch(label: string, nowMs: number): void {
    const slot = this.#slots.get(label);
    if (slot !== undefined) slot.usedAtMs = nowMs;
  }

  /** Frees the slots of idle labels, and returns whether there is room now. */
  #reclaim(): boolean {
    const { limit, idleMs, now, refresh, onFull } = this.#options;
    const nowMs = now();
    if (nowMs < this.#reclaimAtMs) return false;
    refresh();
    for (const { label, usedAtMs } of this.#slots.values()) {
      if (nowMs - usedAtMs >= idleMs) this.#slots.delete(label);
    }
    if (this.#slots.size < limit) return true;
    this.#reclaimAtMs = nowMs + RECLAIM_EVERY_MS;
    onFull();
    return false;
  }
}
