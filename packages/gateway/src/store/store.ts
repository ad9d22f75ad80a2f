/** Writes a value, or with null deletes it. */
export interface Change {
  readonly table: string;
  readonly key: string;
  readonly value: Uint8Array | null;
}

export interface Entry extends Change {
  readonly value: Uint8Array;
}

/** Keys from `start` up to but not including `end`; in reverse, the same keys from the last to the first. */
export interface KeyRange {
  readonly start?: string | undefined;
  readonly end?: string | undefined;
  readonly reverse?: boolean | undefined;
}

/** Tables of ordered keys. Every write goes through `commit`, and reads see committed state alone. */
export interface Store {
  /** Random, and the first part of every batch and record id. */
  readonly id: string;
  readonly createdAt: number;
  get(table: string, key: string): Uint8Array | undefined;
  range(table: string, keys?: KeyRange): Iterable<{ readonly key: string; readonly value: Uint8Array }>;
  /** All of the changes or none, in the order of the calls. Resolves once they are durable. */
  commit(changes: readonly Change[]): Promise<void>;
  close(): Promise<void>;
}

export interface CopyableStore extends Store {
  /** Every entry, as it was when the first was read. Read to the end or leave the loop, or the store keeps growing. */
  copy(): Iterable<Entry>;
}
