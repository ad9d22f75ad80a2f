import type { Clock } from "@outturn/runtime";
import { damaged } from "../../store/damage.ts";
import { wasRestored } from "../../store/restored.ts";
import type { Change, Store } from "../../store/store.ts";
import { WriteAhead } from "../../store/write-ahead.ts";
import {
  BatchDraft,
  type BatchHeader,
  decodeJson,
  deletionOf,
  deletionOfStrays,
  encodeJson,
  HEADERS,
  straysUnder,
} from "./batch.ts";
import type { BatchMetadata } from "./page.ts";
import type { PageSummary } from "./page-summary.ts";

const CURSORS = "outbox-cursors";

/** The key of the outbox's head among the cursors. No sink's name can begin with a slash. */
const HEAD = "/head";

/**
 * The least time between two batches. Prometheus needs room for a stale marker after one and a zero before the next.
 */
export const LEAST_GAP_MS = 4;

/** A batch that is further ahead was cut by a clock that has since been set back, and later ones do not wait for it. */
export const MOST_AHEAD_MS = 10_000;

/** Bounds the time that one checkpoint spends on clearing a long backlog away. */
const MOST_DELETIONS = 1000;

/** A sink that is no further behind than this reads only the pages that it needs. */
const SUMMARISED_BATCHES = 3;

/** The end of the outbox: the number and time of the newest batch, and the size of all batches ever. */
interface OutboxHead {
  readonly number: number;
  readonly time: number;
  /** The latest time of any batch, which is after `time` once the clock has been set back. */
  readonly latest?: number;
  readonly bytes: number;
  readonly records: number;
}

/** A sink's position. It has yet to get `attempted`, then `merged`, then the shared batches from number `next` on. */
export interface Cursor {
  /** A send of this batch has begun, so it may have arrived. It is never merged, and is sent again unchanged. */
  readonly attempted?: BatchHeader | undefined;
  readonly merged?: BatchHeader | undefined;
  readonly next: number;
}

export interface Backlog {
  readonly batches: number;
  readonly bytes: number;
  readonly records: number;
  /** The time of its first batch. */
  readonly oldest: number | undefined;
}

function keyOf(number: number): string {
  return String(number).padStart(16, "0");
}

const MERGED = "merged-";

/** The key and label of a sink's merged batch, which ends with the shared batch `last`. It sorts after shared ones. */
export function placeOfMerged(
  sink: string,
  last: number,
  since: number,
  time: number,
): Pick<BatchHeader, "key" | "label" | "since" | "time"> {
  return { key: `${MERGED}${last}-${sink}`, label: `${time}-${since}${last}-${sink}`, since, time };
}

/** Deletes a merged batch once its sink is done with it. A checkpoint deletes a shared one once all sinks are. */
export function deletionOfOwn(header: BatchHeader | undefined): Change[] {
  return header?.key.startsWith(MERGED) ? deletionOf(header) : [];
}

function decoded<T>(bytes: Uint8Array | undefined, what: string): T {
  try {
    return decodeJson(bytes ?? new Uint8Array(0));
  } catch (cause) {
    throw damaged(`the outbox has lost its ${what}`, cause);
  }
}

/** The batches that some sink has yet to get, each stored once, and a cursor for each sink. */
export class Outbox {
  readonly store: Store;
  readonly #cursors = new Map<string, Cursor>();
  readonly #clock: Clock;
  /** Random for each opening of the store. */
  readonly #run: string;
  /** Of the newest batches, oldest first. */
  #summaries: { readonly header: BatchHeader; readonly pages: readonly PageSummary[] }[] = [];
  #head: OutboxHead;
  /** The pages that a crash left of the next batch. They go with its commit, because a start must work on a full disk. */
  #strays: number;

