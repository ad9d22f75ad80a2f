import type { Clock } from "@outturn/runtime";
import type { BatchHeader } from "./batch.ts";
import { MERGE_LIMITS, mergeBatches } from "./merge.ts";
import { type Cursor, deletionOfOwn, type Outbox, placeOfMerged } from "./outbox.ts";

export interface MergeResult {
  readonly batches: number;
  readonly dropped: number;
}

/**
 * One sink's view of the outbox. Its cursor moves are serialised, so a batch is never merged while it is being taken.
 */
export class SinkQueue {
  readonly #outbox: Outbox;
  readonly #sink: string;
  readonly #clock: Clock;
  #lastMove: Promise<unknown> = Promise.resolve();

  constructor(outbox: Outbox, sink: string, clock: Clock) {
    this.#clock = clock;
    this.#outbox = outbox;
    this.#sink = sink;
  }

  /**
   * Returns the batch to send, once it is stored as attempted. `done` is the batch that the sink has finished with.
   * Empty batches are passed over, but for the newest if `wantsEmpty`.
   */
  take(done: BatchHeader | undefined, wantsEmpty: boolean): Promise<BatchHeader | undefined> {
    return this.#enqueue(async (cursor) => {
      if (cursor.attempted && cursor.attempted.key !== done?.key) return cursor.attempted;
      let { merged: attempted, next } = cursor;
      while (!attempted && next <= this.#outbox.newest) {
        const header = this.#outbox.header(next++);
        // Take every thousandth batch even if it is empty, so that skipping many cannot block the event loop.
        if (header.pages > 0 || next % 1000 === 0 || (wantsEmpty && next > this.#outbox.newest)) attempted = header;
      }
      if (attempted || cursor.attempted || next !== cursor.next) {
        await this.#outbox.move(this.#sink, { attempted, next }, deletionOfOwn(cursor.attempted));
      }
      return attempted;
    });
  }

  /** Marks a batch as finished without taking the next, which so stays free to be merged. */
  finish(done: BatchHeader): Promise<void> {
    return this.#enqueue(async (cursor) => {
      if (cursor.attempted?.key !== done.key) return;
      await this.#outbox.move(this.#sink, { ...cursor, attempted: undefined }, deletionOfOwn(done));
    });
  }

  /** Past the limit, merges the oldest batches until half of it is left, so that merges are rare. */
  mergeOver(limit: number, signal: AbortSignal): Promise<MergeResult | undefined> {
    return this.#enqueue(async (cursor) => {
      if (this.#outbox.sizeFrom(cursor.next).bytes <= limit) return undefined;
      const kept = this.#firstThat(cursor.next, (number) => this.#outbox.sizeFrom(number).bytes <= limit / 2);
      return this.#merge(cursor, kept - 1, signal);
    });
  }

  /** Merges the batch at a position with all that wait before it. */
  mergeThrough(position: number, signal: AbortSignal): Promise<MergeResult | undefined> {
    return this.#enqueue(async (cursor) => {
      const isLater = (number: number): boolean => this.#outbox.header(number).before.bytes > position;
      if (cursor.next > this.#outbox.newest || isLater(cursor.next)) return undefined;
      return this.#merge(cursor, this.#firstThat(cursor.next, isLater) - 1, signal);
    });
  }

  /** Merges the batches from before a time into the first one after it, or else into the newest. */
  mergeBefore(time: number, signal: AbortSignal): Promise<MergeResult | undefined> {
    return this.#enqueue(async (cursor) => {
      const { newest } = this.#outbox;
      if (cursor.next > newest || (cursor.merged ?? this.#outbox.header(cursor.next)).time >= time) return undefined;
      const young = this.#firstThat(cursor.next, (number) => this.#outbox.header(number).time >= time);
      return this.#merge(cursor, Math.min(young, newest), signal);
    });
  }

  /**
   * A binary search for the first shared batch that passes the test. Gives the number after the newest if none does.
   */
  #firstThat(from: number, holds: (number: number) => boolean): number {
    let low = from;
    let high = this.#outbox.newest + 1;
    while (low < high) {
      const middle = Math.floor((low + high) / 2);
      if (holds(middle)) high = middle;
      else low = middle + 1;
    }
    return low;
  }

  async #merge({ attempted, merged, next }: Cursor, last: number, signal: AbortSignal): Promise<MergeResult> {
    const outbox = this.#outbox;
    function* headers(): Iterable<BatchHeader> {
      if (merged) yield merged;
      for (let number = next; number <= last; number++) yield outbox.header(number);
    }
    const { draft, dropped } = await mergeBatches(outbox.store, headers(), MERGE_LIMITS, signal, this.#clock);
    const { since, before } = merged ?? outbox.header(next);
    const [header, changes] = draft.finish({ ...placeOfMerged(this.#sink, last, since, draft.time), before });
    const cursor = { attempted, merged: header, next: last + 1 };
    await outbox.move(this.#sink, cursor, [...deletionOfOwn(merged), ...changes]);
    return { batches: last - next + 1, dropped };
  }

  #enqueue<T>(move: (cursor: Cursor) => Promise<T>): Promise<T> {
    const result = this.#lastMove.then(() => move(this.#outbox.cursorOf(this.#sink)));
    this.#lastMove = result.catch(() => {});
    return result;
  }
}
