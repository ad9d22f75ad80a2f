import { type BackoffPolicy, BoundedMap, backoffMs, type Log, LogOnce, messageOf } from "@outturn/model";
import { isPlainName, type JsonGetter, readLayout } from "./read-layout.ts";
import type { Layout } from "./routing.ts";

export const MOST_NAMES = 1000;
const MOST_LOOKUPS = 4;
/** A first write creates its index, so a missing index is looked up again soon, and then less and less often. */
const ABSENT_BACKOFF: BackoffPolicy = { firstMs: 1000, longestMs: Number.POSITIVE_INFINITY };
const NO_JITTER = 1;
const FAILED_MS = 10_000;

interface CacheEntry {
  layout: Layout | undefined;
  /** When to ask again. */
  dueAtMs: number;
  /** How many lookups in a row found no index. */
  absences: number;
}

export interface LayoutsOptions {
  readonly ask: JsonGetter;
  /** How long a layout is used before it is read again. */
  readonly ttl: () => number;
  readonly log: Pick<Log, "warn" | "info">;
  readonly now?: () => number;
}

/** The layouts of the names being written to. No write ever waits for a lookup. */
export class Layouts {
  readonly #options: LayoutsOptions;
  readonly #now: () => number;
  readonly #entries = new BoundedMap<string, CacheEntry>(MOST_NAMES);
  #lookups = 0;
  readonly #logOnce: LogOnce;

  constructor(options: LayoutsOptions) {
    this.#options = options;
    this.#logOnce = new LogOnce(options.log);
    this.#now = options.now ?? ((): number => performance.now());
  }

  /** The cached layout. If there is none or it has expired, a background lookup starts for later calls. */
  of(name: string): Layout | undefined {
    const entry = this.#entries.get(name);
    const due = entry === undefined || entry.dueAtMs <= this.#now();
    if (due && this.#lookups < MOST_LOOKUPS && isPlainName(name)) void this.#lookUp(name, entry);
    return entry?.layout;
  }

  async #lookUp(name: string, entry: CacheEntry = { layout: undefined, dueAtMs: 0, absences: 0 }): Promise<void> {
    const { ask, ttl } = this.#options;
    entry.dueAtMs = Number.POSITIVE_INFINITY;
    this.#entries.set(name, entry);
    this.#lookups++;
    let waitMs = FAILED_MS;
    try {
      entry.layout = await readLayout(ask, name);
      if (entry.layout === undefined) {
        entry.absences++;
        waitMs = backoffMs(ABSENT_BACKOFF, entry.absences, NO_JITTER);
      } else {
        entry.absences = 0;
        waitMs = Number.POSITIVE_INFINITY;
      }
      this.#logOnce.ended("layouts", "index layouts can be read again");
    } catch (error) {
      // Keep the stale layout: a lookup fails when the node is overloaded, which is when admission needs it most.
      const message = "an index's layout cannot be read, so new indices are tracked whole. Check sidecar.probe";
      this.#logOnce.began("layouts", message, { fields: { cause: messageOf(error) } });
    }
    this.#lookups--;
    entry.dueAtMs = this.#now() + Math.min(waitMs, ttl());
  }
}
