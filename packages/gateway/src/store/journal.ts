import { sortable } from "./checkpoint.ts";
import { allocateValue } from "./checksum.ts";
import type { Change, Store } from "./store.ts";

const TABLE = "journal";

export interface JournalEntry {
  readonly offset: number;
  /** Kept with the export, so that counting it again after a crash gives the same result. */
  readonly arrival: number;
  readonly request: Uint8Array;
}

/** The exports that were acknowledged and are not yet in a checkpoint. Offsets rise, and may have gaps. */
export class Journal {
  readonly #store: Store;
  #trimmed: number;
  #last: number;

  /** `checkpointed` is the offset of the last export that the checkpoint holds. */
  constructor(store: Store, checkpointed: number) {
    this.#store = store;
    this.#trimmed = checkpointed;
    this.#last = checkpointed;
  }

  /** Read this to its end before the first append. */
  *replay(): Iterable<JournalEntry> {
    for (const { key, value } of this.#store.range(TABLE, { start: sortable(this.#trimmed + 1) })) {
      this.#last = Number(key);
      const arrival = new DataView(value.buffer, value.byteOffset).getFloat64(0, true);
      yield { offset: this.#last, arrival, request: value.subarray(8) };
    }
  }

  /** Resolves with the offset once the export is durable. Appends settle in the order of the calls. */
  async append(request: Uint8Array, arrival: number): Promise<number> {
    const offset = ++this.#last;
    const value = allocateValue(request.length + 8);
    value.writeDoubleLE(arrival);
    value.set(request, 8);
    await this.#store.commit([{ table: TABLE, key: sortable(offset), value }]);
    return offset;
  }

  /** The changes that drop everything up to an offset. They belong in the checkpoint that holds those exports. */
  trim(offset: number): Change[] {
    const changes: Change[] = [];
    while (this.#trimmed < offset) changes.push({ table: TABLE, key: sortable(++this.#trimmed), value: null });
    return changes;
  }
}
