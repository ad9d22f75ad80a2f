import type { IndexTraffic } from "../observation.ts";
import type { Moment, Policy, Sign } from "./sign.ts";
import { follow, newPast, type Past, type SurgeRule } from "./surge.ts";

const FACTOR = 5;
/** Nobody is called for less than this, in seconds for each request. */
const LEAST_RISE_OF_SEARCH = 0.1;
const LEAST_TIME_OF_WRITE = 0.5;

/** Its keys are part of the store format. */
export interface Latencies {
  searches?: Past;
  /** By the document, so that a batch job's large bulks are not slow for their size alone. */
  writes?: Past;
}

function ruleOf({ closeAfterMs }: Policy, leastRise: number): SurgeRule {
  return {
    leastAgeMs: (closeAfterMs * 2) / 3,
    leastWeight: 5,
    lastsMs: closeAfterMs / 3,
    lullMs: closeAfterMs / 4,
    limitOf: (past) => Math.max(FACTOR * past, past + leastRise),
  };
}

function shown(seconds: number): string {
  const [figure, unit] = seconds >= 1 ? [seconds, "s"] : [seconds * 1000, "ms"];
  return `${Number(figure.toPrecision(2))} ${unit}`;
}

/** `tainted` says that the cluster has a grave fault, so that its present latencies are not learnt as normal. */
export function slowSigns(
  latencies: Latencies,
  { index, items, writes, writeSeconds, searches, searchSeconds }: IndexTraffic,
  tainted: boolean,
  moment: Moment,
  policy: Policy,
): Sign[] {
  const harmless = writeSeconds < LEAST_TIME_OF_WRITE * writes;
  const kinds = [
    ["searches", "search", { sum: searchSeconds, weight: searches, tainted }, LEAST_RISE_OF_SEARCH],
    ["writes", "document", { sum: writeSeconds, weight: writes > 0 ? items : 0, tainted, harmless }, 0],
  ] as const;
  return kinds.flatMap(([subject, unit, sample, leastRise]) => {
    if (sample.weight === 0) return [];
    latencies[subject] ??= newPast(moment.watched);
    const found = follow(latencies[subject], sample, ruleOf(policy, leastRise), moment);
    if (!found) return [];
    const detail = `${shown(found.level)} for each ${unit}, against ${shown(found.past)} before`;
    return { cause: "slow", subject, index, weight: 1, ageMs: found.ageMs, detail };
  });
}
