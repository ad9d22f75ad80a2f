import type { Histogram, SeriesValue } from "@outturn/model";
import type { NodeStatus } from "../../ledger/reader.ts";
import { type SeriesChanges, seriesAt } from "../../ledger/state/series.ts";
import type { CheckpointedState } from "../../ledger/state/snapshot.ts";
import { MINUTE } from "../../time/units.ts";
import type { NodeView, Traffic } from "../observation.ts";
import { isSignal, NodeGauges } from "./node-gauges.ts";
import { TrafficTally } from "./traffic-tally.ts";

/** A node's counters may arrive apart, so one that sent causes lately is trusted to send them for each failure. */
const SENDS_CAUSES_FOR_MS = 5 * MINUTE;

interface KnownNode {
  readonly gauges: NodeGauges;
  sentCausesAt: number;
  listedAt: number;
}

/** One partition, as one checkpoint found it. */
export interface Observation {
  readonly traffic: readonly Traffic[];
  readonly nodes: readonly NodeView[];
}

/** Turns what a checkpoint changed into what the rules need. It adds no work to the counting of exports. */
export class Collector implements SeriesChanges {
  readonly #known = new Map<string, Map<string, KnownNode>>();
  #tallies = new Map<string, TrafficTally>();
  #round = 0;

  constructor({ nodes }: Pick<CheckpointedState, "nodes">) {
    for (const { node, pages } of nodes) {
      for (const page of pages) {
        for (let i = 0; i < page.values.length; i++) {
          if (page.descriptors[i]?.type === "gauge") this.add(seriesAt(page, i, node), 0);
        }
      }
    }
  }

  add(series: SeriesValue, increase: number | Histogram): void {
    const { type, metric, cluster, node, attributes, value } = series;
    if (type === "gauge") {
      if (node !== undefined && isSignal(metric)) this.#nodeOf(cluster, node).gauges.set(metric, attributes, value);
    } else if (typeof increase === "number" && increase > 0) {
      let tally = this.#tallies.get(cluster);
      if (!tally) {
        tally = new TrafficTally();
        this.#tallies.set(cluster, tally);
      }
      if (node === undefined) tally.addSum(metric, attributes, increase);
      else tally.add(metric, node, attributes, increase);
    }
  }

  end(series: SeriesValue): void {
    if (series.type === "gauge") this.add({ ...series, value: Number.NaN }, 0);
  }

  /** Ends an interval. `isLate` says whether a node's counts in it were a backlog. */
  finish(listed: readonly NodeStatus[], isLate: (cluster: string, node: string) => boolean, now: number): Observation {
    const round = ++this.#round;
    const traffic = Array.from(this.#tallies, ([cluster, tally]) =>
      tally.finish(cluster, (node, hasCauses) => {
        const known = this.#nodeOf(cluster, node);
        if (hasCauses) known.sentCausesAt = now;
        const sendsCauses = known.gauges.hasEngineSignals || now - known.sentCausesAt <= SENDS_CAUSES_FOR_MS;
        return { sendsCauses, isSidecar: known.gauges.isSidecar, late: isLate(cluster, node) };
      }),
    );
    this.#tallies = new Map();
    const nodes = listed.map(({ cluster, node, state, firstSeen, lastSeen }) => {
      const known = this.#nodeOf(cluster, node);
      known.listedAt = round;
      return { cluster, node, state, firstSeen, lastSeen, ...known.gauges.signals() };
    });
    for (const [cluster, known] of this.#known) {
      for (const [node, { listedAt }] of known) if (listedAt !== round) known.delete(node);
      if (known.size === 0) this.#known.delete(cluster);
    }
    return { traffic, nodes };
  }

  #nodeOf(cluster: string, node: string): KnownNode {
    const nodes = this.#known.get(cluster) ?? new Map<string, KnownNode>();
    let known = nodes.get(node);
    if (!known) {
      known = { gauges: new NodeGauges(), sentCausesAt: -Infinity, listedAt: 0 };
      this.#known.set(cluster, nodes.set(node, known));
    }
    return known;
  }
}
