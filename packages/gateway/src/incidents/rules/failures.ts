import { causeEntry, OTHER } from "@outturn/model";
import { type FailureCount, isWriteScope } from "../observation.ts";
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
/** People close pages while their searches run, so on a busy cluster a few clients always leave. */
const LEAST_SHARE_THAT_LEFT = 0.05;

/** Whether nothing is known of why the server failed. */
export function isUnexplained({ cause, atNode, outcome }: FailureCount): boolean {
  return (cause === "other" || !causeEntry(cause)) && atNode === undefined && isServerSide(outcome);
}

function isServerSide(outcome: string): boolean {
  return outcome === "server_error" || outcome === "rejected";
}

/** A block refuses every write, unless the label stands for many indices of which only an old one is blocked. */
function refusesAllWrites({ cause, scope, index = OTHER }: FailureCount): boolean {
  return cause === "index_blocked" && isWriteScope(scope) && index !== OTHER && !index.includes("*");
}

/** `hasManager` says that the cluster's nodes have a manager, whatever one reply said during an election. */
export function failureSigns(
  failures: readonly FailureCount[],
  attempts: ReadonlyMap<string, number>,
  hasManager: boolean,
): Sign[] {
  const left = new Map<string, number>();
  for (const { cause, scope, count } of failures) {
    if (cause === "client_left") left.set(scope, (left.get(scope) ?? 0) + count);
  }
  const isWeak = ({ cause, scope, late }: FailureCount): boolean =>
    late === true ||
    (cause === "no_cluster_manager" && hasManager) ||
    (cause === "client_left" && (left.get(scope) ?? 0) < LEAST_SHARE_THAT_LEFT * (attempts.get(scope) ?? 0));
  const weightOf = (failure: FailureCount): number => {
    if (isWeak(failure)) return 0;
    // The items of one bulk that lost its connection are one event.
    if (failure.cause === "engine_unreachable" && failure.action.startsWith("item")) return 1 / LEAST_FAILURES;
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
    critical: refusesAllWrites(failure),
    serverSide: failure.outcome !== "client_error",
  }));
}

export function opensAtOnce(cause: string): boolean {
  return OPENS_AT_ONCE.has(cause);
}
