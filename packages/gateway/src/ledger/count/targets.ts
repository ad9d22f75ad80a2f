import { withRoom } from "@outturn/model";
import type { Catalog } from "../state/catalog.ts";
import { ABSENT } from "../state/hash-index.ts";

/** Stands in the column for an identity that has no target, and for one that has a list of them. */
const NONE = -2;
const LISTED = -3;

/**
 * The ids of the descriptors that each stream identity counts towards. Nearly every identity has one, which lies in a
 * column. An id is ABSENT while the catalog does not have its descriptor.
 */
export class Targets {
  #single: Int32Array = new Int32Array(0);
  readonly #lists = new Map<number, { readonly ids: number[]; readonly own: number }>();

  /** The ids after the first `own` are those of the `outturn.requests` that are derived from the stream. */
  set(identity: number, ids: number[], own: number): void {
    this.#single = withRoom(this.#single, identity + 1);
    this.#lists.delete(identity);
    if (ids.length === own && own <= 1) this.#single[identity] = ids[0] ?? NONE;
    else {
      this.#single[identity] = LISTED;
      this.#lists.set(identity, { ids, own });
    }
  }

  isDropped(identity: number): boolean {
    return this.#single[identity] === NONE;
  }

  countOf(identity: number, withRequests: boolean): number {
    const id = this.#single[identity] as number;
    if (id >= ABSENT) return 1;
    const list = this.#lists.get(identity);
    return (withRequests ? list?.ids.length : list?.own) ?? 0;
  }

  idOf(identity: number, target: number): number {
    const id = this.#single[identity] as number;
    return id >= ABSENT ? id : (this.#lists.get(identity)?.ids[target] as number);
  }

  resolve(identity: number, target: number, id: number): void {
    const list = this.#lists.get(identity);
    if (list) list.ids[target] = id;
    else this.#single[identity] = id;
  }

  /** Call it after the catalog has forgotten descriptors, and before it gives their ids to others. */
  dropForgotten(catalog: Catalog): void {
    const drop = (ids: Int32Array | number[]): void => {
      for (let i = 0; i < ids.length; i++)
        if ((ids[i] as number) >= 0 && !catalog.has(ids[i] as number)) ids[i] = ABSENT;
    };
    drop(this.#single);
    for (const { ids } of this.#lists.values()) drop(ids);
  }
}
