// The outcome table of docs/metrics.md, as functions.
import { statusOfErrorType } from "./error-types.ts";
import { outcomeOfStatus, type Verdict } from "./outcome.ts";

export type PartialReason =
  | "item_failures"
  | "timed_out"
  | "shard_failures"
  | "cluster_failures"
  | "node_failures"
  | "task_failures"
  | "not_acknowledged";

interface Facts {
  /** It carried an error. Implied by `errorType`; needed only where the error has no type. */
  readonly failed?: boolean | undefined;
  readonly errorType?: string | undefined;
  /** The engine's `result`, such as `created`. */
  readonly result?: string | undefined;
  readonly timedOut?: boolean | undefined;
  readonly shardFailures?: boolean | undefined;
  /** Any other failure inside a 2xx. */
  readonly partial?: PartialReason | undefined;
}

/** What was seen of a reply. */
export interface RequestFacts extends Facts {
  readonly status: number;
  readonly itemFailures?: boolean | undefined;
}

/** What was seen of one item. `timedOut` and `shardFailures` are for searches: a write stands if a replica fails. */
export interface ItemFacts extends Facts {
  readonly status?: number | undefined;
  /** The `found` of a get, which has no status. */
  readonly found?: boolean | undefined;
  /** Elasticsearch's `failure_store` was `used`. */
  readonly failureStore?: boolean | undefined;
}

export const CLIENT_CLOSED: Verdict = { status: 499, outcome: "client_error", reason: "client_closed" };
export const UPSTREAM_UNREACHABLE: Verdict = { status: 502, outcome: "server_error", reason: "upstream_unreachable" };
export const UPSTREAM_RESET: Verdict = { status: 502, outcome: "server_error", reason: "upstream_reset" };

const NEVER_CONNECTED = /ECONNREFUSED|ENOTFOUND|EAI_AGAIN|EHOSTUNREACH|ENETUNREACH|no living connections/i;

/** What a connection error of the engines' official clients means. They give its cause only in the message. */
export function lossOf({
  name,
  message,
}: {
  name?: unknown;
  message?: unknown;
}): "upstream_unreachable" | "upstream_reset" | undefined {
  if (name === "NoLivingConnectionsError") return "upstream_unreachable";
  if (name !== "ConnectionError") return undefined;
  return NEVER_CONNECTED.test(String(message)) ? "upstream_unreachable" : "upstream_reset";
}

/** For a body that could not be read, or an item that a filter hid. `status` is the request's. */
export function unknownVerdict(status: number, reason: "unreadable" | "filtered"): Verdict {
  return { status, outcome: "unknown", reason };
}

function hasError(facts: Facts): boolean {
  return facts.failed === true || facts.errorType !== undefined;
}

function verdictOf(status: number, facts: Facts, itemFailures: boolean | undefined): Verdict {
  if (status === 404 && !hasError(facts)) return { status, outcome: "success", reason: "not_found" };
  if (status >= 400) return { status, outcome: outcomeOfStatus(status), reason: facts.errorType };
  if (itemFailures) return { status, outcome: "partial", reason: "item_failures" };
  if (facts.timedOut) return { status, outcome: "partial", reason: "timed_out" };
  if (facts.shardFailures) return { status, outcome: "partial", reason: "shard_failures" };
  if (facts.partial) return { status, outcome: "partial", reason: facts.partial };
  return { status, outcome: "success", reason: facts.result };
}

export function verdictOfRequest(facts: RequestFacts): Verdict {
  return verdictOf(facts.status, facts, facts.itemFailures);
}

function impliedStatus({ result, found }: ItemFacts): number {
  if (result === "created") return 201;
  return result === "not_found" || found === false ? 404 : 200;
}

export function verdictOfItem(facts: ItemFacts): Verdict {
  if (hasError(facts)) {
    const status = facts.status ?? statusOfErrorType(facts.errorType);
    // An error is never a success, whatever status came with it.
    const outcome = outcomeOfStatus(status < 400 ? statusOfErrorType(facts.errorType) : status);
    return { status, outcome, reason: facts.errorType };
  }
  const status = facts.status ?? impliedStatus(facts);
  if (facts.failureStore) return { status, outcome: "client_error", reason: "failure_store" };
  return verdictOf(status, facts, false);
}

/** Whether the sender was not known or not allowed. A 403 for a blocked index is no such refusal. */
export function refusesCredentials({ status, reason }: Verdict): boolean {
  return status === 401 || status === 407 || (status === 403 && (!reason || reason === "security_exception"));
}
