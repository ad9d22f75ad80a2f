import type { ShardBytes } from "@outturn/instrumentation";
import { OTHER } from "@outturn/model";
import { type Layout, shardOf } from "./routing.ts";

/** Further names in one request are tracked together, as `[_other][*]`. */
export const MOST_NAMES_IN_A_WRITE = 1000;

export interface LayoutSource {
  of(name: string): Layout | undefined;
}

export interface DocumentAddress {
  readonly index: string | undefined;
  readonly id?: string | undefined;
  readonly routing?: string | undefined;
}

interface IndexShares {
  readonly layout: Layout | undefined;
  readonly byShard: Map<number, number>;
  /** The bytes of documents whose shard is unknown. */
  unplaced: number;
}

/** How the bytes of one request divide among shards. */
export class Shares {
  readonly #layouts: LayoutSource;
  readonly #byName = new Map<string, IndexShares>();
  #total = 0;

  constructor(layouts: LayoutSource) {
    this.#layouts = layouts;
  }

  add({ index, id, routing }: DocumentAddress, bytes: number): void {
    const shares = this.#sharesOf(index);
    const shard = shares.layout && shardOf(shares.layout, id, routing);
    if (shard === undefined) shares.unplaced += bytes;
    else shares.byShard.set(shard, (shares.byShard.get(shard) ?? 0) + bytes);
    this.#total += bytes;
  }

  /**
   * Divides `bytes` among the shards in the proportions seen so far, as integers with an exact sum. If nothing was
   * added, all go to the index `fallback`.
   */
  scaledTo(bytes: number, fallback: string | undefined): ShardBytes[] {
    if (this.#total === 0) return [{ shard: `[${fallback ?? OTHER}][*]`, bytes }];
    const parts: { shard: string; bytes: number }[] = [];
    let weighed = 0;
    let given = 0;
    for (const [shard, weight] of this.#weights()) {
      weighed += weight;
      const share = Math.round((bytes * weighed) / this.#total) - given;
      given += share;
      if (share > 0) parts.push({ shard, bytes: share });
    }
    return parts;
  }

  *#weights(): Iterable<[shard: string, weight: number]> {
    for (const [name, { layout, byShard, unplaced }] of this.#byName) {
      if (layout === undefined) {
        yield [`[${name}][*]`, unplaced];
        continue;
      }
      const shards = unplaced > 0 ? Array(layout.shards).keys() : byShard.keys();
      for (const shard of shards) {
        yield [`[${layout.index}][${shard}]`, (byShard.get(shard) ?? 0) + unplaced / layout.shards];
      }
    }
  }

  #sharesOf(index: string | undefined): IndexShares {
    const fits = !!index && index.length <= 255 && this.#byName.size < MOST_NAMES_IN_A_WRITE;
    const name = index !== undefined && (fits || this.#byName.has(index)) ? index : OTHER;
    let shares = this.#byName.get(name);
    if (shares === undefined) {
      shares = { layout: this.#layouts.of(name), byShard: new Map(), unplaced: 0 };
      this.#byName.set(name, shares);
    }
    return shares;
  }
}
