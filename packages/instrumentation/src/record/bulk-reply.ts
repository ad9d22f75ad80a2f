import { type Operation, unknownVerdict, type Verdict, verdictOfItem } from "@outturn/model";

const WRITES: readonly Operation[] = ["index", "create", "update", "delete"];

function fieldsOf(value: unknown): Readonly<Record<string, unknown>> | undefined {
  return typeof value === "object" && value !== null ? (value as Record<string, unknown>) : undefined;
}

function textOf(value: unknown): string | undefined {
  return typeof value === "string" ? value : undefined;
}

/** Visits the items of a parsed bulk reply, or of a client's response with one as its `body`. */
export function readBulkReply(
  reply: unknown,
  visit: (operation: Operation, index: string | undefined, verdict: Verdict) => void,
): { readonly readable: boolean; readonly errors: boolean } {
  const body = fieldsOf(fieldsOf(reply)?.body) ?? fieldsOf(reply);
  const errors = body?.errors === true;
  // A `filter_path` may remove `items` and keep only `errors`.
  if (!Array.isArray(body?.items)) return { readable: typeof body?.errors === "boolean", errors };
  let readable = true;
  for (const entry of body.items) {
    const operation = WRITES.find((write) => fieldsOf(fieldsOf(entry)?.[write]));
    if (operation === undefined) {
      readable = false;
      continue;
    }
    const item = entry[operation];
    const failed = item.error !== undefined && item.error !== null;
    const status = typeof item.status === "number" ? item.status : undefined;
    const result = textOf(item.result);
    const failureStore = item.failure_store === "used";
    const errorType = textOf(fieldsOf(item.error)?.type);
    const told = failed || failureStore || status !== undefined || result !== undefined;
    const verdict = told
      ? verdictOfItem({ status, failed, errorType, result, failureStore })
      : unknownVerdict(200, "filtered");
    readable &&= told || typeof body.errors === "boolean";
    visit(operation, textOf(item._index), verdict);
  }
  return { readable, errors };
}
