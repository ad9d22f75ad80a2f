// Reports through an application's own MeterProvider, by the API alone, so that any SDK version works.
import type { MeterProvider, ObservableResult } from "@opentelemetry/api";
import type { Attributes } from "@outturn/model";
import { type Instrument, SCOPE } from "../instrument.ts";
import { DURATION, DURATION_BOUNDS } from "../record/durations.ts";
import type { Recorder } from "../record/recorder.ts";
import type { Troubles } from "../troubles.ts";

// The SDK merges all past 2,000 attribute sets of an instrument into one point with no outcome. The limit is for each
// meter, so a metric with more series goes on under a second scope, and a third.
const SERIES_IN_A_SCOPE = 1999;

/**
 * Gives each series a permanent number, which decides its scope. A series that changed scope would be counted in both.
 */
function numbering(): (attributes: Attributes) => number {
  const byIdentity = new WeakMap<Attributes, number>();
  const byContent = new Map<string, number>();
  return (attributes) => {
    let number = byIdentity.get(attributes);
    if (number !== undefined) return number;
    const key = JSON.stringify(attributes);
    number = byContent.get(key) ?? byContent.size;
    if (number < 100_000) byContent.set(key, number);
    if (Object.isFrozen(attributes)) byIdentity.set(attributes, number);
    return number;
  };
}

/** Returns a function that ends the reporting. */
export function observeThrough(provider: MeterProvider, instrument: Instrument, troubles: Troubles): () => void {
  const { name, description, unit = "", mostSeries = SERIES_IN_A_SCOPE } = instrument;
  const numberOf = numbering();
  // Create every scope's instrument now: one created during the final collection would never be read.
  const scopes = Math.ceil(Math.min(mostSeries, 100_000) / SERIES_IN_A_SCOPE);
  const stops = Array.from({ length: scopes }, (_, scope) => {
    const meter = provider.getMeter(scope === 0 ? SCOPE : `${SCOPE}/${scope + 1}`);
    const observable =
      instrument.kind === "counter"
        ? meter.createObservableCounter(name, { description, unit })
        : meter.createObservableGauge(name, { description, unit });
    const callback = (result: ObservableResult): void =>
      troubles.guard(`Reading ${name}`, () =>
        instrument.read((value, attributes = {}) => {
          const home = Math.min(Math.floor(numberOf(attributes) / SERIES_IN_A_SCOPE), scopes - 1);
          if (home === scope && Number.isFinite(value)) result.observe(value, attributes);
        }),
      );
    observable.addCallback(callback);
    return () => observable.removeCallback(callback);
  });
  return () => {
    for (const stop of stops) stop();
  };
}

export function recordDurationsThrough(provider: MeterProvider, recorder: Recorder, troubles: Troubles): void {
  const { name, ...described } = DURATION;
  const advice = { explicitBucketBoundaries: [...DURATION_BOUNDS] };
  const histogram = provider.getMeter(SCOPE).createHistogram(name, { ...described, advice });
  recorder.onDuration = (seconds, attributes) =>
    troubles.guard("Recording a duration", () => histogram.record(seconds, attributes));
}

/** The API has no flush, but every SDK has. */
export async function flushProvider(provider: MeterProvider & { forceFlush?(): Promise<void> }): Promise<void> {
  await provider.forceFlush?.();
}
