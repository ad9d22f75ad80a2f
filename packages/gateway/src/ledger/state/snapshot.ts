import { METRICS, type MetricDescription, type NodeResource, type SeriesValue, type Snapshot } from "@outturn/model";
import type { Clock } from "@outturn/runtime";
import type { OwnMetrics } from "../../telemetry/own-metrics.ts";
import { TimeSlicer } from "../../time/time-slicer.ts";
import { silenceOf } from "./nodes.ts";
import { type SeriesColumns, seriesAt } from "./series.ts";

const SERIES_AT_A_TIME = 2000;

export const SILENT: MetricDescription = {
  unit: "",
  description: "1 while a node is silent, else 0.",
};

interface CheckpointedNode extends NodeResource {
  readonly id: number;
  readonly pages: readonly SeriesColumns[];
  readonly silent: boolean;
}

/** The ledger as one checkpoint left it. Nothing in it ever changes, and unchanged pages are shared with the next. */
export interface CheckpointedState {
  readonly metrics: Readonly<Record<string, MetricDescription>>;
  readonly nodes: readonly CheckpointedNode[];
  readonly sums: readonly SeriesColumns[];
  readonly departed: readonly SeriesColumns[];
  readonly lastNodeId: number;
  /** The checkpoint's number. */
  readonly checkpoint: number;
}

export interface LedgerSnapshot extends Snapshot {
  /** Those of its series whose changes no batch records: the gateway's own, and each node's silence. */
  readonly unrecorded: readonly SeriesValue[];
}

/** The gateway's own metrics are those of this moment, so that they still move when the store cannot be written. */
export function snapshotOf(
  { metrics, nodes, sums }: CheckpointedState,
  ownMetrics: OwnMetrics | undefined,
  clock: Clock,
): LedgerSnapshot {
  const own = ownMetrics?.series() ?? [];
  return {
    metrics: Object.assign(Object.create(null), metrics, ownMetrics?.descriptions, { [METRICS.nodeSilent]: SILENT }),
    nodes: nodes.map(({ cluster, node, resource, start }) => ({ cluster, node, resource, start })),
    unrecorded: [...own, ...nodes.map((node) => silenceOf(node, node.silent))],
    async *series(): AsyncIterable<readonly SeriesValue[]> {
      const slicer = new TimeSlicer(clock);
      let series = [...own];
      for (const owner of [...nodes, undefined]) {
        if (owner) series.push(silenceOf(owner, owner.silent));
        for (const page of owner?.pages ?? sums) {
          for (let i = 0; i < page.values.length; i++) {
            if (!Number.isNaN(page.values[i])) series.push(seriesAt(page, i, owner?.node));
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
