import type { Clock } from "@outturn/runtime";
import type { BatchHeader, BatchPart } from "./batch.ts";
import { MERGE_LIMITS, mergeBatches } from "./merge.ts";
import {
  type Backlog,
  type Cursor,
  deletionOfOwn,
  LEAST_GAP_MS,
  MOST_AHEAD_MS,
  type Outbox,
  placeOfMerged,
} from "./outbox.ts";

export interface MergeResult {
  readonly batches: number;
  readonly dropped: number;
}

/** Which of the batches that hold nothing a sink is sent. */
export type EmptyBatches = "all" | "newest" | "none";

/**
 * One sink's view of the outbox. Its cursor moves are serialised, so a batch is never merged while it is being taken.
 */
export class SinkQueue {
  readonly #outbox: Outbox;
  readonly #sink: string;
  readonly #clock: Clock;
  /** How often the sink is sent to, if that is less often than batches are made. */
  readonly #intervalMs: number | undefined;
  readonly #part: BatchPart;
  #lastMove: Promise<unknown> = Promise.resolve();

  constructor(outbox: Outbox, sink: string, clock: Clock, intervalMs: number | undefined, part: BatchPart) {
    this.#part = part;
    this.#intervalMs = intervalMs;
    this.#clock = clock;
    this.#outbox = outbox;
    this.#sink = sink;
  }

  /** What the sink is owed. Batches that wait for the sink's interval to end are not late until it has. */
  backlog(): Backlog {
    const backlog = this.#outbox.backlogOf(this.#sink);
    const cursor = this.#outbox.cursorOf(this.#sink);
    if (cursor.attempted || backlog.oldest === undefined) return backlog;
    return { ...backlog, oldest: Math.max(backlog.oldest, this.#dueTime(cursor)) };
  }

  /**
   * Returns the batch to send, once it is stored as attempted. `done` is the batch that the sink has finished with.
   */
  take(done: BatchHeader | undefined, empty: EmptyBatches): Promise<BatchHeader | undefined> {
    return this.#enqueue(async (cursor) => {
      if (cursor.attempted && cursor.attempted.key !== done?.key) return cursor.attempted;
      let { merged: attempted, next } = cursor;
      while (!attempted && next <= this.#outbox.newest) {
        const header = this.#outbox.header(next++);
        const wantsEmpty = empty === "all" || (empty === "newest" && next > this.#outbox.newest);
        const holdsAny = this.#part === "whole" ? header.pages > 0 : header.incidentPages !== undefined;
        // Take every thousandth batch even if it is empty, so that skipping many cannot block the event loop.
        if (holdsAny || next % 1000 === 0 || wantsEmpty) attempted = header;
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

  /**
   * For a sink with an interval, merges the batches of the oldest interval that has ended into one, which `take` then
   * returns. With `isFinal`, an interval that is still running counts too. Gives undefined if there is nothing to take.
   */
  gather(isFinal: boolean, signal: AbortSignal): Promise<MergeResult | undefined> {
    return this.#enqueue(async (cursor) => {
      const { newest } = this.#outbox;
      const asItIs = { batches: 0, dropped: 0 };
      if (cursor.attempted) return asItIs;
      if (cursor.next > newest && !cursor.merged) return undefined;
      const due = this.#dueTime(cursor);
      let last = cursor.next - 1;
      for (let time = cursor.merged?.time ?? -Infinity; time < due; last++) {
        if (last === newest && !isFinal) return undefined;
        // A clock that was set back ends the interval too, or the sink would wait until the date came round again.
        if (last === newest || this.#outbox.header(last + 1).time < time) break;
        time = this.#outbox.header(last + 1).time;
      }
      return last < cursor.next ? asItIs : this.#merge(cursor, last, signal);
    });
  }

  /**
   * If the next batches are dated in the future, merges them into the first that is not. With `mayRepeat`, that includes
   * the attempted one. Gives undefined while there is no batch to merge them into.
   */
  mergeAhead(mayRepeat: boolean, signal: AbortSignal): Promise<MergeResult | undefined> {
    return this.#enqueue(async (cursor) => {
      const { attempted, merged, next } = cursor;
      const { newest } = this.#outbox;
      const latest = this.#clock.now() + MOST_AHEAD_MS;
      const [first] = this.#headers([attempted, merged], next, newest);
      if (!first || first.time <= latest || (attempted && !mayRepeat)) return { batches: 0, dropped: 0 };
      for (let last = next; last <= newest; last++) {
        if (this.#outbox.header(last).time <= latest) return this.#merge(cursor, last, signal, [attempted, merged]);
      }
      return undefined;
    });
  }

  /** Hands `read` the batches that the sink is owed at this moment. None is merged or deleted until it has finished. */
  readBacklog<T>(read: (headers: Iterable<BatchHeader>) => Promise<T>): Promise<T> {
    return this.#enqueue(({ attempted, merged, next }) =>
      read(this.#headers([attempted, merged], next, this.#outbox.newest)),
    );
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
   * When the interval ends that the first waiting batch belongs to. Intervals are counted from 1970, so they are the
   * same after a restart and in a backlog.
   */
  #dueTime({ merged, next }: Cursor): number {
    if (this.#intervalMs === undefined) return 0;
    const { since } = merged ?? this.#outbox.header(next);
    return (Math.floor(since / this.#intervalMs) + 1) * this.#intervalMs;
  }

  *#headers(own: readonly (BatchHeader | undefined)[], first: number, last: number): Iterable<BatchHeader> {
    for (const header of own) if (header) yield header;
    for (let number = first; number <= last; number++) yield this.#outbox.header(number);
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

  /** Merges the sink's `own` batches and the shared ones up to `last`. */
  async #merge(
    { attempted, merged, next }: Cursor,
    last: number,
    signal: AbortSignal,
    own: readonly (BatchHeader | undefined)[] = [merged],
  ): Promise<MergeResult> {
    const outbox = this.#outbox;
    const headers = this.#headers(own, next, last);
    const { draft, dropped } = await mergeBatches(outbox.store, headers, MERGE_LIMITS, signal, this.#clock, this.#part);
    const first = own.find(Boolean) ?? outbox.header(next);
    const since = Math.min(first.since, draft.time - LEAST_GAP_MS);
    const place = placeOfMerged(this.#sink, last, since, draft.time);
    const [header, changes] = draft.finish({ ...place, before: first.before });
    const cursor = { attempted: own.includes(attempted) ? undefined : attempted, merged: header, next: last + 1 };
    await outbox.move(this.#sink, cursor, [...own.flatMap(deletionOfOwn), ...changes]);
    return { batches: last - next + 1, dropped };
  }

  #enqueue<T>(move: (cursor: Cursor) => Promise<T>): Promise<T> {
    const result = this.#lastMove.then(() => move(this.#outbox.cursorOf(this.#sink)));
    this.#lastMove = result.catch(() => {});
    return result;
  }
}
