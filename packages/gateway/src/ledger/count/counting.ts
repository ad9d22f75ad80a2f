import { METRICS, type MetricDescription, shareOfHistogram, subtractHistograms } from "@outturn/model";
import type { Export, MetricPoints, Report } from "../../otlp/decode-protobuf.ts";
import type { Points } from "../../otlp/points.ts";
import type { Rejection, Rejections } from "../../otlp/rejections.ts";
import type { Limits } from "../../settings/ledger.ts";
import { isLate, MINUTE, NANOS_PER_MS, SECOND } from "../../time/units.ts";
import { identityOf, namespaceOf } from "../identity.ts";
import { ABSENT } from "../state/hash-index.ts";
import { cappedInterval, intervalOf, type NodeProcess, noteReport } from "../state/liveness.ts";
import type { Node, Nodes } from "../state/nodes.ts";
import type { Timeline } from "../state/timeline.ts";
import type { Backlogs } from "./backlogs.ts";
import { baseOf, hasUnknownPast, ZERO } from "./cumulative.ts";
import { admitDelta } from "./delta.ts";
import { extraRunsOf, inheritRuns, makeRoomForRun, remember, runOf } from "./runs.ts";
import type { Source } from "./source.ts";
import type { Sources } from "./sources.ts";
import { NO_START, type Run } from "./stream.ts";
import type { StreamFamily, StreamIdentities } from "./stream-identities.ts";
import { StreamRow } from "./stream-table.ts";
import type { Increase, Totals } from "./totals.ts";

export interface CountingState {
  readonly identities: StreamIdentities;
  readonly sources: Sources;
  readonly nodes: Nodes;
  readonly totals: Totals;
  readonly backlogs: Backlogs;
  readonly limits: Limits;
  readonly timeline: Timeline;
  readonly namespaceInCluster: boolean;
  /** Whether processors may send several streams to one gauge. */
  readonly merges: boolean;
}

/** What became of an export's points, beyond those that were rejected. */
export interface PointTally {
  points: number;
  baselines: number;
  repeats: number;
  overlaps: number;
  /** A node that has reported from two namespaces, whose counts are therefore added up. */
  clash?: { readonly cluster: string; readonly node: string; readonly namespaces: readonly string[] };
}

/** A gauge that several streams add up to: a target of the one that was read last, and the time of that reading. */
type MergedGauge = [identity: number, target: number, metric: MetricPoints, time: number];

let reports = 0;

/**
 * Applies the ledger's rules to the points of one report. It allocates nothing for a number point of a known stream.
 */
class ReportCount {
  /** The time since this process last reported, if other replicas of its source have reported in between. */
  replicaGapMs = 0;
  readonly #state: CountingState;
  readonly #points: Points;
  readonly #tally: PointTally;
  readonly #source: Source;
  readonly #node: Node;
  readonly #number = (reports++ % 2 ** 29) + 1;
  readonly #point: Run = { start: Number.NaN, time: Number.NaN, value: Number.NaN, histogram: undefined };
  readonly #increase: Increase;
  readonly #mergedGauges = new Map<string, MergedGauge>();
  /** The stream of the point at hand, and its identity. */
  readonly #stream = new StreamRow();
  #identity = ABSENT;
  /** A process mostly sends its streams in the order of their slots. */
  #nextSlot = 0;
  #own = false;

  constructor(state: CountingState, points: Points, tally: PointTally, source: Source, node: Node, arrival: number) {
    this.#state = state;
    this.#points = points;
    this.#tally = tally;
    this.#source = source;
    this.#node = node;
    this.#increase = { amount: Number.NaN, histogram: undefined, spanMs: Number.NaN, arrival };
  }

