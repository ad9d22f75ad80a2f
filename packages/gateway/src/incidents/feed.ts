import type { Observation } from "./collect/collector.ts";
import type { NodeView, Traffic } from "./observation.ts";

/** Older traffic is dropped: by the time that an owner comes for it, it is a backlog. */
const KEPT_FOR_MS = 90_000;
const MOST_KEPT = 100;

/** A place in a feed. Each opening of a partition starts a new run. */
type FeedCursor = readonly [run: string, round: number];

export interface FeedQuestion {
  /** By partition, what the asker has already taken. */
  readonly cursors: Readonly<Record<string, FeedCursor>>;
  /** The partitions whose nodes it wants even if they have not changed. */
  readonly unknown: readonly number[];
}

export interface FeedAnswer {
  readonly partition: number;
  readonly cursor: FeedCursor;
  readonly traffic: readonly Traffic[];
  readonly nodes?: readonly NodeView[] | undefined;
}

/** What one partition of a fleet has committed of late, kept for the partition that owns the incidents. */
export class Feed {
  readonly #partition: number;
  readonly #run: string;
  #round = 0;
  #nodes: readonly NodeView[] = [];
  #recent: { readonly round: number; readonly time: number; readonly traffic: readonly Traffic[] }[] = [];

  constructor(partition: number, run: string) {
    this.#partition = partition;
    this.#run = run;
  }

  add({ nodes, traffic }: Observation, time: number): void {
    this.#round++;
    this.#nodes = nodes;
    this.#recent = this.#recent.filter((entry) => time - entry.time <= KEPT_FOR_MS).slice(1 - MOST_KEPT);
    if (traffic.length > 0) this.#recent.push({ round: this.#round, time, traffic });
  }

  read({ cursors, unknown }: FeedQuestion): FeedAnswer {
    const [run, round = 0] = cursors[this.#partition] ?? [];
    const taken = run === this.#run ? round : -1;
    return {
      partition: this.#partition,
      cursor: [this.#run, this.#round],
      traffic: this.#recent.flatMap((entry) => (entry.round > taken ? entry.traffic : [])),
      nodes: taken < this.#round || unknown.includes(this.#partition) ? this.#nodes : undefined,
    };
  }
}