  constructor(store: Store, { clock, random }: { readonly clock: Clock; readonly random: () => number }) {
    this.#clock = clock;
    this.#run = Math.floor(random() * 36 ** 8).toString(36);
    this.store = store;
    this.#head = this.#storedHead();
    this.#strays = straysUnder(store, keyOf(this.newest + 1));
    for (const { key, value } of store.range(CURSORS)) {
      if (key !== HEAD) this.#cursors.set(key, decoded(value, `cursor of the sink ${key}`));
    }
    // Check each cursor now, so that a damaged one fails the start and not a later checkpoint.
    for (const sink of this.#cursors.keys()) this.backlogOf(sink);
  }

  /** The number of the newest batch. */
  get newest(): number {
    return this.#head.number;
  }

  /** The size of all batches ever, which the next has as `before.bytes`. A merged batch keeps that of its first. */
  get position(): number {
    return this.#head.bytes;
  }

  get newestTime(): number {
    return this.#head.time;
  }

  /**
   * Starts new sinks at the end of the outbox. Forgets sinks that are no longer configured, and returns their backlogs.
   */
  async registerSinks(sinks: readonly string[]): Promise<Map<string, Backlog>> {
    const removed = [...this.#cursors.keys()].filter((sink) => !sinks.includes(sink));
    const owed = new Map(removed.map((sink) => [sink, this.backlogOf(sink)]));
    for (const sink of removed) {
      const { attempted, merged } = this.cursorOf(sink);
      await this.move(sink, undefined, [attempted, merged].flatMap(deletionOfOwn));
    }
    for (const sink of sinks) if (!this.#cursors.has(sink)) await this.move(sink, { next: this.newest + 1 });
    return owed;
  }

  /** Begins the next batch. With `maySpill`, most pages of a large one are committed before it is. */
  draft(time: number, names: BatchMetadata, maySpill: boolean): BatchDraft {
    const early = { key: keyOf(this.newest + 1), writes: new WriteAhead(this.store) };
    return new BatchDraft(time, names, maySpill ? early : undefined);
  }

  /** The changes that store the draft as the next batch and delete delivered batches. Nothing holds until they are committed. */
  append(draft: BatchDraft): Change[] {
    const { bytes, records, time: previous, latest = previous } = this.#head;
    const since = previous - this.#clock.now() > MOST_AHEAD_MS ? Math.round(draft.time) - LEAST_GAP_MS : previous;
    const number = this.newest + 1;
    const time = Math.max(Math.round(draft.time), since + LEAST_GAP_MS);
    // A time names a batch only if no other can have had it. A restored store cannot know, and repeats its numbers too.
    const isNewTime = time > latest && !wasRestored(this.store);
    const label = isNewTime ? String(time) : `${time}.${this.#run}.${number}`;
    const place = { key: keyOf(number), label, time, since, before: { bytes, records } };
    const [header, changes] = draft.finish(place);
    this.#summaries = [...this.#summaries, { header, pages: draft.summaries }].slice(-SUMMARISED_BATCHES);
    const head: OutboxHead = {
      number,
      time,
      latest: Math.max(latest, time),
      bytes: bytes + header.bytes,
      records: records + header.records,
    };
    const deletions = [...this.#sweep(), ...deletionOfStrays(header, this.#strays)];
    return [...deletions, ...changes, { table: CURSORS, key: HEAD, value: encodeJson(head) }];
  }

  /** Call it once the changes of `append` are committed. */
  refresh(): void {
    this.#head = this.#storedHead();
    this.#strays = 0;
  }

  /** A shared batch that some sink is still owed. */
  header(number: number): BatchHeader {
    return decoded(this.store.get(HEADERS, keyOf(number)), `batch ${number}`);
  }

  summariesOf({ key, label, bytes }: BatchHeader): readonly PageSummary[] | undefined {
    const isIt = (header: BatchHeader): boolean =>
      header.key === key && header.label === label && header.bytes === bytes;
    return this.#summaries.findLast(({ header }) => isIt(header))?.pages;
  }

  cursorOf(sink: string): Cursor {
    return this.#cursors.get(sink) ?? { next: this.newest + 1 };
  }

  /** Stores a cursor, or with undefined forgets it, in one transaction with `changes`. */
  async move(sink: string, cursor: Cursor | undefined, changes: readonly Change[] = []): Promise<void> {
    await this.store.commit([...changes, { table: CURSORS, key: sink, value: cursor ? encodeJson(cursor) : null }]);
    if (cursor) this.#cursors.set(sink, cursor);
    else this.#cursors.delete(sink);
  }

  /** The size of the shared batches from a number on. */
  sizeFrom(number: number): Backlog {
    if (number > this.newest) return { batches: 0, bytes: 0, records: 0, oldest: undefined };
    const { before, time } = this.header(number);
    const bytes = this.#head.bytes - before.bytes;
    const records = this.#head.records - before.records;
    return { batches: this.newest - number + 1, bytes, records, oldest: time };
  }

  backlogOf(sink: string): Backlog {
    const { attempted, merged, next } = this.cursorOf(sink);
    const own = [attempted, merged].filter((header) => header !== undefined);
    const shared = this.sizeFrom(next);
    return {
      batches: shared.batches + own.length,
      bytes: own.reduce((sum, { bytes }) => sum + bytes, shared.bytes),
      records: own.reduce((sum, { records }) => sum + records, shared.records),
      oldest: own[0]?.time ?? shared.oldest,
    };
  }

  #storedHead(): OutboxHead {
    const bytes = this.store.get(CURSORS, HEAD);
    return bytes ? decoded(bytes, "end") : { number: 0, time: this.store.createdAt, bytes: 0, records: 0 };
  }

  #sweep(): Change[] {
    const cursors = [...this.#cursors.values()];
    const held = new Set(cursors.map(({ attempted }) => attempted?.key));
    const firstOwed = Math.min(this.newest + 1, ...cursors.map(({ next }) => next));
    const changes: Change[] = [];
    for (const { key, value } of this.store.range(HEADERS, { end: keyOf(firstOwed) })) {
      if (!held.has(key)) changes.push(...deletionOf(decoded(value, `batch ${key}`)));
      if (changes.length >= MOST_DELETIONS) break;
    }
    return changes;
  }
}
