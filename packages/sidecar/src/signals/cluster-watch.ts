import { type ClusterView, ClusterViewReader } from "@outturn/opensearch";
import type { Clock } from "@outturn/runtime";
import type { Probe } from "../probe.ts";

/** The pause after one look, before the next. */
const GAP_MS = { freshTrouble: 2000, unwell: 5000, standingTrouble: 10_000, calm: 30_000 };
/** Trouble is fresh for this long after it begins or the view changes, and is over this long after its last sign. */
const TROUBLE_MS = 30_000;
/** A node that is slow to answer is asked less: the pause is at least this many times the look, up to the calm one. */
const REST_FACTOR = 5;
const UNKNOWN: ClusterView = { redIndices: [] };

/** Keeps the node's view of its cluster, and decides when it is worth asking for. */
export class ClusterWatch {
  view = UNKNOWN;
  /** A look is under way. There is never more than one. */
  looking = false;
  readonly #reader: ClusterViewReader;
  readonly #clock: Clock;
  #lookedAtMs = Number.NEGATIVE_INFINITY;
  #restMs = 0;
  #troubleAtMs = Number.NEGATIVE_INFINITY;
  #freshAtMs = Number.NEGATIVE_INFINITY;
  #missedManager = false;
  /** Rises when the node is lost, so that a look from before that is not believed. */
  #losses = 0;

  constructor(probe: Probe, clock: Clock) {
    this.#reader = new ClusterViewReader(probe);
    this.#clock = clock;
  }

  noteTrouble(): void {
    const now = this.#clock.elapsed();
    if (now - this.#troubleAtMs >= TROUBLE_MS) this.#freshAtMs = now;
    this.#troubleAtMs = now;
  }

  /** The node is down or hung. Its view no longer holds, and is asked for as soon as it is back. */
  forget(): void {
    this.view = UNKNOWN;
    this.#losses++;
    this.#missedManager = false;
    this.#restMs = 0;
    this.#troubleAtMs = this.#clock.elapsed();
    this.#freshAtMs = this.#troubleAtMs;
  }

  /** Never rejects. */
  async lookIfDue(): Promise<void> {
    const began = this.#clock.elapsed();
    if (this.looking || began - this.#lookedAtMs < Math.max(this.#gapMs(began), this.#restMs)) return;
    const losses = this.#losses;
    this.looking = true;
    const seen = await this.#reader.read(began).catch(() => undefined);
    this.looking = false;
    this.#lookedAtMs = this.#clock.elapsed();
    if (losses !== this.#losses) return;
    const restMs = Math.min(REST_FACTOR * (this.#lookedAtMs - began), GAP_MS.calm);
    this.#restMs = seen ? restMs : Math.max(restMs, GAP_MS.standingTrouble);
    this.#take(seen ?? UNKNOWN);
  }

  #take(seen: ClusterView): void {
    const firstMiss = seen.hasManager === false && !this.#missedManager;
    this.#missedManager = seen.hasManager === false;
    // An election takes a moment, so the manager is missing only when the next look agrees.
    const view = firstMiss ? { ...this.view, hasManager: undefined, manager: undefined } : seen;
    if (firstMiss || view.colour !== this.view.colour) this.#freshAtMs = this.#lookedAtMs;
    this.view = view;
  }

  #gapMs(now: number): number {
    const unwell = this.#missedManager || this.view.colour === "red";
    if (!unwell && now - this.#troubleAtMs >= TROUBLE_MS) return GAP_MS.calm;
    if (now - this.#freshAtMs < TROUBLE_MS) return GAP_MS.freshTrouble;
    return unwell ? GAP_MS.unwell : GAP_MS.standingTrouble;
  }
}
