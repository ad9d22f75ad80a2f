// The rules for a bulk's items, which the sidecar's and the library's readers share.
import type { Operation, Verdict } from "./outcome.ts";
import { unknownVerdict, verdictOfItem } from "./verdict.ts";

/** An error's type or a result. Whatever does not look like one may be free text, which is never a reason. */
export function wordOf(value: unknown): string | undefined {
  return typeof value === "string" && /^[\w.$]{1,100}$/.test(value) ? value : undefined;
}

/** The verdict of one item of a bulk's reply. Undefined if a filter removed its status, result and error. */
export function verdictOfBulkItem(item: Readonly<Record<string, unknown>>, operation: Operation): Verdict | undefined {
  const failed = item.error !== undefined && item.error !== null;
  const code = typeof item.status === "bigint" ? Number(item.status) : item.status;
  const status = typeof code === "number" && Number.isInteger(code) && code >= 100 && code <= 599 ? code : undefined;
  const result = wordOf(item.result);
  const failureStore = item.failure_store === "used";
  if (!failed && !failureStore && status === undefined && result === undefined) return undefined;
  const errorType = failed ? wordOf((item.error as { type?: unknown }).type) : undefined;
  // Only a delete may find nothing. Any other 404 is a failure whose error a filter removed.
  const lost = status === 404 && operation !== "delete";
  return verdictOfItem({ status, failed: failed || lost, errorType, result, failureStore });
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
