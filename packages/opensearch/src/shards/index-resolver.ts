// A success names the index that took the write. A failure that comes before the engine has resolved the name, or an
// item whose `_index` a filter removed, has only the name that the client used. This counts both under the index.
import type { Recorder } from "@outturn/instrumentation";
import {
  type Action,
  addOutcome,
  BoundedMap,
  type IndexOutcomes,
  type Log,
  LogOnce,
  messageOf,
  type Operation,
  OTHER,
  type RequestSummary,
  refusesCredentials,
  resolveDateMath,
  type Verdict,
} from "@outturn/model";
import { isPlainName, type JsonGetter, writeIndexOf } from "./read-layout.ts";

const MOST_RESOLVED_NAMES = 4096;
export const MOST_HELD_COUNTS = 10_000;
export const LONGEST_HOLD_MS = 2000;
const MOST_LOOKUPS = 4;
const FRESH_MS = 30_000;
/** Short, so that a mended password shows at once. It is for `ask` to spare the cluster repeated failed logins. */
const PAUSE_AFTER_401_MS = 1000;

/** Where counts go once their names are settled. */
export type CountRecorder = Pick<Recorder, "request" | "item"> & Partial<Pick<Recorder, "summary">>;

/** A count that waits for a name, and is given the index behind it. */
type HeldCount = (index: string) => void;

/** Where an observer counts. `sent` is the request's own name for the index, given only if `index` is the reply's. */
export interface ItemRecorder extends Omit<CountRecorder, "item"> {
  item(
    action: Action,
    operation: Operation,
    index: string | undefined,
    verdict: Verdict,
    count?: number,
    sent?: string,
  ): void;
}

interface Resolution {
  /** Undefined if the engine knows no write index for the name. */
  index: string | undefined;
  atMs: number;
  /** When a write last succeeded in an index of this very name. */
  concreteAtMs: number;
}

export interface IndexResolverOptions {
  readonly recorder: CountRecorder;
  /** Without it, names are learned only from successes. */
  readonly ask?: JsonGetter | undefined;
  readonly log?: Pick<Log, "warn" | "info"> | undefined;
  readonly now?: () => number;
  /** In place of `LONGEST_HOLD_MS`. */
  readonly longestWaitMs?: number | undefined;
}

/** Passes counts on to a recorder. Those of a new name wait briefly for a lookup; no request does. */
export class IndexResolver implements ItemRecorder {
  readonly #options: IndexResolverOptions;
  readonly #now: () => number;
  readonly #logOnce: LogOnce | undefined;
  readonly #resolutions = new BoundedMap<string, Resolution>(MOST_RESOLVED_NAMES);
  readonly #held = new Map<string, HeldCount[]>();
  readonly #asking = new Set<string>();
  #heldCounts = 0;
  #pausedUntilMs = Number.NEGATIVE_INFINITY;
  #holding: { readonly timer: NodeJS.Timeout; readonly waiters: (() => void)[] } | undefined;

  constructor(options: IndexResolverOptions) {
    this.#options = options;
    this.#now = options.now ?? ((): number => performance.now());
    this.#logOnce = options.log && new LogOnce(options.log);
  }

  readonly request: ItemRecorder["request"] = (action, verdict, seconds) =>
    this.#options.recorder.request(action, verdict, seconds);

