import {
  type Descriptors,
  METRICS,
  type MetricDescription,
  type NodeResource,
  type SeriesColumns,
  type SeriesValue,
  type Snapshot,
} from "@outturn/model";
import type { Clock } from "@outturn/runtime";
import type { OwnMetrics } from "../../telemetry/own-metrics.ts";
import { TimeSlicer } from "../../time/time-slicer.ts";
import { silenceOf } from "./nodes.ts";
import { type PageColumns, seriesAt } from "./series.ts";

const SERIES_AT_A_TIME = 2000;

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

export interface LedgerSnapshot extends Snapshot {
  /** Those of its series whose changes no batch records: the gateway's own, and each node's silence. */
  readonly unrecorded: readonly SeriesValue[];
  /** All the others: the pages of each node, and then those of the sums. */
  columns(): Iterable<SeriesColumns>;
}

/** The gateway's own metrics are those of this moment, so that they still move when the store cannot be written. */
export function snapshotOf(
  { descriptors, metrics, nodes, sums }: CheckpointedState,
  ownMetrics: OwnMetrics | undefined,
  clock: Clock,
): LedgerSnapshot {
  const own = ownMetrics?.series() ?? [];
  return {
    metrics: Object.assign(Object.create(null), metrics, ownMetrics?.descriptions, { [METRICS.nodeSilent]: SILENT }),
    nodes: nodes.map(({ cluster, node, resource, start }) => ({ cluster, node, resource, start })),
    unrecorded: [...own, ...nodes.map((node) => silenceOf(node, node.silent))],
    *columns(): Iterable<SeriesColumns> {
      for (const { node, pages } of [...nodes, { node: undefined, pages: sums }]) {
        for (const { ids, values, histograms } of pages) yield { descriptors, node, ids, values, histograms };
      }
    },
    async *series(): AsyncIterable<readonly SeriesValue[]> {
      const slicer = new TimeSlicer(clock);
      let series = [...own];
      for (const owner of [...nodes, undefined]) {
        if (owner) series.push(silenceOf(owner, owner.silent));
        for (const page of owner?.pages ?? sums) {
          for (let i = 0; i < page.values.length; i++) {
            if (!Number.isNaN(page.values[i])) series.push(seriesAt(descriptors, page, i, owner?.node));
          }
          if (series.length < SERIES_AT_A_TIME) continue;
          yield series;
          series = [];
          if (slicer.due) await slicer.yield();
        }
      }
      if (series.length > 0) yield series;
    },
  };
}
