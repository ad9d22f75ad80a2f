import { type Attributes, type Incident, METRICS, type SinkStatus, type UsualFailure, wildcard } from "@outturn/model";
import type { IncidentChange } from "../deliver/outbox/page.ts";
import type { Timeline } from "../ledger/state/timeline.ts";
import type { Conclusion } from "../partition/watcher.ts";
import type { HealthSettings } from "../settings/health.ts";
import type { IncidentsSettings } from "../settings/incidents.ts";
import { Checkpoint, readJson } from "../store/checkpoint.ts";
import type { Store } from "../store/store.ts";
import { OWN_CLUSTER, type OwnMetrics } from "../telemetry/own-metrics.ts";
import { DAY, MINUTE, SECOND } from "../time/units.ts";
import { Archive } from "./archive.ts";
import type { Observation } from "./collect/collector.ts";
import type { FeedQuestion } from "./feed.ts";
import { type IncidentsAnswer, type IncidentsQuestion, type IncidentsReader, MOST_CLOSED_SHOWN } from "./reader.ts";
import { type ClusterState, evaluateCluster, newClusterState } from "./rules/cluster.ts";
import { type Notice, openIncidents } from "./rules/lifecycle.ts";
import { type Moment, type Policy, policyOf } from "./rules/sign.ts";
import { usualOf } from "./rules/usual.ts";
import { loadClusters, removeCluster, savePast, saveTracks } from "./stored-state.ts";

const HEAD = { table: "incidents-head", key: "head" };
/** While a part of the fleet is missing, incidents stay open for this long before the rest decides alone. */
const WAIT_FOR_MISSING_MS = 5 * MINUTE;
/** A host may boot with its clock far ahead. Queries hide what is past retention, so deleting it can wait. */
const CLOCK_SETTLES_MS = 10 * MINUTE;
const SAVE_PAST_MS = 5 * MINUTE;
const FORGOTTEN_AFTER_MS = 2 * DAY;
const MOST_UNSAVED_NOTICES = 10_000;
const MOST_GAUGE_SERIES = 2000;

export interface EvaluatorOptions {
  readonly settings: IncidentsSettings;
  readonly health: HealthSettings;
  readonly interval: number;
  readonly ownMetrics: OwnMetrics;
}

/** All that is known at one time, over every partition. */
export interface Survey extends Observation {
  readonly sinks: readonly SinkStatus[];
  readonly missing: readonly string[];
  readonly isBehind?: boolean;
  /** In a fleet, how far each partition's feed has been taken. It is stored with the result. */
  readonly cursors?: FeedQuestion["cursors"];
}

/** Its keys are part of the store format. */
interface Head {
  watched: number;
  cursors: FeedQuestion["cursors"];
}

interface Watched {
  readonly state: ClusterState;
  listedAt: number;
  pastSavedAt: number;
  /** Whether it has had a track since the last save. */
  changed: boolean;
}

function byCluster<T extends { readonly cluster: string }>(items: readonly T[]): Map<string, T[]> {
  const groups = new Map<string, T[]>();
  for (const item of items) {
    const group = groups.get(item.cluster);
    if (group) group.push(item);
    else groups.set(item.cluster, [item]);
  }
  return groups;
}

function changeOf({ incident, notice, previous, earlier }: Notice, date: number): IncidentChange {
  const { cluster, at_node, cause, severity } = incident;
  const time = new Date(date).toISOString();
  const common = { metric: METRICS.incidents, cluster, node: at_node ?? "", attributes: { cause, severity }, time };
  return { type: "incident", ...common, notice, incident, ...(previous && { previous }), ...(earlier && { earlier }) };
}

