import type { Batch } from "@outturn/model";
import { storeOf } from "./progress.ts";

const UNUSED_FOR_MS = 10 * 60_000;

/**
 * What a sink has worked out about the series of each store. A sink is not told when its gateway hands a partition
 * over, so a cache goes once its store has been quiet for ten minutes. It would hold that store's whole catalog.
 */
export class StoreCaches<Cache> {
  readonly #byStore = new Map<string, { readonly cache: Cache; readonly usedAt: number }>();

  /** `renew` gets the cache of the batch's store, if one is kept, and returns the one to use from now on. */
  of(batch: Pick<Batch, "id">, renew: (kept: Cache | undefined) => Cache): Cache {
    const now = performance.now();
    const cache = renew(this.#byStore.get(storeOf(batch))?.cache);
    this.#byStore.set(storeOf(batch), { cache, usedAt: now });
    for (const [store, { usedAt }] of this.#byStore) if (now - usedAt > UNUSED_FOR_MS) this.#byStore.delete(store);
    return cache;
  }
}
