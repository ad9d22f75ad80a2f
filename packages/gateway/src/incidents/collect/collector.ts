import type { Attributes, Descriptors, Histogram, SeriesValue } from "@outturn/model";
import type { NodeStatus } from "../../ledger/reader.ts";
import type { SeriesChanges } from "../../ledger/state/series.ts";
import type { CheckpointedState } from "../../ledger/state/snapshot.ts";
import { MINUTE, SECOND } from "../../time/units.ts";
import type { NodeView, Traffic } from "../observation.ts";
import { isSignal, NodeGauges } from "./node-gauges.ts";
import { isTraffic, TrafficTally } from "./traffic-tally.ts";

/** A node's counters may arrive apart, so one that sent causes lately is trusted to send them for each failure. */
const SENDS_CAUSES_FOR_MS = 5 * MINUTE;
/** Unless its failures come with none for this long. It has then been rolled back to a release that sends none. */
const ROLLED_BACK_AFTER_MS = 20 * SECOND;

/** Bounds the attribute objects that are kept through a checkpoint, where nodes have series of their own. */
const MOST_SHARED = 10_000;

interface KnownNode {
  readonly gauges: NodeGauges;
  sentCausesAt: number;
  /** When it first sent a failure since it last sent causes. */
  failedBareAt?: number | undefined;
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
  /** By descriptor, the attributes of the counters in this checkpoint. Most nodes have the same ones. */
  readonly #shared = new Map<number, Attributes>();
  #round = 0;

  constructor(checkpointed?: CheckpointedState) {
    if (checkpointed) this.#load(checkpointed);
  }

  /** Few metrics matter to the rules, and only those get their attributes read. */
  addRow(
    descriptors: Descriptors,
    id: number,
    node: string | undefined,
    value: number | Histogram,
    increase: number | Histogram,
  ): void {
    if (typeof value !== "number" || typeof increase !== "number") return;
    const metric = descriptors.metricOf(id);
    const cluster = descriptors.clusterOf(id);
    if (descriptors.typeOf(id) === "gauge") {
      if (isSignal(metric)) this.read(cluster, node, metric, descriptors.attributesOf(id), value);
    } else if (increase > 0) {
      if (isTraffic(metric)) this.count(cluster, node, metric, this.#attributesOf(descriptors, id), increase);
      else this.#tallyOf(cluster);
    }
  }

  /** Takes a counter's increase. Without a node it is that of the cluster's sum. */
  count(cluster: string, node: string | undefined, metric: string, attributes: Attributes, increase: number): void {
    if (node === undefined) this.#tallyOf(cluster).addSum(metric, attributes, increase);
    else this.#tallyOf(cluster).add(metric, node, attributes, increase);
  }

  /** Takes a signal's value. NaN ends it. */
  read(cluster: string, node: string | undefined, metric: string, attributes: Attributes, value: number): void {
    if (node !== undefined) this.#nodeOf(cluster, node).gauges.set(metric, attributes, value);
  }

  end({ type, cluster, node, metric, attributes }: SeriesValue): void {
    if (type === "gauge" && isSignal(metric)) this.read(cluster, node, metric, attributes, Number.NaN);
  }

  /** Ends an interval. `isLate` says whether a node's counts in it were a backlog. */
  finish(listed: readonly NodeStatus[], isLate: (cluster: string, node: string) => boolean, now: number): Observation {
    const round = ++this.#round;
    const traffic = Array.from(this.#tallies, ([cluster, tally]) =>
      tally.finish(cluster, (node, hasCauses, hasFailed) => {
        const known = this.#nodeOf(cluster, node);
        if (hasCauses) Object.assign(known, { sentCausesAt: now, failedBareAt: undefined });
        else if (hasFailed) known.failedBareAt ??= now;
        const isTrusted = known.gauges.hasEngineSignals || now - known.sentCausesAt <= SENDS_CAUSES_FOR_MS;
        const sendsCauses = isTrusted && now - (known.failedBareAt ?? now) < ROLLED_BACK_AFTER_MS;
        return { sendsCauses, isSidecar: known.gauges.isSidecar, late: isLate(cluster, node) };
      }),
    );
    this.#tallies = new Map();
    this.#shared.clear();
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

  #load({ descriptors, nodes }: CheckpointedState): void {
    for (const { node, pages } of nodes) {
      for (const { ids, values } of pages) {
        for (let i = 0; i < values.length; i++) {
          const id = ids[i] as number;
          if (descriptors.typeOf(id) === "gauge") this.addRow(descriptors, id, node, values[i] as number, 0);
        }
      }
    }
  }

  #attributesOf(descriptors: Descriptors, id: number): Attributes {
    let attributes = this.#shared.get(id);
    if (!attributes) {
      attributes = descriptors.attributesOf(id);
      if (this.#shared.size < MOST_SHARED) this.#shared.set(id, attributes);
    }
    return attributes;
  }

  #tallyOf(cluster: string): TrafficTally {
    let tally = this.#tallies.get(cluster);
    if (!tally) {
      tally = new TrafficTally();
      this.#tallies.set(cluster, tally);
    }
    return tally;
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
