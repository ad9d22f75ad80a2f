import {
  type Descriptors,
  METRICS,
  type MetricDescription,
  type NodeResource,
  type SeriesColumns,
  type SeriesValue,
  type Snapshot,
} from "@outturn/model";
import type { OwnMetrics } from "../../telemetry/own-metrics.ts";
import { silenceOf } from "./nodes.ts";
import type { PageColumns } from "./series.ts";

export const SILENT: MetricDescription = {
  unit: "",
  description: "1 while a node is silent, else 0.",
};

interface CheckpointedNode extends NodeResource {
  readonly id: number;
  readonly pages: readonly PageColumns[];
  readonly silent: boolean;
}

/** The ledger as one checkpoint left it. Nothing in it ever changes, and unchanged pages are shared with the next. */
export interface CheckpointedState {
  readonly descriptors: Descriptors;
  readonly metrics: Readonly<Record<string, MetricDescription>>;
  readonly nodes: readonly CheckpointedNode[];
  readonly sums: readonly PageColumns[];
  readonly departed: readonly PageColumns[];
  readonly lastNodeId: number;
  /** The checkpoint's number. */
  readonly checkpoint: number;
}

export interface LedgerSnapshot extends Omit<Snapshot, "series"> {
  /** Those of its series whose changes no batch records: the gateway's own, and each node's silence. */
  readonly unrecorded: readonly SeriesValue[];
  /** All the others: the pages of each node, and then those of the sums. */
  columns(): Iterable<SeriesColumns>;
}

function* columnsOf({ descriptors, nodes, sums }: CheckpointedState): Iterable<SeriesColumns> {
  for (const { node, pages } of [...nodes, { node: undefined, pages: sums }]) {
    for (const { ids, values, histograms } of pages) yield { descriptors, node, ids, values, histograms };
  }
}

/** The gateway's own metrics are those of this moment, so that they still move when the store cannot be written. */
export function snapshotOf(state: CheckpointedState, ownMetrics: OwnMetrics | undefined): LedgerSnapshot {
  const { metrics, nodes } = state;
  const own = ownMetrics?.series() ?? [];
  return {
    metrics: Object.assign(Object.create(null), metrics, ownMetrics?.descriptions, { [METRICS.nodeSilent]: SILENT }),
    nodes: nodes.map(({ cluster, node, resource, start }) => ({ cluster, node, resource, start })),
    unrecorded: [...own, ...nodes.map((node) => silenceOf(node, node.silent))],
    columns: () => columnsOf(state),
  };
}
