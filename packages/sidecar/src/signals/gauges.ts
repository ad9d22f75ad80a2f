import type { Instrument } from "@outturn/instrumentation";
import { type IndexGroup, indexLabeller, METRICS } from "@outturn/model";
import type { ClusterView } from "@outturn/opensearch";
import type { Clock } from "@outturn/runtime";
import { LabelGauge } from "./label-gauge.ts";
import type { EngineState } from "./liveness.ts";

const NOT_KNOWN = -1;
const STATUS = { green: 0, yellow: 1, red: 2 };

/** What the sidecar has found out about its node and the cluster, as metrics. */
export class EngineGauges {
  readonly #clock: Clock;
  readonly #labelOf: (index: string) => string;
  readonly #redIndices = new LabelGauge();
  readonly #managers = new LabelGauge();
  #state: EngineState = "up";
  #view: ClusterView = { redIndices: [] };

  constructor(groups: readonly IndexGroup[], clock: Clock) {
    this.#labelOf = indexLabeller(groups);
    this.#clock = clock;
  }

  /** Returns whether any gauge changed. */
  show(state: EngineState, view: ClusterView): boolean {
    if (state === this.#state && view === this.#view) return false;
    const before = this.#readings();
    this.#state = state;
    this.#view = view;
    this.#redIndices.set(view.redIndices.map(this.#labelOf), this.#clock.elapsed());
    this.#managers.set(view.manager ? [view.manager] : [], this.#clock.elapsed());
    return this.#readings() !== before;
  }

  get instruments(): Instrument[] {
    const single = (name: string, description: string, value: () => number): Instrument => ({
      name,
      description,
      kind: "gauge",
      read: (report) => report(value()),
    });
    const labelled = (name: string, description: string, attribute: string, gauge: LabelGauge): Instrument => ({
      name,
      description,
      kind: "gauge",
      read: (report): void => {
        for (const [label, value] of gauge.series(this.#clock.elapsed())) report(value, { [attribute]: label });
      },
    });
    return [
      single(METRICS.engineDown, "1 while the node refuses or drops connections", () => Number(this.#state === "down")),
      single(METRICS.engineHung, "1 while the node answers nothing", () => Number(this.#state === "hung")),
      single(METRICS.clusterStatus, "0 green, 1 yellow, 2 red, -1 not known", () =>
        this.#view.colour ? STATUS[this.#view.colour] : NOT_KNOWN,
      ),
      single(METRICS.hasManager, "1 if the node has a cluster manager, 0 if not, -1 not known", () =>
        Number(this.#view.hasManager ?? NOT_KNOWN),
      ),
      labelled(METRICS.redIndex, "1 while an index with this label is red", "index", this.#redIndices),
      labelled(METRICS.manager, "1 for the cluster manager", "manager", this.#managers),
    ];
  }

  #readings(): string {
    const readings: unknown[] = [];
    for (const { name, read } of this.instruments) read((...reading) => readings.push(name, reading));
    return JSON.stringify(readings);
  }
}
