import type { IncidentChange } from "../deliver/outbox/page.ts";
import type { NodeStatus } from "../ledger/reader.ts";
import type { SeriesChanges } from "../ledger/state/series.ts";
import type { Change } from "../store/store.ts";

/** A checkpoint whose changes have all been told. */
interface CheckpointSummary {
  /** By the partition's timeline. */
  readonly now: number;
  readonly nodes: readonly NodeStatus[];
  /** Whether a node's counts in it are a backlog. */
  isLate(cluster: string, node: string): boolean;
}

/** What follows from a checkpoint's counts. It is committed with them, or not at all. */
export interface Conclusion {
  readonly incidents?: readonly IncidentChange[];
  readonly changes?: readonly Change[];
  readonly committed?: () => void;
}

/** Is told what each checkpoint changes. Unlike a contributor it comes last, so it can act on those changes. */
export interface Watcher {
  readonly changes: SeriesChanges;
  conclude(summary: CheckpointSummary): Conclusion;
}

export function toBoth(first: SeriesChanges, second: SeriesChanges): SeriesChanges {
  return {
    addRow(descriptors, id, node, value, increase): void {
      first.addRow(descriptors, id, node, value, increase);
      second.addRow(descriptors, id, node, value, increase);
    },
    end(series): void {
      first.end(series);
      second.end(series);
    },
    spill: () => first.spill?.(),
  };
}
