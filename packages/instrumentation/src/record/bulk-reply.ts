import {
  type Failure,
  type Fields,
  failureOfReplicas,
  fieldsOf,
  hasShardFailures,
  type Operation,
  type Verdict,
  verdictOfBulkItem,
  verdictOfFilteredItem,
} from "@outturn/model";

const WRITES: readonly Operation[] = ["index", "create", "update", "delete"];

function indexOf(item: Fields): string | undefined {
  const index = item._index ?? fieldsOf(item.error)?.index;
  return typeof index === "string" ? index : undefined;
}

/** Visits the items of a parsed bulk reply, or of a client's response with one as its `body`. */
export function readBulkReply(
  reply: unknown,
  visit: (operation: Operation, index: string | undefined, verdict: Verdict) => void,
): {
  /** Why the reply does not say whether every item succeeded. */
  readonly unknown: "unreadable" | "filtered" | undefined;
  readonly errors: boolean;
  readonly shardFailures: boolean;
  /** Why an item did not reach a replica. */
  readonly failure: Failure | undefined;
} {
  const body = fieldsOf(fieldsOf(reply)?.body) ?? fieldsOf(reply);
  const errors = body?.errors;
  const listed = Array.isArray(body?.items) ? body.items : undefined;
  // A `filter_path` may remove `items` and keep only `errors`.
  let unknown: "unreadable" | "filtered" | undefined = listed || typeof errors === "boolean" ? undefined : "unreadable";
  let unreplicated: Fields | undefined;
  const withErrors = new Set<Operation>();
  const filtered: [Operation, Fields][] = [];
  for (const entry of listed ?? []) {
    const operation = WRITES.find((write) => fieldsOf(fieldsOf(entry)?.[write]));
    if (operation === undefined) {
      unknown = "unreadable";
      continue;
    }
    const item: Fields = entry[operation];
    const verdict = verdictOfBulkItem(item, operation);
    if (hasShardFailures(item)) unreplicated ??= item;
    if (fieldsOf(item.error)?.type) withErrors.add(operation);
    if (verdict) visit(operation, indexOf(item), verdict);
    else filtered.push([operation, item]);
  }
  for (const [operation, item] of filtered) {
    const verdict = verdictOfFilteredItem(200, errors, withErrors.has(operation));
    if (verdict.outcome === "unknown") unknown ??= "filtered";
    visit(operation, indexOf(item), verdict);
  }
  const failure = unreplicated && failureOfReplicas(unreplicated);
  return { unknown, errors: errors === true, shardFailures: unreplicated !== undefined, failure };
}
