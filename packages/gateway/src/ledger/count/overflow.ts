import { type Attributes, METRICS, OTHER } from "@outturn/model";
import { Kind } from "../state/catalog.ts";

/** Takes the counts of a node that has too many metrics for each to have an overflow series. */
export const OVERFLOW_METRIC = "outturn.overflow";

const OVERFLOW: Attributes = { "otel.metric.overflow": true };
const CLOSED = ["category", "group", "operation", "outcome", "status"];

/** Whether an owner may have one more. Having fewer than are left, no owner takes over half of what it finds free. */
export function hasRoom(own: number, ownLimit: number, all: number, limit: number): boolean {
  return own < ownLimit && own < limit - all;
}

function folded(kind: Kind, open: readonly string[]): Kind {
  const kept = Object.entries(kind.attributes)
    .filter(([key]) => CLOSED.includes(key) || ["action", "index", "reason"].includes(key))
    .map(([key, value]) => [key, open.includes(key) ? OTHER : value]);
  return new Kind({ ...kind, attributes: Object.fromEntries(kept) }, kind.type);
}

/**
 * Where the counts of a series go when there is no room for it, the best place first. Each comes with the number of
 * overflow series below which a node may begin it.
 */
export function* foldsOf(kind: Kind): Iterable<[fold: Kind, allowance: number]> {
  if (kind.metric === METRICS.requests || kind.metric === METRICS.items) {
    yield [folded(kind, ["index", "reason"]), 1000];
    yield [folded(kind, ["action", "index", "reason"]), 2000];
  } else yield [new Kind({ ...kind, attributes: OVERFLOW }, kind.type), 1000];
  yield [new Kind({ cluster: kind.cluster, metric: OVERFLOW_METRIC, attributes: OVERFLOW }, "counter"), Infinity];
}
