// Failures that are no incident until their share stays far above its own past.
import { causeEntry, MOST_INCIDENT_NAMES, OTHER, type UsualFailure } from "@outturn/model";
import { DAY } from "../../time/units.ts";
import type { FailureCount } from "../observation.ts";
import type { IndexPast } from "./indices.ts";
import { decay, type Moment, type Policy, percent, type Sign } from "./sign.ts";
import { follow, newPast, type Past, type SurgeRule } from "./surge.ts";

const MOST_KINDS = 5000;

/** One usual cause in one scope. Its keys are part of the store format. */
export interface UsualKind {
  readonly cause: string;
  readonly scope: string;
  readonly index: string | undefined;
  readonly share: Past;
  lastAt: number;
  /** The failures of late, and the time in which they came. */
  count: number;
  spanMs: number;
}

export interface UsualState {
  readonly usual: Map<string, UsualKind>;
  readonly indices: ReadonlyMap<string, IndexPast>;
}

/** A service's 4xx with no reason, a path that it does not serve, and an index that each starting client creates. */
const EVERYDAY_REFUSALS: ReadonlySet<string | undefined> = new Set([
  undefined,
  "no_route",
  "resource_already_exists_exception",
]);

function isEverydayRefusal({ cause, subject, outcome, action }: FailureCount): boolean {
  return (
    cause === "other" && outcome === "client_error" && action.startsWith("request") && EVERYDAY_REFUSALS.has(subject)
  );
}

export function isUsual(failure: FailureCount, policy: Policy): boolean {
  return causeEntry(failure.cause)?.usual === true || isEverydayRefusal(failure) || policy.isIgnored(failure);
}

/** A burst is ordinary, as when a shipper sends again what it was not sure of. So a jump must last. */
function ruleOf({ steadyForMs, closeAfterMs }: Policy): SurgeRule {
  return {
    leastAgeMs: steadyForMs / 4,
    leastWeight: 0,
    lastsMs: steadyForMs / 8,
    lullMs: closeAfterMs,
    limitOf: (past) => Math.max(past + 0.2, Math.min(5 * past, (past + 2) / 3)),
  };
}

function kindOf(state: UsualState, { cause, scope, index }: FailureCount, { watched }: Moment): UsualKind {
  const isFull = state.usual.size >= MOST_KINDS && !state.usual.has(`${cause} ${scope}`);
  const [where, label] = isFull ? [OTHER, OTHER] : [scope, index];
  let kind = state.usual.get(`${cause} ${where}`);
  if (!kind) {
    // An index that has been used without this failure has a past too, in which the share was zero.
    const share = newPast(state.indices.get(label ?? "")?.born ?? watched);
    kind = { cause, scope: where, index: label, share, lastAt: watched, count: 0, spanMs: 0 };
    state.usual.set(`${cause} ${where}`, kind);
  }
  return kind;
}

/** Takes an interval's usual failures, and gives a sign for each of those that have jumped. */
export function usualSigns(
  state: UsualState,
  failures: readonly FailureCount[],
  attempts: ReadonlyMap<string, number>,
  faults: { readonly isSick: boolean; readonly failures: readonly FailureCount[] },
  moment: Moment,
  policy: Policy,
): Sign[] {
  const byKind = new Map<UsualKind, FailureCount[]>();
  for (const failure of failures) {
    const kind = kindOf(state, failure, moment);
    const alike = byKind.get(kind);
    if (alike) alike.push(failure);
    else byKind.set(kind, [failure]);
  }
  const refused = new Map<string, number>();
  for (const { scope, count } of faults.failures) refused.set(scope, (refused.get(scope) ?? 0) + count);
  const rule = ruleOf(policy);
  const kept = decay(moment.stepMs, policy.closeAfterMs / 3);
  const signs: Sign[] = [];
  for (const [key, kind] of state.usual) {
    const own = byKind.get(kind) ?? [];
    const failed = own.reduce((sum, { count }) => sum + count, 0);
    if (failed > 0) kind.lastAt = moment.watched;
    else if (moment.watched - kind.lastAt > 2 * DAY) state.usual.delete(key);
    kind.count = kind.count * kept + own.reduce((sum, { count, late }) => (late ? sum : sum + count), 0);
    kind.spanMs = kind.spanMs * kept + moment.stepMs;
    const weight = attempts.get(kind.scope) ?? 0;
    // A write that a fault refuses cannot conflict. Were that learnt, the repair would look like a jump.
    const tainted = kind.share.weight > 0 && (faults.isSick || (refused.get(kind.scope) ?? 0) >= weight / 2);
    const found = weight > 0 && follow(kind.share, { sum: Math.min(failed, weight), weight, tainted }, rule, moment);
    if (!found) continue;
    const detail = `${percent(found.level)} fail, against ${percent(found.past)} before`;
    for (const failure of own) signs.push({ ...failure, weight: 1, ageMs: found.ageMs, detail });
  }
  return signs;
}

/** One line for each usual cause that goes on, the most frequent first. */
export function usualOf(cluster: string, state: UsualState, watched: number, policy: Policy): UsualFailure[] {
  const rateOf = ({ count, spanMs }: UsualKind): number => (spanMs > 0 ? (count * 1000) / spanMs : 0);
  const kinds = [...state.usual.values()]
    .filter(({ lastAt, count, share }) => watched - lastAt < policy.closeAfterMs && count > 0 && !share.surge?.lasted)
    .sort((a, b) => rateOf(b) - rateOf(a));
  return Array.from(new Set(kinds.map(({ cause }) => cause)), (cause) => {
    const own = kinds.filter((kind) => kind.cause === cause);
    const indices = [...new Set(own.flatMap(({ index }) => index ?? []))].slice(0, MOST_INCIDENT_NAMES);
    const perSecond = own.reduce((sum, kind) => sum + rateOf(kind), 0);
    return { cluster, cause, indices, per_second: Number(perSecond.toPrecision(3)) };
  }).sort((a, b) => b.per_second - a.per_second);
}