  readonly item: ItemRecorder["item"] = (action, operation, index, verdict, count, sent) => {
    const succeeded = verdict.outcome === "success";
    const isRead = operation === "get" || operation === "search";
    let resolved = index;
    // Only a success is paired with its action line: OpenSearch lists the items that failed in a pipeline in any order.
    if (index !== undefined && sent !== undefined && succeeded) this.#learn(sent, index);
    else if (index !== undefined && !(isRead && succeeded)) {
      const known = this.#resolutions.get(index);
      resolved = known?.index ?? index;
      if ((known === undefined || this.#now() - known.atMs >= FRESH_MS) && this.#mayAsk(index, verdict)) {
        if (known?.index === undefined) {
          return this.#hold(index, (behind) => this.#options.recorder.item(action, operation, behind, verdict, count));
        }
        this.#lookUp(index);
      }
    }
    this.#options.recorder.item(action, operation, resolved, verdict, count);
  };

  /** A write counts under the same names as its items, so it waits while they do. A search keeps the name in its path. */
  readonly summary = (summary: RequestSummary): void => {
    const written = summary.action.category === "indexing" ? summary.items : undefined;
    const mayWait = written !== undefined && this.#held.size > 0 && this.#heldCounts < 2 * MOST_HELD_COUNTS;
    const awaited = mayWait ? [...written.keys()].find((name) => name && this.#held.has(name)) : undefined;
    if (awaited) this.#hold(awaited, () => this.summary(summary));
    else this.#options.recorder.summary?.(written ? this.#resolved(summary, written) : summary);
  };

  /** Resolves once the counts that are held now are in the recorder, within `LONGEST_HOLD_MS`. */
  settled(): Promise<void> {
    return new Promise((resolve) => (this.#holding ? this.#holding.waiters.push(resolve) : resolve()));
  }

  #resolved(summary: RequestSummary, written: Readonly<IndexOutcomes>): RequestSummary {
    let renamed = this.#behind(summary.index) !== summary.index;
    for (const name of written.keys()) renamed ||= this.#behind(name) !== name;
    if (!renamed) return summary;
    const items: IndexOutcomes = new Map();
    for (const [name, outcome] of written) addOutcome(items, this.#behind(name), outcome);
    return { ...summary, index: this.#behind(summary.index), items };
  }

  #behind(name: string | undefined): string | undefined {
    return name && (this.#resolutions.get(name)?.index ?? name);
  }

  #learn(sent: string, index: string): void {
    if (sent !== index) this.#learn(index, index);
    if (sent === OTHER || sent.length > 255) return;
    const nowMs = this.#now();
    const known = this.#resolutionOf(sent);
    // An ingest pipeline that sends some of an index's documents elsewhere does not make its name an alias.
    if (sent === index) known.concreteAtMs = nowMs;
    else if (nowMs - known.concreteAtMs < FRESH_MS) return;
    known.index = index;
    known.atMs = nowMs;
  }

  #resolutionOf(name: string): Resolution {
    let known = this.#resolutions.get(name);
    if (known !== undefined) return known;
    known = { index: undefined, atMs: Number.NEGATIVE_INFINITY, concreteAtMs: Number.NEGATIVE_INFINITY };
    this.#resolutions.set(name, known);
    return known;
  }

  #mayAsk(name: string, verdict: Verdict): boolean {
    if (this.#options.ask === undefined || this.#now() < this.#pausedUntilMs) return false;
    // After a 502 the node is out of reach for a lookup too.
    if (refusesCredentials(verdict) || verdict.status === 502) return false;
    return this.#heldCounts < MOST_HELD_COUNTS && name.length <= 255 && isPlainName(resolveDateMath(name, Date.now()));
  }

  #hold(name: string, count: HeldCount): void {
    const counts = this.#held.get(name) ?? [];
    counts.push(count);
    this.#held.set(name, counts);
    this.#heldCounts++;
    const { longestWaitMs = LONGEST_HOLD_MS } = this.#options;
    this.#holding ??= { timer: setTimeout(() => this.#releaseAll(), longestWaitMs), waiters: [] };
    this.#lookUp(name);
  }

  #lookUp(name: string): void {
    const { ask } = this.#options;
    if (ask === undefined || this.#asking.size >= MOST_LOOKUPS || this.#asking.has(name)) return;
    this.#asking.add(name);
    void this.#resolve(ask, name).then(() => {
      this.#asking.delete(name);
      if (this.#now() < this.#pausedUntilMs) this.#releaseAll();
      else this.#release(name);
      for (const next of this.#held.keys()) {
        if (this.#asking.size >= MOST_LOOKUPS) break;
        this.#lookUp(next);
      }
    });
  }

  async #resolve(ask: JsonGetter, name: string): Promise<void> {
    let pauseMs = FRESH_MS;
    const watched: JsonGetter = async (target) => {
      const reply = await ask(target);
      if (reply.status === 401) pauseMs = PAUSE_AFTER_401_MS;
      return reply;
    };
    try {
      const { index } = await writeIndexOf(watched, resolveDateMath(name, Date.now()));
      const known = this.#resolutionOf(name);
      // A success that came in the meantime knows better.
      if (this.#now() - known.atMs >= FRESH_MS && typeof index === "string") known.index = index;
      known.atMs = this.#now();
      this.#logOnce?.ended("resolve", "aliases can be looked up again");
    } catch (error) {
      this.#pausedUntilMs = Math.max(this.#pausedUntilMs, this.#now() + pauseMs);
      const message = "aliases cannot be looked up, so they are learned only from successes. Check sidecar.probe";
      this.#logOnce?.began("resolve", message, { fields: { cause: messageOf(error) } });
    }
  }

  #releaseAll(): void {
    for (const name of this.#held.keys()) this.#release(name);
  }

  #release(name: string): void {
    const index = this.#resolutions.get(name)?.index ?? name;
    const counts = this.#held.get(name) ?? [];
    this.#held.delete(name);
    this.#heldCounts -= counts.length;
    for (const count of counts) count(index);
    if (this.#held.size > 0 || this.#holding === undefined) return;
    clearTimeout(this.#holding.timer);
    for (const resolve of this.#holding.waiters) resolve();
    this.#holding = undefined;
  }
}
