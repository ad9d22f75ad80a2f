import { METRICS, type MetricDescription, shareOfHistogram, subtractHistograms } from "@outturn/model";
import type { Export, MetricPoints, Report } from "../../otlp/decode-protobuf.ts";
import type { Points } from "../../otlp/points.ts";
import type { Rejection, Rejections } from "../../otlp/rejections.ts";
import type { Limits } from "../../settings/ledger.ts";
import { isLate, MINUTE, NANOS, SECOND } from "../../time/units.ts";
import { identityOf } from "../identity.ts";
import type { Kind } from "../state/catalog.ts";
import { intervalOf, noteReport } from "../state/liveness.ts";
import type { Node, Nodes } from "../state/nodes.ts";
import { baseOf, hasUnknownPast, remember, ZERO } from "./cumulative.ts";
import { admitDelta } from "./delta.ts";
import { hasRoom } from "./overflow.ts";
import type { Source, SourceStream, Sources } from "./sources.ts";
import { NO_START, type Run } from "./stream.ts";
import { DROPPED, type Shapes } from "./stream-identities.ts";
import type { Increase, Totals } from "./totals.ts";

export interface Books {
  readonly shapes: Shapes;
  readonly sources: Sources;
  readonly nodes: Nodes;
  readonly totals: Totals;
  readonly limits: Limits;
  readonly storeCreated: number;
  /** Whether processors may send several streams to one gauge. */
  readonly merges: boolean;
}

/** What became of an export's points, beyond those that were rejected. */
export interface Tally {
  points: number;
  baselines: number;
  repeats: number;
  overlaps: number;
}

let reports = 0;

/** Applies the ledger's rules to the points of one report. It makes no object for a number point of a known stream. */
class ReportCount {
  readonly #books: Books;
  readonly #points: Points;
  readonly #tally: Tally;
  readonly #source: Source;
  readonly #node: Node;
  readonly #number = (reports++ % 2 ** 29) + 1;
  readonly #point: Run = { start: Number.NaN, time: Number.NaN, value: Number.NaN, histogram: undefined };
  readonly #increase: Increase;
  readonly #mergedGauges = new Map<string, [gauge: Kind, metric: MetricPoints, time: number]>();
  #own = false;

  constructor(books: Books, points: Points, tally: Tally, source: Source, node: Node, arrival: number) {
    this.#books = books;
    this.#points = points;
    this.#tally = tally;
    this.#source = source;
    this.#node = node;
    this.#increase = { amount: Number.NaN, histogram: undefined, span: Number.NaN, arrival };
  }

