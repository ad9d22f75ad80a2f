import type { Clock } from "@outturn/runtime";
import type { NodeStatus } from "../ledger/reader.ts";
import type { Change, Store } from "../store/store.ts";
import { MINUTE } from "../time/units.ts";

const MOST_SKIPPED = 11;
/** Well within the five minutes after which Prometheus takes a series for gone. */
const LONGEST_PAUSE_MS = MINUTE;

/** What a checkpoint holds, apart from the ledger's head and an empty batch, which every one has. */
export interface CheckpointContent {
  readonly offset: number;
  readonly nodes: readonly NodeStatus[];
  /** The ledger has changed, the batch has entries, or a sink is still owed an earlier batch. */
  readonly hasNews: boolean;
  readonly contributed: readonly Change[];
}

/**
 * Says which checkpoints need not be written. In a fleet, each costs three Kafka transactions with its batch, however
 * little it holds. While a node is live none is left out, so that its series have a sample for each interval.
 */
export class IdleFilter {
  readonly #store: Store;
  readonly #clock: Clock;
  #written = { offset: -1, at: 0, hadLiveNode: false };
  #skipped = 0;

  constructor(store: Store, clock: Clock) {
    this.#store = store;
    this.#clock = clock;
  }

  /** Call it once for each checkpoint. */
  skips({ offset, nodes, hasNews, contributed }: CheckpointContent): boolean {
    const now = this.#clock.elapsed();
    const written = this.#written;
    const hasLiveNode = nodes.some(({ state }) => state === "live");
    const isIdle = !hasNews && !hasLiveNode && !written.hadLiveNode && offset === written.offset;
    const isDue = this.#skipped === MOST_SKIPPED || now - written.at >= LONGEST_PAUSE_MS;
    if (isIdle && !isDue && contributed.every((change) => this.#isStored(change))) {
      this.#skipped++;
      return true;
    }
    this.#written = { offset, at: now, hadLiveNode: hasLiveNode };
    this.#skipped = 0;
    return false;
  }

  #isStored({ table, key, value }: Change): boolean {
    const stored = this.#store.get(table, key);
    return stored && value ? Buffer.compare(stored, value) === 0 : !stored && !value;
  }
}
