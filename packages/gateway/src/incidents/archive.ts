import type { Incident } from "@outturn/model";
import { type Checkpoint, parseJson, sortable } from "../store/checkpoint.ts";
import type { Store } from "../store/store.ts";

const TABLE = "incidents-closed";
const MOST_KEPT = 20_000;
const MOST_DELETIONS = 200;

/** The closed incidents, in the order of their closing by the store's timeline. */
export class Archive {
  readonly #store: Store;
  readonly #retentionMs: number;
  #size = 0;

  constructor(store: Store, retentionMs: number) {
    this.#store = store;
    this.#retentionMs = retentionMs;
    for (const _ of store.range(TABLE)) this.#size++;
  }

  add(checkpoint: Checkpoint, incident: Incident, now: number): void {
    checkpoint.putJson(TABLE, `${sortable(now)}/${incident.id}`, incident);
    this.#size++;
  }

  /** Deletes some of those that are past their retention or beyond the limit. */
  expire(checkpoint: Checkpoint, now: number): void {
    const keptFrom = sortable(now - this.#retentionMs);
    let left = MOST_DELETIONS;
    for (const { key } of this.#store.range(TABLE, this.#size > MOST_KEPT ? {} : { end: keptFrom })) {
      if (left-- === 0 || (key >= keptFrom && this.#size <= MOST_KEPT)) return;
      checkpoint.remove(TABLE, key);
      this.#size--;
    }
  }

  /** The newest first. */
  read(fits: (cluster: string) => boolean, limit: number, now: number): Incident[] {
    const found: Incident[] = [];
    for (const { value } of this.#store.range(TABLE, { start: sortable(now - this.#retentionMs), reverse: true })) {
      const incident = parseJson<Incident>(value);
      if (fits(incident.cluster) && found.push(incident) === limit) break;
    }
    return found;
  }
}