  metric(metric: MetricPoints, rejections: Rejections): void {
    const { shapes } = this.#books;
    this.#own = metric.name.startsWith("outturn.");
    let id = shapes.idOf(this.#node.header.cluster, metric);
    for (let row = metric.from; row < metric.to; row++) {
      const rejection = this.#row(id, metric, row);
      if (!rejection) this.#tally.points++;
      else rejections.add(rejection, metric.name);
      if (shapes.sweep()) id = shapes.idOf(this.#node.header.cluster, metric);
    }
  }

  close(): void {
    this.#source.ends.closeReport();
    for (const [gauge, metric, time] of this.#mergedGauges.values()) {
      const current = this.#source
        .feeding(gauge)
        .filter(({ value, time: read }) => !Number.isNaN(value) && (metric.delta || time - read < 5 * MINUTE * NANOS));
      this.#set(gauge, current.length > 0 ? current.reduce((sum, { value }) => sum + value, 0) : Number.NaN, metric);
    }
  }

  #row(id: number, metric: MetricPoints, row: number): Rejection | undefined {
    const { shapes, sources, limits } = this.#books;
    const points = this.#points;
    const source = this.#source;
    const point = this.#point;
    const shape = shapes.of(id, this.#node.header.cluster, metric, points, row);
    if (!shape) return "bad_attributes";
    if (shape === DROPPED) return undefined;

    point.start = points.start(row, source.header.epoch);
    point.time = points.time(row, source.header.epoch);
    point.value = points.value(row);
    point.histogram = undefined;
    let stream = source.streams.get(shape);
    const isReading = metric.form === "gauge" && !metric.delta;
    if (Number.isNaN(point.value) && !(isReading && stream)) return undefined;
    if (metric.form === "histogram" || metric.form === "exponential") {
      const idle = !metric.delta && stream?.start === point.start && stream.value === point.value;
      point.histogram = idle ? stream?.histogram : points.histogram(row, metric.form === "exponential");
      if (!point.histogram) return "bad_histogram";
    }
    if (!stream) {
      if (!hasRoom(source.streams.size, limits.streamsPerSource, sources.streams, limits.streams))
        return "stream_limit";
      stream = sources.addStream(source, shape);
    }
    stream.page.changed = true;
    if (metric.delta) return this.#delta(stream, metric);
    if (!isReading) this.#cumulative(stream, metric);
    else if (!isLate(point.time, stream.time)) {
      stream.time = point.time;
      this.#read(stream, point.value, metric);
    }
    return undefined;
  }

  #cumulative(stream: SourceStream, metric: MetricPoints): void {
    const point = this.#point;
    const increase = this.#increase;
    const { first, newest } = this.#source.header;
    const inFirstReport = point.time <= first + SECOND * NANOS;
    const unknownPast = inFirstReport && hasUnknownPast(point, this.#own, increase.arrival, this.#books.storeCreated);
    const base = baseOf(stream, point, this.#own, unknownPast);
    if (base === point) {
      remember(stream, point);
      return;
    }
    if (base) {
      increase.amount = point.value - base.value;
      increase.histogram = point.histogram && subtractHistograms(point.histogram, base.histogram);
      // Some senders give a new series the start time of their process. It was not there in their last report.
      const since = base === ZERO ? Math.max(point.start, inFirstReport ? NO_START : newest) : base.time;
      increase.span = since === NO_START ? 0 : (point.time - since) / NANOS;
    } else {
      increase.amount = 0;
      increase.histogram = point.histogram && shareOfHistogram(point.histogram, 0);
      this.#tally.baselines++;
    }
    remember(stream, point);
    this.#add(stream, metric);
  }

  #delta(stream: SourceStream, metric: MetricPoints): Rejection | undefined {
    const { time, value, histogram } = this.#point;
    // A start after the end is what a clock gives when it is set back.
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
      increase.span = (time - start) / NANOS;
      this.#add(stream, metric);
    }
    return undefined;
  }

  #add({ shape }: SourceStream, about: MetricDescription): void {
    const { totals } = this.#books;
    totals.add(this.#node, shape.targets, this.#increase, about);
    if (!this.#node.header.countsRequests) totals.add(this.#node, shape.requests, this.#increase, about);
  }

  #read(stream: SourceStream, value: number, metric: MetricPoints): void {
    stream.value = value;
    const { targets } = stream.shape;
    for (let i = 0; i < targets.length; i++) {
      const gauge = targets[i] as Kind;
      if (this.#books.merges) this.#mergedGauges.set(gauge.key, [gauge, metric, stream.time]);
      else targets[i] = this.#set(gauge, value, metric);
    }
  }

  #set(gauge: Kind, value: number, metric: MetricPoints): Kind {
    // A sum of deltas is not sent while it stands still, so silence does not end it.
    return this.#books.totals.set(this.#node, gauge, value, metric.delta ? Infinity : this.#increase.arrival, metric);
  }
}

function countReport(
  books: Books,
  report: Report,
  { points, rejections }: Export,
  arrival: number,
  tally: Tally,
): void {
  const { sources, nodes, limits } = books;
  const identity = identityOf(report.resource);
  if (!identity || (sources.size >= limits.sources && !sources.has(identity.source))) {
    for (const { name, from, to } of report.metrics)
      rejections.add(identity ? "source_limit" : "bad_name", name, to - from);
    return;
  }
  const firstRow = report.metrics[0]?.from ?? 0;
  const source = sources.hear(
    identity.source,
    arrival,
    points.epoch(firstRow),
    points.time(firstRow, points.epoch(firstRow)),
  );
  const { header } = source;

  const time = report.metrics.reduce(
    (newest, { to }) => Math.max(newest, points.time(to - 1, header.epoch)),
    -Infinity,
  );
  const heartbeat = report.metrics.find(({ name }) => name === METRICS.exportInterval);
  const stated = heartbeat ? points.value(heartbeat.to - 1) : Number.NaN;
  noteReport(header.rhythm, time, stated >= 0 ? stated : undefined);
  const sender = { source: source.key, interval: intervalOf(header.rhythm), heard: arrival };
  const node = nodes.hear(identity.cluster, identity.node, identity.resource, sender);
  node.header.countsRequests ||= report.metrics.some(({ name }) => name === METRICS.requests);

  const count = new ReportCount(books, points, tally, source, node, arrival);
  for (const metric of report.metrics) {
    // Whether a node is silent is for each gateway to say, also when another one forwards to it.
    if (metric.name !== METRICS.exportInterval && metric.name !== METRICS.nodeSilent) count.metric(metric, rejections);
  }
  count.close();
  header.newest = Math.max(header.newest, time);
}

/** The result depends on the books, the export and its arrival, and on no clock. */
export function countExport(books: Books, decoded: Export, arrival: number): Tally {
  const tally = { points: 0, baselines: 0, repeats: 0, overlaps: 0 };
  for (const report of decoded.reports) countReport(books, report, decoded, arrival, tally);
  return tally;
}
