// A commit as messages of the changelog, and back. A batch is written whole or not at all, so a commit that fits one
// needs nothing more. A longer one lies between two marks. To a release that knows no marks, they are entries of a
// table that it never reads.
import { batchesOf, type ProducerMessage, type ReadResult } from "@outturn/kafka";
import type { Change, Store } from "./store.ts";

const MARK = { table: "commit", key: "mark" };
const MARK_NAME = nameOf(MARK);
const END = "end";

/** A commit opens with `begin`, or with `undo` if it puts back what a torn one overwrote. */
export type OpeningMark = "begin" | "undo";

function nameOf({ table, key }: Omit<Change, "value">): string {
  return `${table}\0${key}`;
}

function messageOf(change: Change): ProducerMessage {
  const { value } = change;
  return {
    key: Buffer.from(nameOf(change)),
    value: value && Buffer.from(value.buffer, value.byteOffset, value.length),
  };
}

function changesOf(values: ReadonlyMap<string, Buffer | null>): Change[] {
  return Array.from(values, ([name, value]) => {
    const split = name.indexOf("\0");
    return { table: name.slice(0, split), key: name.slice(split + 1), value };
  });
}

export function encodeCommit(
  changes: readonly Change[],
  batchBytes: number,
  opening: OpeningMark,
): ProducerMessage[][] {
  const messages = changes.map(messageOf);
  const plain = [...batchesOf(messages, batchBytes)];
  if (plain.length === 1 && opening === "begin") return plain;
  const markOf = (text: string): ProducerMessage => messageOf({ ...MARK, value: Buffer.from(text) });
  return [...batchesOf([markOf(opening), ...messages, markOf(END)], batchBytes)];
}

/** Whether a release that knows no marks has left a cache in the middle of a commit. */
export function endsMidCommit(cache: Store): boolean {
  const mark = cache.get(MARK.table, MARK.key);
  return mark !== undefined && Buffer.from(mark).toString() !== END;
}

/**
 * Reads a changelog, and holds a marked commit back until its end mark. One that Kafka has committed without that mark
 * is torn, and stays held back while it is the last. Whatever follows it either undoes it or was built on it.
 *
 * Compaction keeps only the newest mark, so old commits come without theirs and pass as they are.
 */
export class CommitDecoder {
  #whole = new Map<string, Buffer | null>();
  #open: { readonly offset: number; readonly values: Map<string, Buffer | null>; torn: boolean } | undefined;

  /** The offset of the commit that is held back, if there is one. */
  get heldFrom(): number | undefined {
    return this.#open?.offset;
  }

  /** What is held back. At the end of the changelog, this is a torn commit. */
  held(): Change[] {
    return changesOf(this.#open?.values ?? new Map());
  }

  /** Gives the changes that may be applied now. */
  decode({ messages, commits }: Pick<ReadResult, "messages" | "commits">): Change[] {
    let passed = 0;
    const passCommitsBefore = (offset: number): void => {
      for (; (commits[passed] ?? Infinity) < offset; passed++) if (this.#open) this.#open.torn = true;
    };
    for (const { key, value, offset } of messages) {
      passCommitsBefore(offset);
      const name = String(key);
      if (name === MARK_NAME) this.#onMark(String(value), offset);
      else {
        if (this.#open?.torn) this.#release();
        (this.#open?.values ?? this.#whole).set(name, value);
      }
    }
    passCommitsBefore(Infinity);
    const changes = changesOf(this.#whole);
    this.#whole = new Map();
    return changes;
  }

  #onMark(mark: string, offset: number): void {
    if (mark === "undo" && this.#open) {
      this.#open.torn = false;
      return;
    }
    this.#release();
    if (mark !== END) this.#open = { offset, values: new Map(), torn: false };
  }

  #release(): void {
    for (const [name, value] of this.#open?.values ?? []) this.#whole.set(name, value);
    this.#open = undefined;
  }
}
