import { type Attributes, METRICS, type MetricDescription, type SeriesValue } from "@outturn/model";
import type { Clock } from "@outturn/runtime";
import { inOrder } from "../otlp/decode-attributes.ts";
import type { Export } from "../otlp/decode-protobuf.ts";
import type { Limits } from "../settings/ledger.ts";
import type { Processor } from "../settings/processors.ts";
import { Checkpoint, readJson } from "../store/checkpoint.ts";
import type { Change, Store } from "../store/store.ts";
import type { GatewayClock } from "../time/steady-clock.ts";
import { TimeSlicer } from "../time/time-slicer.ts";
import { Backlogs } from "./count/backlogs.ts";
import { type CountingState, countExport, type PointTally } from "./count/counting.ts";
import { processorChainOf } from "./count/processors.ts";
import { Sources } from "./count/sources.ts";
import { StreamIdentities } from "./count/stream-identities.ts";
import { Totals } from "./count/totals.ts";
import { type LedgerView, type Moment, select } from "./query/select.ts";
import { tableOf } from "./query/table.ts";
import type { NodeStatus, Row, Selection, Table } from "./reader.ts";
import { Catalog } from "./state/catalog.ts";
import { surplusNodes } from "./state/crowding.ts";
import { isLive, stateOf } from "./state/liveness.ts";
import { Nodes, silenceOf, statusOf } from "./state/nodes.ts";
import { Pairs } from "./state/pairs.ts";
import { type SeriesChanges, SeriesTable } from "./state/series.ts";
import { type CheckpointedState, SILENT } from "./state/snapshot.ts";
import { Timeline } from "./state/timeline.ts";
import { Windows } from "./state/windows.ts";

/** Less than this is the time that a query took to arrive, as when it waits for a rebalance. */
const CLOCKS_AGREE_MS = 15_000;

/** The stored head of a checkpoint. Its keys are part of the store format: `kindPages` counts pages of descriptors. */
interface CheckpointHead {
  readonly number: number;
  readonly time: number;
  /** The journal offset of the last export in it. */
  readonly offset: number;
  readonly lastNodeId: number;
  readonly kindPages: number;
  readonly sumPages: number;
  readonly departedPages: number;
}

export interface LedgerOptions {
  readonly interval: number;
  readonly limits: Limits;
  readonly processors: readonly Processor[];
  readonly namespaceInCluster?: boolean | undefined;
  /** Counting never reads it. Every time that the ledger stores or compares is an argument, taken from `timeline`. */
  readonly clock: GatewayClock;
}

/** A gauge's value that the gateway sets for a node, such as a plugin's health. */
export interface GaugeReading extends MetricDescription {
  readonly metric: string;
  readonly cluster: string;
  readonly node: string;
  readonly attributes: Attributes;
  /** NaN ends the gauge. */
  readonly value: number;
}

/**
 * The totals of one partition. It reads the store, and gives the writes of a checkpoint to its caller. `count`, `set`
 * and `prepareCheckpoint` must not overlap, and a checkpoint must be `committed` before the next is prepared. Queries
 * may run at any time.
 */
export class Ledger {
  /** The offset of the last export counted, in the journal or in Kafka. */
  offset: number;
  /** The state of the last committed checkpoint. */
  checkpointed: CheckpointedState;
  readonly timeline: Timeline;
  readonly #clock: Clock;
  readonly #catalog: Catalog;
  readonly #store: Store;
  readonly #sums: SeriesTable;
  readonly #windows: Windows;
  readonly #state: CountingState;
  #head: CheckpointHead;
  #lastArrival = 0;

