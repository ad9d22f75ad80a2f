// Which labels and series a recorder keeps. A full table frees the slots of idle labels at once, but their series are
// dropped only when every destination has taken their last value, so no count is lost. A series that comes back starts
// from zero with a new start time, so none is repeated. Use is read off the counts, and costs the hot path nothing.
import { type Attributes, type Log, LogOnce, OTHER } from "@outturn/model";
import { LabelTable } from "./label-table.ts";

const DEFAULT_IDLE_MS = 3_600_000;
/** A limit that has not been met for this long is logged again when it next is. */
const QUIET_MS = 600_000;
/** A gateway remembers every stream of a process, and by default rejects those past 200,000. Stay well below that. */
const MOST_DROPPED_SERIES = 100_000;

export interface RetentionOptions {
  /** How long a label must be unused before a full table frees its slot. The default is an hour. */
  readonly idleMs?: number | undefined;
  /** Where to warn of a limit that was reached. */
  readonly log?: Pick<Log, "warn"> | undefined;
  /** What that warning calls a limit, such as `{ indices: "sidecar.indices.limit" }`. */
  readonly limitNames?: Readonly<Record<string, string>> | undefined;
  /** A monotonic clock, in milliseconds. */
  readonly now?: (() => number) | undefined;
}

/** One series of a counter. */
export interface RetainedSeries {
  readonly attributes: Attributes;
  readonly count: number;
  /** Starts as undefined. The count at the last look, and the time and the sweep at which it was first seen. */
  use: { readonly count: number; readonly atMs: number; readonly sweep: number } | undefined;
}

/** One destination's claim on the series that it has not taken yet. */
export interface Hold {
  /** The number that `sweep` returned just before the newest export that the destination took. */
  taken: number;
}

interface TrackedCounter {
  readonly series: RetainedSeries[];
  readonly limit: number;
  unlink(series: RetainedSeries): void;
}

export class Retention {
  /** Takes the warnings if no log was given. */
  fallbackLog: Pick<Log, "warn"> | undefined;
  readonly #options: RetentionOptions;
  readonly #idleMs: number;
  readonly #now: () => number;
  readonly #logOnce: LogOnce;
  /** By attribute. */
  readonly #tables = new Map<string, LabelTable[]>();
  readonly #counters: TrackedCounter[] = [];
  readonly #holds: Hold[] = [];
  #sweeps = 0;
  #dropped = 0;

  constructor(options: RetentionOptions) {
    this.#options = options;
    this.#idleMs = options.idleMs ?? DEFAULT_IDLE_MS;
    this.#now = options.now ?? ((): number => performance.now());
    const warn: Log["warn"] = (fields, message) => (options.log ?? this.fallbackLog)?.warn(fields, message);
    this.#logOnce = new LogOnce({ warn }, { ms: QUIET_MS, elapsed: this.#now });
  }

  /** A table for one attribute, which all tracked counters share. */
  table(
    attribute: string,
    limitName: string,
    limit: number,
    shape: RegExp,
    isFixed?: (value: string) => boolean,
  ): LabelTable {
    const table = new LabelTable({
      limit,
      shape,
      isFixed,
      idleMs: this.#idleMs,
      now: this.#now,
      refresh: () => this.#noteUse(),
      onFull: (onlyIfRare) =>
        this.warnOfLimit(limitName, limit, `each new ${attribute} is counted as ${OTHER}`, onlyIfRare),
    });
    this.#tables.set(attribute, [...(this.#tables.get(attribute) ?? []), table]);
    return table;
  }

  /** Watches a counter's list of series. A sweep removes series from the list, and calls `unlink` with each. */
  track<Series extends RetainedSeries>(series: Series[], limit: number, unlink: (series: Series) => void): void {
    this.#counters.push({ series, limit, unlink });
  }

  warnOfLimit(limitName: string, limit: number, effect: string, onlyIfRare = false): void {
    const name = this.#options.limitNames?.[limitName] ?? limitName;
    const message = onlyIfRare
      ? `What is left of the limit "${name}" of ${limit} is kept for common values: ${effect} until it has come often.`
      : `The limit "${name}" of ${limit} is reached: ${effect} until an older one falls out of use.`;
    this.warn(name, message);
  }

  /** Logs once, and again only after the limit has not been met for a while. */
  warn(limit: string, message: string): void {
    this.#logOnce.began(limit, message, { fields: { limit } });
  }

  /** Whether the sweeps have seen a series stand still for this long. */
  hasBeenIdle({ use, count }: RetainedSeries, ms: number): boolean {
    return use?.count === count && this.#now() - use.atMs >= ms;
  }

  /** Adds a destination. With none, no series is dropped, since an exporter may yet be attached. */
  hold(): Hold {
    const hold = { taken: 0 };
    this.#holds.push(hold);
    return hold;
  }

  /** Drops the series that are no longer needed. Call it just before a collection, and never while counting. */
  sweep(): number {
    this.#noteUse();
    const taken = this.#holds.length === 0 ? 0 : Math.min(...this.#holds.map((hold) => hold.taken));
    const idleSinceMs = this.#now() - this.#idleMs;
    for (const { series, limit, unlink } of this.#counters) {
      const full = series.length >= limit;
      let kept = 0;
      for (const one of series) {
        const settled = one.use !== undefined && one.use.sweep <= taken && one.use.atMs <= idleSinceMs;
        if (settled && this.#dropped < MOST_DROPPED_SERIES && (full || this.#hasFreedLabel(one))) {
          this.#dropped++;
          unlink(one);
        } else series[kept++] = one;
      }
      series.length = kept;
    }
    return ++this.#sweeps;
  }

  #hasFreedLabel({ attributes }: RetainedSeries): boolean {
    for (const [attribute, tables] of this.#tables) {
      const label = attributes[attribute];
      if (typeof label === "string" && tables.every((table) => table.known(label) !== label)) return true;
    }
    return false;
  }

  #noteUse(): void {
    const atMs = this.#now();
    for (const { series } of this.#counters) {
      for (const one of series) {
        if (one.use?.count === one.count) continue;
        one.use = { count: one.count, atMs, sweep: this.#sweeps + 1 };
        for (const [attribute, tables] of this.#tables) {
          const label = one.attributes[attribute];
          if (typeof label === "string") for (const table of tables) table.touch(label, atMs);
        }
      }
    }
  }
}
