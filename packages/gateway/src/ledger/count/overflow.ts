import { type Attributes, METRICS, OTHER } from "@outturn/model";
import type { SeriesDescriptor } from "../state/descriptor.ts";

/** Takes the counts of a node that has too many metrics for each to have an overflow series. */
export const OVERFLOW_METRIC = "outturn.overflow";

const OVERFLOW: Attributes = { "otel.metric.overflow": true };
const CLOSED = ["category", "cause", "group", "level", "operation", "outcome", "status"];
const INDEX_METRICS: readonly string[] = [METRICS.indexRequests, METRICS.indexTime];

/** Whether a node or source may have one more entry. It must hold fewer than are free, so it never takes them all. */
export function hasRoom(own: number, ownLimit: number, all: number, limit: number): boolean {
  return own < ownLimit && own < limit - all;
}

function folded(descriptor: SeriesDescriptor, open: readonly string[]): SeriesDescriptor {
  const kept = Object.entries(descriptor.attributes)
    .filter(([key]) => CLOSED.includes(key) || open.includes(key) || key === "action")
    .map(([key, value]) => [key, open.includes(key) ? OTHER : value]);
  return { ...descriptor, attributes: Object.fromEntries(kept) };
}

/**
 * The overflow series for a series that has no room, the most detailed first. A node may start one only while it has
 * fewer overflow series than the `allowance`.
 */
export function* foldsOf(descriptor: SeriesDescriptor): Iterable<[fold: SeriesDescriptor, allowance: number]> {
  if (descriptor.metric === METRICS.requests || descriptor.metric === METRICS.items) {
    yield [folded(descriptor, ["index", "reason"]), 1000];
    yield [folded(descriptor, ["action", "index", "reason"]), 2000];
  } else if (descriptor.metric === METRICS.failures) {
    yield [folded(descriptor, ["action", "index", "subject", "at_node", "client"]), 1000];
  } else if (INDEX_METRICS.includes(descriptor.metric)) yield [folded(descriptor, ["index"]), 1000];
  else yield [{ ...descriptor, attributes: OVERFLOW }, 1000];
  yield [{ cluster: descriptor.cluster, metric: OVERFLOW_METRIC, type: "counter", attributes: OVERFLOW }, Infinity];
}
