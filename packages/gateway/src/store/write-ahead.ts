import { discard } from "./discard.ts";
import type { Change, Store } from "./store.ts";

/** So much is gathered for one commit. */
const AHEAD_BYTES = 512 * 1024;

/** Commits values ahead of their checkpoint. Nothing stored may refer to them until that is committed. */
export class WriteAhead {
  /** What the checkpoint itself has to commit. */
  left: Change[] = [];
  readonly #store: Store;
  #bytes = 0;
  #hasFailed = false;

  constructor(store: Store) {
    this.#store = store;
  }

  /** It takes the values over, and frees their memory once they are stored. */
  async add(changes: readonly Change[]): Promise<void> {
    this.left.push(...changes);
    this.#bytes += changes.reduce((sum, { value }) => sum + (value?.length ?? 0), 0);
    if (this.#bytes < AHEAD_BYTES || this.#hasFailed) return;
    try {
      await this.#store.commit(this.left);
    } catch {
      // They stay with the checkpoint, whose own commit reports a failure and is tried again.
      this.#hasFailed = true;
      return;
    }
    // The parts of a long value share their memory, which can be freed only once.
    const values = this.left.flatMap(({ value }) => value ?? []);
    discard([...new Map(values.map((value) => [value.buffer, value])).values()]);
    this.left = [];
    this.#bytes = 0;
  }
}