/** Runs the rules for every cluster and keeps their state. Readers see only what a checkpoint has committed. */
export class Evaluator implements IncidentsReader {
  readonly #store: Store;
  readonly #timeline: Timeline;
  readonly #options: EvaluatorOptions;
  readonly #policy: Policy;
  readonly #archive: Archive;
  readonly #head: Head;
  readonly #openedAt: number;
  readonly #clusters = new Map<string, Watched>();
  /** A series stays at zero once its incidents have closed, so that a receiver sees it fall. */
  readonly #gauges = new Map<string, [attributes: Attributes, value: number, cluster: string]>();
  readonly #removeGauge: () => void;
  #shown: { open: Incident[]; usual: UsualFailure[] } = { open: [], usual: [] };
  #changes: IncidentChange[] = [];
  #missing: readonly string[] = [];
  #evaluatedAt: number;
  #wholeAt: number;
  #hearsNodes = false;
  #closed = false;

  constructor({ store, timeline }: { store: Store; timeline: Timeline }, options: EvaluatorOptions) {
    this.#store = store;
    this.#timeline = timeline;
    this.#options = options;
    this.#policy = policyOf(options.settings, options.health);
    this.#archive = new Archive(store, options.health.retention);
    this.#head = readJson<Head>(store, HEAD.table, HEAD.key) ?? { watched: 0, cursors: {} };
    const { watched } = this.#head;
    this.#openedAt = watched;
    this.#wholeAt = watched;
    this.#evaluatedAt = timeline.now();
    for (const [cluster, state] of loadClusters(store)) {
      this.#clusters.set(cluster, { state, listedAt: watched, pastSavedAt: watched, changed: false });
    }
    this.#publish(this.#view());
    this.#removeGauge = options.ownMetrics.gauge(METRICS.incidents, "Open incidents", "{incident}", () =>
      this.#gauges.values(),
    );
  }

  get cursors(): Head["cursors"] {
    return this.#head.cursors;
  }

  /** Whether an incident has opened, grown graver or closed since the last checkpoint. */
  get hasNews(): boolean {
    return this.#changes.some(({ notice }) => notice !== "ongoing");
  }

  evaluate({ nodes, traffic, sinks, missing, isBehind, cursors }: Survey): void {
    const moment = this.#advance(missing.length === 0 && !isBehind);
    const mayClose = moment.whole || moment.watched - this.#wholeAt > WAIT_FOR_MISSING_MS;
    const [nodesOf, trafficOf] = [byCluster(nodes), byCluster(traffic)];
    for (const cluster of new Set([OWN_CLUSTER, ...nodesOf.keys(), ...this.#clusters.keys()])) {
      const watched = this.#watch(cluster);
      const { state } = watched;
      if (nodesOf.has(cluster) || state.tracks.size > 0) watched.listedAt = moment.watched;
      const own = { nodes: nodesOf.get(cluster) ?? [], traffic: trafficOf.get(cluster) ?? [] };
      const input = { cluster, ...own, sinks: cluster === OWN_CLUSTER ? sinks : [], mayClose };
      watched.changed ||= state.tracks.size > 0;
      for (const notice of evaluateCluster(state, input, moment, this.#policy)) {
        // An incident that rests on the past must not be stored without it.
        if (notice.notice === "opened") watched.pastSavedAt = -Infinity;
        if (this.#changes.length < MOST_UNSAVED_NOTICES || notice.notice !== "ongoing") {
          this.#changes.push(changeOf(notice, moment.date));
        }
      }
      watched.changed ||= state.tracks.size > 0;
    }
    this.#missing = missing;
    this.#hearsNodes = nodes.some(({ state }) => state === "live");
    this.#head.cursors = cursors ?? {};
  }

  /** What the evaluations since the last call add to a checkpoint. */
  save(): Conclusion {
    const checkpoint = new Checkpoint(this.#store);
    const now = this.#timeline.now();
    const { watched } = this.#head;
    const incidents = this.#changes;
    this.#changes = [];
    if (watched - this.#openedAt >= Math.min(CLOCK_SETTLES_MS, this.#options.health.retention)) {
      this.#archive.expire(checkpoint, now);
    }
    for (const { notice, incident } of incidents) if (notice === "closed") this.#archive.add(checkpoint, incident, now);
    // With no live node only the clock moves, and an idle partition of a fleet should not commit for that.
    if (this.#hearsNodes || this.#closed || incidents.length > 0) this.#saveClusters(checkpoint);
    const view = this.#view();
    return { incidents, changes: checkpoint.changes, committed: () => this.#publish(view) };
  }

  async incidents({ cluster = "*", state }: IncidentsQuestion): Promise<IncidentsAnswer> {
    const fits = wildcard(cluster);
    const { open, usual } = this.#shown;
    const closed = state === "open" ? [] : this.#archive.read(fits, MOST_CLOSED_SHOWN + 1, this.#timeline.now());
    // The store has a checkpoint a moment before it is published.
    const stillOpen = open.filter((one) => fits(one.cluster) && !closed.some(({ id }) => id === one.id));
    return {
      incidents: state === "closed" ? closed : stillOpen.concat(closed),
      usual: usual.filter((one) => fits(one.cluster)),
      missing: this.#missing,
    };
  }

  /** Call it before the partition's last checkpoint, which then stores all that the rules have learnt. */
  close(): void {
    this.#closed = true;
    this.#removeGauge();
  }

  #saveClusters(checkpoint: Checkpoint): void {
    const { watched } = this.#head;
    const before = checkpoint.changes.length;
    for (const [cluster, one] of this.#clusters) {
      if (watched - one.listedAt > FORGOTTEN_AFTER_MS) {
        removeCluster(checkpoint, cluster);
        this.#clusters.delete(cluster);
        continue;
      }
      if (one.changed) saveTracks(checkpoint, cluster, one.state);
      one.changed = false;
      const isDue = this.#closed || watched - one.pastSavedAt >= Math.min(SAVE_PAST_MS, this.#policy.steadyForMs / 4);
      if (isDue && one.state.indices.size + one.state.usual.size > 0) {
        savePast(checkpoint, cluster, one.state);
        one.pastSavedAt = watched;
      }
    }
    if (checkpoint.changes.length > before) checkpoint.putJson(HEAD.table, HEAD.key, this.#head);
  }

  #advance(whole: boolean): Moment {
    const time = this.#timeline.now();
    // A gateway that stood still has watched nothing meanwhile.
    const stepMs = Math.min(time - this.#evaluatedAt, 2 * this.#options.interval + 5 * SECOND);
    this.#evaluatedAt = time;
    this.#head.watched += stepMs;
    if (whole) this.#wholeAt = this.#head.watched;
    return { watched: this.#head.watched, stepMs, time, date: this.#timeline.dateOf(time), whole };
  }

  #watch(cluster: string): Watched {
    const { watched: now } = this.#head;
    const watched = this.#clusters.get(cluster) ?? {
      state: newClusterState(),
      listedAt: now,
      pastSavedAt: now,
      changed: false,
    };
    this.#clusters.set(cluster, watched);
    return watched;
  }

  #view(): { open: Incident[]; usual: UsualFailure[] } {
    const clusters = [...this.#clusters];
    return {
      open: clusters.flatMap(([cluster, { state }]) => openIncidents(cluster, state, this.#policy)),
      usual: clusters.flatMap(([cluster, { state }]) => usualOf(cluster, state, this.#head.watched, this.#policy)),
    };
  }

  #publish(view: { open: Incident[]; usual: UsualFailure[] }): void {
    this.#shown = view;
    for (const [key, gauge] of this.#gauges) {
      const hasRoom = gauge[1] > 0 || this.#gauges.size <= MOST_GAUGE_SERIES;
      if (hasRoom && this.#clusters.has(gauge[2])) gauge[1] = 0;
      else this.#gauges.delete(key);
    }
    for (const { cluster, cause, severity } of view.open) {
      const key = JSON.stringify([cluster, cause, severity]);
      this.#gauges.set(key, [{ cause, severity }, (this.#gauges.get(key)?.[1] ?? 0) + 1, cluster]);
    }
  }
}