  constructor(store: Store, { interval, limits, processors, clock, namespaceInCluster = false }: LedgerOptions) {
    const blank = { number: 0, time: 0, offset: 0, lastNodeId: 0, kindPages: 0, sumPages: 0, departedPages: 0 };
    const head = readJson<CheckpointHead>(store, "ledger", "head") ?? blank;
    const pairs = new Pairs();
    const catalog = new Catalog(store, pairs, head.kindPages);
    const identities = new StreamIdentities(catalog, pairs, processorChainOf(processors));
    const timeline = new Timeline(store, clock, head.time);
    const nodes = new Nodes(store, catalog, timeline, head.lastNodeId, head.departedPages);
    this.timeline = timeline;
    this.#clock = clock;
    this.#head = head;
    this.#catalog = catalog;
    this.#store = store;
    this.#sums = new SeriesTable("sums", catalog).load(store, head.sumPages, true);
    this.#windows = new Windows(store, interval, head.number, clock);
    this.#state = {
      identities,
      nodes,
      limits,
      namespaceInCluster,
      sources: new Sources(store, identities, timeline, limits),
      totals: new Totals(catalog, nodes, this.#sums, this.#windows, limits),
      backlogs: new Backlogs(),
      timeline,
      merges: processors.some((step) => step.attributes !== undefined || step.rollup !== undefined),
    };
    this.offset = head.offset;
    this.checkpointed = this.#captureState(head.time);
  }

  get sizes(): Record<"series" | "streams" | "sources", number> {
    const { nodes, sources } = this.#state;
    return { series: nodes.series, streams: sources.streams, sources: sources.size };
  }

