import { causeEntry, OTHER } from "@outturn/model";
import { type FailureCount, isWriteScope, type NodeTraffic } from "../observation.ts";
import type { Sign } from "./sign.ts";

/** One of these is a lost document, or a limit that will refuse the next request too. */
const OPENS_AT_ONCE: ReadonlySet<string> = new Set([
  "mapping_conflict",
  "unmapped_field",
  "field_limit",
  "malformed_document",
  "pipeline_failed",
  "index_blocked",
  "disk_full",
  "shard_limit",
]);
/** Any other failure may be one person's typing mistake, or one lost connection. It takes three. */
export const LEAST_FAILURES = 3;
/** A client's mistakes that come one by one take this many. */
export const LEAST_MISTAKES = 10;
/** On a busy node some people close a page while its search runs, and some connections close as a request sets out. */
const ALWAYS_A_FEW: ReadonlySet<string> = new Set(["client_left", "engine_unreachable"]);
const LEAST_SHARE = 0.05;

/** Whether the catalogue says nothing of a cause: it is `other`, or a service's own. */
export function isUnknownCause(cause: string): boolean {
  return cause === "other" || !causeEntry(cause);
}

/** A block refuses every write, unless the label stands for many indices of which only an old one is blocked. */
function refusesAllWrites({ cause, scope, index = OTHER }: FailureCount): boolean {
  return cause === "index_blocked" && isWriteScope(scope) && index !== OTHER && !index.includes("*");
}

function isMistake({ cause, outcome, scope }: FailureCount): boolean {
  return outcome === "client_error" && !OPENS_AT_ONCE.has(cause) && !isWriteScope(scope);
}

/** Tells the failures that are too rare to mean anything, among the like requests of their own node. */
function rareAmong(
  failures: readonly FailureCount[],
  byNode: readonly NodeTraffic[],
): (failure: FailureCount) => boolean {
  const keyOf = ({ cause, via, action }: FailureCount): string => `${cause} ${action} ${via}`;
  const failed = new Map<string, number>();
  for (const failure of failures) {
    if (ALWAYS_A_FEW.has(failure.cause)) failed.set(keyOf(failure), (failed.get(keyOf(failure)) ?? 0) + failure.count);
  }
  const attempts = new Map(failed.size > 0 ? byNode : []);
  return (failure) =>
    ALWAYS_A_FEW.has(failure.cause) &&
    (failed.get(keyOf(failure)) ?? 0) < LEAST_SHARE * (attempts.get(failure.via)?.[failure.action] ?? 0);
}

/** `hasManager` says that the cluster's nodes have a manager, whatever one reply said during an election. */
export function failureSigns(
  failures: readonly FailureCount[],
  byNode: readonly NodeTraffic[],
  hasManager: boolean,
): Sign[] {
  const isRare = rareAmong(failures, byNode);
  const isWeak = (failure: FailureCount): boolean =>
    failure.late === true || (failure.cause === "no_cluster_manager" && hasManager) || isRare(failure);
  const lostBulks = new Set<string>();
  const weightOf = (failure: FailureCount): number => {
    if (isWeak(failure)) return 0;
    if (ALWAYS_A_FEW.has(failure.cause) && failure.action.startsWith("item")) {
      // The items of one bulk that lost its connection are one event, however many indices they were for.
      const key = `${failure.cause} ${failure.atNode} ${failure.via}`;
      const isNew = !lostBulks.has(key);
      lostBulks.add(key);
      return isNew ? 1 / LEAST_FAILURES : 0;
    }
    return OPENS_AT_ONCE.has(failure.cause) ? failure.count : failure.count / LEAST_FAILURES;
  };
  return failures.map((failure) => ({
    cause: failure.cause,
    subject: failure.subject,
    atNode: failure.atNode,
    index: failure.index,
    client: failure.client,
    via: failure.via,
    count: failure.count,
    scope: failure.scope,
    weight: weightOf(failure),
    stray: isMistake(failure) ? "mistake" : "failure",
    critical: refusesAllWrites(failure),
    serverSide: failure.outcome !== "client_error",
  }));
}

export function opensAtOnce(cause: string): boolean {
  return OPENS_AT_ONCE.has(cause);
}
