import { OTHER } from "@outturn/model";
import { FrequencyGate } from "./frequency-gate.ts";

/** The form of a label that is a name. */
export const NAME: RegExp = /^[^\p{Cc}]{1,255}$/u;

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
  /** Which values are always kept, and take no slot. */
  readonly isFixed?: ((value: string) => boolean) | undefined;
  /** How long a label must be unused before a full table frees its slot. */
  readonly idleMs: number;
  now(): number;
  /** Called before slots are freed, to `touch` the labels in use. */
  refresh(): void;
  /** Called when a value finds no slot, at most once a second. `onlyIfRare` if a common one would still get one. */
  onFull(onlyIfRare: boolean): void;
}

/** The values that an open-ended attribute has, up to a limit. `Retention.table` makes one. */
export class LabelTable {
  readonly #slots = new Map<string, { readonly label: string; usedAtMs: number }>();
  readonly #options: LabelTableOptions;
  readonly #gate: FrequencyGate;
  #reclaimAtMs = Number.NEGATIVE_INFINITY;

  constructor(options: LabelTableOptions) {
    this.#options = options;
    this.#gate = new FrequencyGate(options.limit);
  }

  /** The value itself, or `_other` if it has the wrong form or finds no slot. */
  admit(value: string): string {
    const known = this.#slots.get(value);
    if (known !== undefined) return known.label;
    if (typeof value === "string" && this.#options.isFixed?.(value)) return value;
    if (!this.#fits(value)) return OTHER;
    return this.#hasRoom(this.#options.limit) ? this.#add(value) : OTHER;
  }

  /** Like `admit`, but it keeps most of the slots for values that come often. `count` is how often this one just did. */
  admitIfCommon(value: string, count: number): string {
    const known = this.#slots.get(value);
    if (known !== undefined) return known.label;
    if (!this.#fits(value)) return OTHER;
    const admitted = this.#hasRoom(this.#gate.freeSlots) || this.#gate.admits(value, count, this.#slots.size);
    return admitted ? this.#add(value) : OTHER;
  }

  /** Like `admit`, but it leaves half of the slots to other values. */
  admitIfRoomy(value: string): string {
    return this.#slots.size * 2 < this.#options.limit ? this.admit(value) : this.known(value);
  }

  /** The value if it has a slot already, and otherwise `_other`. */
  known(value: string): string {
    return this.#slots.get(value)?.label ?? (this.#options.isFixed?.(value) ? value : OTHER);
  }

  touch(label: string, nowMs: number): void {
    const slot = this.#slots.get(label);
    if (slot !== undefined) slot.usedAtMs = nowMs;
  }

  #fits(value: string): boolean {
    return value !== OTHER && typeof value === "string" && this.#options.shape.test(value);
  }

  #add(value: string): string {
    const label = detached(value);
    this.#slots.set(label, { label, usedAtMs: this.#options.now() });
    return label;
  }

  /** Whether fewer than `limit` slots are taken, if need be after freeing those of idle labels. */
  #hasRoom(limit: number): boolean {
    if (this.#slots.size < limit) return true;
    const { idleMs, now, refresh, onFull } = this.#options;
    const nowMs = now();
    if (nowMs < this.#reclaimAtMs) return false;
    refresh();
    for (const { label, usedAtMs } of this.#slots.values()) {
      if (nowMs - usedAtMs >= idleMs) this.#slots.delete(label);
    }
    if (this.#slots.size < limit) return true;
    this.#reclaimAtMs = nowMs + RECLAIM_EVERY_MS;
    onFull(limit < this.#options.limit);
    return false;
  }
}