  metric(metric: MetricPoints, rejections: Rejections): void {
    const { identities } = this.#state;
    this.#own = metric.name.startsWith("outturn.");
    let family = identities.familyOf(this.#node.header.cluster, metric);
    for (let row = metric.from; row < metric.to; row++) {
      const rejection = this.#row(family, metric, row);
      if (!rejection) this.#tally.points++;
      else rejections.add(rejection, metric.name);
      if (identities.sweep()) family = identities.familyOf(this.#node.header.cluster, metric);
    }
  }

  close(): void {
    this.#source.ends.closeReport();
    for (const [key, [identity, target, metric, time]] of this.#mergedGauges) {
      let sum: number | undefined;
      for (const slot of this.#source.feeding(key, this.#state.identities)) {
        const { value, time: read } = this.#source.streams.read(slot, this.#stream);
        if (!Number.isNaN(value) && (metric.delta || time - read < 5 * MINUTE * NANOS_PER_MS)) sum = (sum ?? 0) + value;
      }
      this.#set(identity, target, sum ?? Number.NaN, metric);
    }
  }

  #row(family: StreamFamily, metric: MetricPoints, row: number): Rejection | undefined {
    const { identities, sources, limits } = this.#state;
    const points = this.#points;
    const source = this.#source;
    const { streams } = source;
    const point = this.#point;
    const expected = this.#nextSlot < streams.size ? streams.identityAt(this.#nextSlot) : ABSENT;
    const identity = identities.of(family, metric, points, row, expected);
    if (identity === ABSENT) return "bad_attributes";
    if (identities.targets.isDropped(identity)) return undefined;

    point.start = points.start(row, source.header.epoch);
    point.time = points.time(row, source.header.epoch);
    point.value = points.value(row);
    point.histogram = undefined;
    let slot = identity === expected ? this.#nextSlot : streams.find(identity);
    if (slot !== ABSENT) this.#nextSlot = slot + 1;
    let stream = slot === ABSENT ? undefined : streams.read(slot, this.#stream);
    const isReading = metric.form === "gauge" && !metric.delta;
    if (Number.isNaN(point.value) && !(isReading && stream)) return undefined;
    if (metric.form === "histogram" || metric.form === "exponential") {
      const idle = !metric.delta && stream?.start === point.start && stream.value === point.value;
      point.histogram = idle ? stream?.histogram : points.histogram(row, metric.form === "exponential");
      if (!point.histogram) return "bad_histogram";
    }
    if (!stream) {
      if (streams.size >= limits.streamsPerSource || !sources.mayGrow(source)) return "stream_limit";
      slot = sources.addStream(source, identity);
      stream = streams.read(slot, this.#stream);
    }
    this.#identity = identity;
    let rejection: Rejection | undefined;
    if (metric.delta) rejection = this.#delta(stream, metric);
    else if (!isReading) rejection = this.#cumulativeWithinLimits(stream, metric);
    else if (!isLate(point.time, stream.time)) {
      stream.time = point.time;
      this.#read(stream, point.value, metric);
    }
    streams.write(slot, stream);
    return rejection;
  }

  #cumulativeWithinLimits(stream: StreamRow, metric: MetricPoints): Rejection | undefined {
    const { sources } = this.#state;
    const source = this.#source;
    const { start, time } = this.#point;
    const before = extraRunsOf(stream);
    if (stream.report === 0 && source.clusters.size > 1) this.#inherit(stream);
    stream.report = this.#number;
    const run = runOf(stream, start);
    if (run && run !== stream) this.replicaGapMs = Math.max(this.replicaGapMs, (time - run.time) / NANOS_PER_MS);
    const fits = run !== undefined || makeRoomForRun(stream, start, this.#increase.arrival, sources.mayGrow(source));
    if (fits) this.#cumulative(stream, metric);
    sources.resize(source, extraRunsOf(stream) - before);
    return fits ? undefined : "replica_limit";
  }

  /** After a change of `namespaceInCluster`, a stream goes on from where it was under its cluster's other name. */
  #inherit(stream: StreamRow): void {
    const { identities } = this.#state;
    const { clusters, streams } = this.#source;
    const own = identities.clusterOf(this.#identity);
    for (const cluster of clusters) {
      if (!cluster.endsWith(`/${own}`) && !own.endsWith(`/${cluster}`)) continue;
      const slot = streams.find(identities.twinOf(this.#identity, cluster));
      if (slot !== ABSENT) inheritRuns(stream, streams.read(slot, new StreamRow()), this.#increase.arrival);
    }
  }

  #cumulative(stream: StreamRow, metric: MetricPoints): void {
    const point = this.#point;
    const increase = this.#increase;
    const { first, newest } = this.#source.header;
    const inFirstReport = point.time <= first + SECOND * NANOS_PER_MS;
    const unknownPast =
      inFirstReport && hasUnknownPast(point, this.#own, increase.arrival, this.#state.timeline.createdAt);
    const base = baseOf(stream, point, this.#own, unknownPast);
    if (base === point) {
      remember(stream, point, increase.arrival);
      return;
    }
    if (base) {
      increase.amount = point.value - base.value;
      increase.histogram = point.histogram && subtractHistograms(point.histogram, base.histogram);
      // Some senders give a new series the start time of their process, but it cannot be older than their last report.
      const since = base === ZERO ? Math.max(point.start, inFirstReport ? NO_START : newest) : base.time;
      increase.spanMs = since === NO_START ? 0 : (point.time - since) / NANOS_PER_MS;
    } else {
      increase.amount = 0;
      increase.histogram = point.histogram && shareOfHistogram(point.histogram, 0);
      this.#tally.baselines++;
    }
    remember(stream, point, increase.arrival);
    this.#add(metric);
  }

  #delta(stream: StreamRow, metric: MetricPoints): Rejection | undefined {
    const { time, value, histogram } = this.#point;
    // A start after the end means that the sender's clock was set back.
    const start = this.#point.start === NO_START ? time : Math.min(this.#point.start, time);
    const verdict = admitDelta(stream, start, time, this.#source.ends, stream.report === this.#number);
    stream.report = this.#number;
    if (verdict === "too_late") return verdict;
    if (verdict === "overlap") this.#tally.overlaps++;
    if (verdict === "repeat") this.#tally.repeats++;
    else if (metric.form === "gauge") this.#read(stream, (stream.value || 0) + value, metric);
    else {
      const increase = this.#increase;
      increase.amount = value;
      increase.histogram = histogram;
      increase.spanMs = (time - start) / NANOS_PER_MS;
      this.#add(metric);
    }
    return undefined;
  }

  #add(about: MetricDescription): void {
    const { totals, identities } = this.#state;
    const { targets } = identities;
    const identity = this.#identity;
    const node = this.#node;
    for (let target = 0, count = targets.countOf(identity, !node.header.countsRequests); target < count; target++) {
      const id = targets.idOf(identity, target);
      if (id !== ABSENT) totals.add(node, id, this.#increase, about);
      else {
        const descriptor = identities.descriptorOf(identity, target);
        targets.resolve(identity, target, totals.addTo(node, descriptor, this.#increase, about));
      }
    }
  }

  #read(stream: StreamRow, value: number, metric: MetricPoints): void {
    const { identities, merges } = this.#state;
    const identity = this.#identity;
    stream.value = value;
    // Without merges, a stream that is not dropped has one target.
    if (!merges) this.#set(identity, 0, value, metric);
    else {
      for (const [target, key] of identities.gaugeKeysOf(identity).entries())
        this.#mergedGauges.set(key, [identity, target, metric, stream.time]);
    }
  }

  #set(identity: number, target: number, value: number, metric: MetricPoints): void {
    const { totals, identities } = this.#state;
    // A sender omits a delta sum that has not changed, so such a gauge must not expire.
    const reported = metric.delta ? Infinity : this.#increase.arrival;
    const id = identities.targets.idOf(identity, target);
    if (id !== ABSENT) totals.set(this.#node, id, value, reported);
    else {
      const gauge = identities.descriptorOf(identity, target);
      identities.targets.resolve(identity, target, totals.setTo(this.#node, gauge, value, reported, metric));
    }
  }
}

function countReport(
  state: CountingState,
  report: Report,
  { points, rejections }: Export,
  arrival: number,
  tally: PointTally,
): void {
  const { sources, nodes } = state;
  const origin = identityOf(report.resource, state.namespaceInCluster);
  const heartbeat = report.metrics.find(({ name }) => name === METRICS.exportInterval);
  if (!origin || !sources.makeRoom(origin, heartbeat !== undefined, arrival)) {
    for (const { name, from, to } of report.metrics)
      rejections.add(origin ? "source_limit" : "bad_name", name, to - from);
    return;
  }
  const firstRow = report.metrics[0]?.from ?? 0;
  const source = sources.recordReport(
    origin,
    arrival,
    points.epoch(firstRow),
    points.time(firstRow, points.epoch(firstRow)),
  );
  const { header } = source;

  const time = report.metrics.reduce(
    (newest, { to }) => Math.max(newest, points.time(to - 1, header.epoch)),
    -Infinity,
  );
  const stated = heartbeat ? points.value(heartbeat.to - 1) : Number.NaN;
  const isFirst = time <= header.first + SECOND * NANOS_PER_MS;
  const usualMs = stated >= 0 ? stated * SECOND : intervalOf(header.rhythm);
  noteReport(header.rhythm, time, stated >= 0 ? stated : undefined);
  const start = heartbeat && stated >= 0 ? points.start(heartbeat.to - 1, header.epoch) : NO_START;
  const sender: NodeProcess = {
    source: source.key,
    interval: start === NO_START ? intervalOf(header.rhythm) : cappedInterval(stated * SECOND),
    heard: arrival,
    beat: heartbeat && start !== NO_START ? [start, points.time(heartbeat.to - 1, header.epoch)] : undefined,
  };
  const earlier = namespaceOf(nodes.find(origin.cluster, origin.node)?.header.resource ?? {});
  const namespace = namespaceOf(origin.resource);
  if (earlier && namespace && earlier !== namespace) {
    tally.clash = { cluster: origin.cluster, node: origin.node, namespaces: [earlier, namespace] };
  }
  const node = nodes.recordReport(origin.cluster, origin.node, origin.resource, sender);
  node.header.countsRequests ||= report.metrics.some(({ name }) => name === METRICS.requests);

  const count = new ReportCount(state, points, tally, source, node, arrival);
  for (const metric of report.metrics) {
    // Each gateway decides for itself which nodes are silent, so a forwarded verdict is ignored.
    if (metric.name !== METRICS.exportInterval && metric.name !== METRICS.nodeSilent) count.metric(metric, rejections);
  }
  count.close();
  // The gaps between the reports of several replicas are shorter than the interval of each.
  if (header.rhythm.stated === null) sender.interval = cappedInterval(Math.max(sender.interval, count.replicaGapMs));
  // The first report of a process holds all that it has counted since its start.
  const since = isFirst && start !== NO_START ? start : header.newest;
  state.backlogs.note(node, source, (time - since) / NANOS_PER_MS, usualMs);
  header.newest = Math.max(header.newest, time);
}

/** The result depends only on the state, the export and its arrival time, so a replay gives the same counts. */
export function countExport(state: CountingState, decoded: Export, arrival: number): PointTally {
  const tally: PointTally = { points: 0, baselines: 0, repeats: 0, overlaps: 0 };
  for (const report of decoded.reports) countReport(state, report, decoded, arrival, tally);
  return tally;
}
