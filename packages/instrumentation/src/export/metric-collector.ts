// Builds exports straight from the cells. Going through the SDK's instruments would cut each at 2,000 attribute
// sets, give every first point a start equal to its time, and repeat gauges that no longer exist.
import { randomInt } from "node:crypto";
import { type HrTime, ValueType } from "@opentelemetry/api";
import { type Resource, resourceFromAttributes } from "@opentelemetry/resources";
import {
  AggregationTemporality,
  type DataPoint,
  DataPointType,
  type MetricData,
  type ResourceMetrics,
} from "@opentelemetry/sdk-metrics";
import { type Attributes, messageOf } from "@outturn/model";
import { nextWallTime, wallTime } from "../clock.ts";
import { type Instrument, SCOPE } from "../instrument.ts";
import { DURATION, DURATION_BOUNDS } from "../record/durations.ts";
import type { Recorder } from "../record/recorder.ts";
import type { Troubles } from "../troubles.ts";
import type { KeptMetric, StreamOrigin, VisitSeries } from "./keeper.ts";

export const aggregationTemporality = AggregationTemporality.CUMULATIVE;
export const valueType = ValueType.DOUBLE;

export function hrTime(milliseconds: number, nanoseconds = 0): HrTime {
  const whole = Math.floor(milliseconds);
  return [Math.floor(whole / 1000), (whole % 1000) * 1e6 + nanoseconds];
}

/**
 * The start time is a millisecond early, since a receiver may treat a point whose start equals its time as a baseline
 * and not count it.
 */
export function startTimeOf(since: number, nanoseconds: number): HrTime {
  return hrTime(since - 1, nanoseconds);
}

const NO_ATTRIBUTES: Attributes = Object.freeze({});
const KEPT_DURATION: KeptMetric = { ...DURATION, bounds: DURATION_BOUNDS };

/** Everything that one process reports, read on demand as cumulative values. */
export class MetricCollector {
  readonly origin: StreamOrigin;
  readonly #recorder: Recorder;
  readonly #resource: Resource;
  readonly #troubles: Troubles;
  readonly #registeredAt = new Map<Instrument, number>();

  constructor(recorder: Recorder, resource: Attributes, troubles: Troubles) {
    // Worker threads share a process id. A receiver tells their streams apart by start time, so make those differ.
    this.origin = { resource, startNanoseconds: randomInt(1e6) };
    this.#recorder = recorder;
    this.#resource = resourceFromAttributes(resource);
    this.#troubles = troubles;
  }

  add(instrument: Instrument): void {
    this.#registeredAt.set(instrument, wallTime());
  }

  remove(instrument: Instrument): void {
    this.#registeredAt.delete(instrument);
  }

  collect(): ResourceMetrics {
    const now = nextWallTime();
    const metrics = [...this.#registeredAt].map(([instrument, since]) => this.#read(instrument, since, now));
    metrics.push(this.#durations(now));
    return {
      resource: this.#resource,
      scopeMetrics: [{ scope: { name: SCOPE }, metrics: metrics.filter((metric) => metric.dataPoints.length > 0) }],
    };
  }

  /** Visits the series of the counters and the histogram, with the same `since` that an export would start them at. */
  readTotals(visit: VisitSeries): void {
    for (const [instrument, registeredAt] of this.#registeredAt) {
      if (instrument.kind !== "counter") continue;
      try {
        instrument.read((value, attributes = NO_ATTRIBUTES, since = registeredAt) =>
          visit(instrument, attributes, since, value),
        );
      } catch {
        // The next collection logs it.
      }
    }
    for (const { attributes, since, counts, sum } of this.#recorder.durations())
      visit(KEPT_DURATION, attributes, since, [sum, ...counts]);
  }

  #start(since: number): HrTime {
    return startTimeOf(since, this.origin.startNanoseconds);
  }

  #read(instrument: Instrument, registeredAt: number, now: number): MetricData {
    const { name, description, unit = "" } = instrument;
    const endTime = hrTime(now);
    const dataPoints: DataPoint<number>[] = [];
    try {
      instrument.read((value, attributes = {}, since = registeredAt) => {
        if (Number.isFinite(value)) dataPoints.push({ value, attributes, startTime: this.#start(since), endTime });
      });
      this.#troubles.ended(name, `${name} can be read again.`);
    } catch (error) {
      this.#troubles.began(name, `${name} cannot be read: ${messageOf(error)}`);
    }
    const metric = { descriptor: { name, description, unit, valueType }, aggregationTemporality, dataPoints };
    return instrument.kind === "counter"
      ? { ...metric, dataPointType: DataPointType.SUM, isMonotonic: true }
      : { ...metric, dataPointType: DataPointType.GAUGE };
  }

  #durations(now: number): MetricData {
    return {
      descriptor: { ...DURATION, valueType },
      aggregationTemporality,
      dataPointType: DataPointType.HISTOGRAM,
      dataPoints: Array.from(this.#recorder.durations(), ({ attributes, since, counts, sum }) => ({
        attributes,
        startTime: this.#start(since),
        endTime: hrTime(now),
        value: {
          buckets: { boundaries: [...DURATION_BOUNDS], counts: [...counts] },
          count: counts.reduce((total, count) => total + count, 0),
          sum,
        },
      })),
    };
  }
}
