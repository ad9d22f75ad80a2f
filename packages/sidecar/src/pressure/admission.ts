import { environmentNames, IndexingPressure, type Instrument } from "@outturn/instrumentation";
import type { Log } from "@outturn/model";
import { EnginePressure, Layouts } from "@outturn/opensearch";
import type { Probe } from "../probe.ts";
import type { Admit } from "../relay/admission-permit.ts";
import type { PressureSettings, SidecarSettings } from "../settings.ts";
import { watchEngine, withEngineStats } from "./engine-stats.ts";
import { PauseQueue } from "./pause-queue.ts";
import { type AdmissionState, WritePermit } from "./write-permit.ts";

export interface AdmissionOptions {
  readonly settings: SidecarSettings;
  readonly probe: Probe;
  readonly log: Log;
  readonly closing: AbortSignal;
}

/**
 * Admission control: accounts for the writes in flight, and admits, pauses or refuses each. In mode `off` it reads no
 * body, sends no probe and reports no metric.
 */
export class Admission {
  readonly instruments: readonly Instrument[];
  readonly #options: AdmissionOptions;
  readonly #state: AdmissionState;
  readonly #engine: EnginePressure;
  #settings: PressureSettings;
  #watching: AbortController | undefined;
  #everOn = false;

  constructor(options: AdmissionOptions) {
    const { settings, probe, log, closing } = options;
    this.#options = options;
    this.#settings = settings.pressure;
    this.#engine = new EnginePressure(probe);
    this.#state = {
      pressure: new IndexingPressure({}, { log }),
      pauses: new PauseQueue({
        movingBytes: () => this.#movingBytes(),
        watermarkBytes: () => this.#watermarkBytes,
        maxPauseMs: () => this.#settings.maxPause,
      }),
      layouts: new Layouts({ ask: probe, ttl: () => this.#settings.layoutTtl, log }),
      inflatedLimit: settings.scan.inflatedLimit,
    };
    this.instruments = this.#allInstruments().map((instrument) => ({
      ...instrument,
      read: (report) => {
        if (this.#everOn) instrument.read(report);
      },
    }));
    closing.addEventListener("abort", () => this.#watching?.abort());
    this.configure(settings.pressure);
  }

  readonly admit: Admit = (head, route, wake) => {
    if (this.#settings.mode === "off" || head.ambiguous) return undefined;
    const writes = route.reads === "bulk" || route.reads === "write";
    return writes ? new WritePermit(head, route, this.#state, wake) : undefined;
  };

  /** Applies new settings. Writes in flight stay accounted. */
  configure(settings: PressureSettings): void {
    const { lowWatermark: _watermark, maxPause: _pause, layoutTtl: _ttl, ...limits } = settings;
    this.#state.pressure.configure(limits);
    this.#settings = settings;
    this.#everOn ||= settings.mode !== "off";
    this.#state.pauses.resumeWaiting();
    this.#watchEngine(settings.mode !== "off");
  }

  get #watermarkBytes(): number {
    const { mode, limit, lowWatermark } = this.#settings;
    return mode === "enforce" ? limit * lowWatermark : Number.POSITIVE_INFINITY;
  }

  /**
   * The bytes in flight, less those of stalled shards. Pausing writes to wait for a stalled shard would only slow the
   * healthy ones.
   */
  #movingBytes(): number {
    const { pressure } = this.#state;
    if (pressure.bytes <= this.#watermarkBytes) return pressure.bytes;
    return pressure.bytes - pressure.stalledBytes(Math.min(this.#settings.maxPause, this.#settings.successTimeout));
  }

  #watchEngine(wanted: boolean): void {
    const { settings, log, closing } = this.#options;
    if (!wanted) {
      this.#watching?.abort();
      this.#watching = undefined;
    } else if (this.#watching === undefined && settings.engine && !closing.aborted) {
      this.#watching = new AbortController();
      const intervalMs = settings.interval ?? environmentNames().interval ?? 5000;
      void watchEngine(this.#engine, intervalMs, log, this.#watching.signal).then(() => this.#engine.expire());
    }
  }

  #allInstruments(): Instrument[] {
    const { pressure, pauses } = this.#state;
    return [
      ...pressure.instruments.map((instrument) => withEngineStats(instrument, this.#engine)),
      ...this.#engine.instruments,
      {
        name: "outturn.pressure.paused",
        kind: "gauge",
        description: "Writes that are paused now",
        read: (report) => report(pauses.size),
      },
      {
        name: "outturn.pressure.pauses",
        kind: "counter",
        unit: "{operation}",
        description: "Writes that were paused",
        read: (report) => report(pauses.total),
      },
    ];
  }
}
