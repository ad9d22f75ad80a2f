// The rules for a bulk's items, which the sidecar's and the library's readers share.
import { failureOfBulkItem } from "./causes/classify.ts";
import type { ErrorContext } from "./causes/match.ts";
import { isFailure, type Operation, type Verdict } from "./outcome.ts";
import { wordOf } from "./text.ts";
import { unknownVerdict, verdictOfItem } from "./verdict.ts";

/** The verdict of one item of a bulk's reply. Undefined if a filter removed its status, result and error. */
export function verdictOfBulkItem(
  item: Readonly<Record<string, unknown>>,
  operation: Operation,
  onRead?: ErrorContext["onRead"],
): Verdict | undefined {
  const failed = item.error !== undefined && item.error !== null;
  const code = typeof item.status === "bigint" ? Number(item.status) : item.status;
  const status = typeof code === "number" && Number.isInteger(code) && code >= 100 && code <= 599 ? code : undefined;
  const result = wordOf(item.result);
  const failureStore = item.failure_store === "used";
  if (!failed && !failureStore && status === undefined && result === undefined) return undefined;
  const errorType = failed ? wordOf((item.error as { type?: unknown }).type) : undefined;
  // Only a delete may find nothing. Any other 404 is a failure whose error a filter removed.
  const lost = status === 404 && operation !== "delete";
  const verdict = verdictOfItem({ status, failed: failed || lost, errorType, result, failureStore });
  if (!isFailure(verdict.outcome)) return verdict;
  // A spread that adds a field is ten times slower.
  const failure = failureOfBulkItem(item, verdict.status, onRead);
  return { status: verdict.status, outcome: verdict.outcome, reason: verdict.reason, failure };
}

/** Whether a shard reported a failure. An unassigned replica reports none. */
export function hasShardFailures(holder: Readonly<Record<string, unknown>>): boolean {
  const failed = (holder._shards as { failed?: unknown } | null | undefined)?.failed;
  return (typeof failed === "number" || typeof failed === "bigint") && failed > 0;
}

/**
 * The verdict of an item whose outcome a filter removed. `errors` is the reply's field of that name, and `errorsShown`
 * says that the item would show its error if it had one.
 */
export function verdictOfFilteredItem(status: number, errors: unknown, errorsShown: boolean): Verdict {
  return errors === false || errorsShown
    ? { status, outcome: "success", reason: "filtered" }
    : unknownVerdict(status, "filtered");
}