  count(decoded: Export, arrival: number, offset: number): PointTally & { overflowed: number } {
    const { totals } = this.#state;
    this.offset = offset;
    this.#lastArrival = arrival;
    totals.overflowed = 0;
    return { ...countExport(this.#state, decoded, arrival), overflowed: totals.overflowed };
  }

  /** The gauge holds until it is set again, or its node leaves the list. Nothing happens if the node is not listed. */
  set(reading: GaugeReading): void {
    const node = this.#state.nodes.find(reading.cluster, reading.node);
    const gauge = { ...reading, type: "gauge", attributes: inOrder(Object.entries(reading.attributes)) } as const;
    if (node) this.#state.totals.setTo(node, gauge, reading.value, Infinity, reading);
  }

  /** Call it once the journal is replayed, and commit the changes before counting anything more. */
  resume(): Change[] {
    const { timeline } = this;
    const stoppedAt = Math.max(this.#head.time, this.#lastArrival);
    timeline.resume(stoppedAt);
    this.#state.nodes.resume(this.#head.time, timeline.now());
    return [...timeline.unsaved().changes, ...this.#windows.recallFuture(this.metrics(), this.#head)];
  }

  /** Tells `changes` what changed since the last checkpoint, and gives the writes of the next. */
  async prepareCheckpoint(now: number, changes: SeriesChanges): Promise<{ writes: Change[]; committed: () => void }> {
    const { nodes, sources, identities, limits } = this.#state;
    const slicer = new TimeSlicer(this.#clock);
    const checkpoint = new Checkpoint(this.#store);
    const number = this.#head.number + 1;
    if (await this.#catalog.forgetReleased(slicer)) identities.targets.dropForgotten(this.#catalog);
    await this.#catalog.save(checkpoint, slicer);
    const surplus = surplusNodes(nodes.listed, nodes.series, limits, (source) => sources.has(source), now);
    await nodes.save(checkpoint, slicer, now, changes, surplus);
    await this.#sums.save(checkpoint, slicer, undefined, changes);
    await sources.save(checkpoint, slicer, now);
    await this.#windows.save(checkpoint, slicer, number);
    identities.sweep();
    this.#head = {
      number,
      time: now,
      offset: this.offset,
      lastNodeId: nodes.lastId,
      kindPages: this.#catalog.pages,
      sumPages: this.#sums.pages.length,
      departedPages: nodes.departed.pages.length,
    };
    checkpoint.putJson("ledger", "head", this.#head);
    const timeline = this.timeline.unsaved();
    const checkpointed = this.#captureState(now);
    const committed = (): void => {
      timeline.committed();
      this.checkpointed = checkpointed;
      this.#windows.committed(number);
    };
    return { writes: checkpoint.changes.concat(timeline.changes), committed };
  }

  /** Tells the nodes whose counts since the last call were a backlog. */
  takeBacklogs(): (cluster: string, node: string) => boolean {
    const { backlogs, nodes } = this.#state;
    const late = backlogs.take();
    return (cluster, node) => late.size > 0 && late.has(nodes.find(cluster, node));
  }

  /** Compacts some old window slots, in a commit of its own. Returns whether there may be more to do. */
  compactWindows(now: number): Promise<boolean> {
    return this.#windows.compact(this.metrics(), now);
  }

  describe(metric: string): MetricDescription | undefined {
    return metric === METRICS.nodeSilent ? SILENT : this.#catalog.descriptions()[metric];
  }

  startOf(cluster: string, node: string): number | undefined {
    const header = this.#state.nodes.find(cluster, node)?.header;
    return header?.start ?? header?.firstSeen;
  }

  metrics(): string[] {
    return Object.keys(this.#catalog.descriptions());
  }

  nodes(now: number): NodeStatus[] {
    return Array.from(this.#state.nodes.listed.values(), (node) => statusOf(node, now, this.timeline));
  }

  /**
   * The nodes that have reported after a time, by the JSON of their cluster and name. One is heard only partly while it
   * has a live process that has not.
   */
  heardSince(time: number, now: number): Map<string, "partly" | "wholly"> {
    const heard = new Map<string, "partly" | "wholly">();
    for (const [key, { header }] of this.#state.nodes.listed) {
      if (header.lastSeen <= time) continue;
      heard.set(key, header.senders.some((one) => one.heard <= time && isLive(one, now)) ? "partly" : "wholly");
    }
    return heard;
  }

  /** `own` are the gateway's own series. */
  select(view: LedgerView, selection: Selection, own: readonly SeriesValue[], now: number): Promise<Row[]> {
    const computed =
      selection.metric === METRICS.nodeSilent
        ? this.nodes(now).map((node) => silenceOf(node, node.state === "silent"))
        : own;
    return select(view, selection, computed, this.#momentOf(selection, now));
  }

  table(view: LedgerView, selection: Selection, now: number): Promise<Table> {
    return tableOf(view, selection, this.#momentOf(selection, now));
  }

  /** The counts of the last committed checkpoint. */
  committedView(): LedgerView {
    return { windows: this.#windows, clock: this.#clock, ...this.checkpointed };
  }

  /** Everything counted so far. Start the query before the next `await`, because the pages go on changing. */
  liveView(): LedgerView {
    const shared = { descriptors: this.#catalog, windows: this.#windows, clock: this.#clock };
    const { listed, departed, lastId } = this.#state.nodes;
    const nodes = Array.from(listed.values(), ({ header: { id, node }, series }) => ({
      id,
      node,
      pages: series.pages,
    }));
    return { ...shared, nodes, departed: departed.pages, lastNodeId: lastId };
  }

  /** The gateway that asks may have another date than this one, and its window must still end at the present. */
  #momentOf(selection: Selection, now: number): Moment {
    const here = this.timeline.dateOf(now);
    const date = selection.now ?? here;
    return { date, skewMs: now - (Math.abs(date - here) > CLOCKS_AGREE_MS ? date : here) };
  }

  #captureState(now: number): CheckpointedState {
    const { listed, departed, lastId } = this.#state.nodes;
    const nodes = Array.from(listed.values(), ({ header, series }) => ({
      id: header.id,
      cluster: header.cluster,
      node: header.node,
      resource: header.resource,
      start: header.start ?? header.firstSeen,
      pages: series.checkpointed,
      silent: stateOf(header.senders, now) === "silent",
    }));
    return {
      descriptors: this.#catalog.view,
      metrics: this.#catalog.descriptions(),
      nodes,
      sums: this.#sums.checkpointed,
      departed: departed.checkpointed,
      lastNodeId: lastId,
      checkpoint: this.#head.number,
    };
  }
}
