import { intervalOf, isLive } from "../state/liveness.ts";
import type { Source } from "./source.ts";

/** A scan of the table is followed by a pause of a millisecond for so many sources, so that a crowd cannot stall counting. */
const SOURCES_PER_PAUSE_MS = 100;

export function isSilent({ header }: Source, now: number): boolean {
  return !isLive({ interval: intervalOf(header.rhythm), heard: header.lastSeen }, now);
}

/** Nothing shows yet that it will ever report again. */
function isHeardOnce({ header: { rhythm } }: Source): boolean {
  return rhythm.stated === null && rhythm.gaps.length === 0;
}

/** The sources that count against `limits.sources`, and the choice of one to give up its place. */
export class SourceTable {
  readonly byKey = new Map<string, Source>();
  readonly #clusters = new Map<string, Set<Source>>();
  /** What the last scan found, the oldest last. Each is checked again before it is chosen. */
  #silent: Source[] = [];
  #heardOnce: Source[] = [];
  #largest = new Set<Source>();
  #scannedAt = -Infinity;

  add(source: Source): void {
    this.byKey.set(source.key, source);
    const peers = this.#clusters.get(source.cluster) ?? new Set();
    this.#clusters.set(source.cluster, peers.add(source));
  }

  delete(source: Source): void {
    this.byKey.delete(source.key);
    const peers = this.#clusters.get(source.cluster);
    peers?.delete(source);
    if (peers?.size === 0) this.#clusters.delete(source.cluster);
  }

  /** Lets go of what the last scan found, which may no longer be in the table. */
  forgetScan(): void {
    this.#silent = [];
    this.#heardOnce = [];
    this.#scannedAt = -Infinity;
  }

  /**
   * The source that gives way to a new one: a silent one, else one that was heard only once, else one of a cluster that
   * has more than its share. `isLasting` says that the new one states an interval, or has been heard before.
   */
  leastNeeded(cluster: string, isLasting: boolean, now: number): Source | undefined {
    if (now - this.#scannedAt >= Math.floor(this.byKey.size / SOURCES_PER_PAUSE_MS)) this.#scan(now);
    const silent = this.#lastOf(this.#silent, (source) => isSilent(source, now));
    if (silent) return silent;
    const once = this.#lastOf(this.#heardOnce, isHeardOnce);
    // Among equals the first keeps its place until a checkpoint has stored it.
    if (once && (isLasting || !once.changed)) return once;
    const isUnfair = this.#largest.size > (this.#clusters.get(cluster)?.size ?? 0) + 1;
    return isUnfair ? this.#largest.values().next().value : undefined;
  }

  #lastOf(sources: Source[], holds: (source: Source) => boolean): Source | undefined {
    for (let source = sources.at(-1); source; source = sources.at(-1)) {
      if (this.byKey.get(source.key) === source && holds(source)) return source;
      sources.pop();
    }
    return undefined;
  }

  #scan(now: number): void {
    const sources = [...this.byKey.values()].reverse();
    this.#scannedAt = now;
    this.#silent = sources.filter((source) => isSilent(source, now));
    this.#heardOnce = sources.filter(isHeardOnce);
    for (const peers of this.#clusters.values()) if (peers.size > this.#largest.size) this.#largest = peers;
  }
}
