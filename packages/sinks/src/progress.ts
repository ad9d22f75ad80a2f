import type { Batch } from "@outturn/model";

type Named = Pick<Batch, "id">;

/** The id of the store that made a batch. One sink may serve several stores, each with one batch in flight. */
export function storeOf(batch: Named): string {
  return batch.id.split(":", 1)[0] ?? "";
}

/**
 * How far the batch under way has got, so that a retry carries on from there. Without it, a batch that needs
 * longer than one deadline would never finish. It lives in memory: after a restart the batch is sent whole.
 */
export class Progress<State> {
  readonly #start: () => State;
  readonly #byStore = new Map<string, { id: string; state: State }>();

  constructor(start: () => State) {
    this.#start = start;
  }

  of(batch: Named): State {
    const known = this.#byStore.get(storeOf(batch));
    if (known?.id === batch.id) return known.state;
    const state = this.#start();
    this.#byStore.set(storeOf(batch), { id: batch.id, state });
    return state;
  }

  finish(batch: Named): void {
    this.#byStore.delete(storeOf(batch));
  }
}
