// The engine's own fields, and how each is read. Anything of the wrong type reads as absent.
import { hasShardFailures, type ItemFacts, MOST_NESTED_ERRORS, MOST_SHARD_FAILURES, wordOf } from "@outturn/model";
import { asFields, type Fields, fields, firstElements, MESSAGE, type Projection, SCALAR } from "../json/projection.ts";

/** An error with those that caused it, to the depth that the model reads. */
function chain(more: Readonly<Record<string, Projection>> = {}, depth: number = MOST_NESTED_ERRORS): Projection {
  const own = { type: SCALAR, reason: MESSAGE, index: SCALAR, header: fields({ processor_type: SCALAR }) };
  return fields({ ...own, ...(depth > 1 && { caused_by: chain({}, depth - 1) }), ...more });
}

/** An entry of a list of failed shards. A search's names differ from a replica's. */
export const SHARD_FAILURE_FIELDS: Readonly<Record<string, Projection>> = {
  index: SCALAR,
  _index: SCALAR,
  node: SCALAR,
  _node: SCALAR,
  reason: chain({ suppressed: firstElements(1, chain()) }),
};
const SHARD_FAILURES = firstElements(MOST_SHARD_FAILURES, fields(SHARD_FAILURE_FIELDS));

export const ERROR = chain({ root_cause: firstElements(1, chain()), failed_shards: SHARD_FAILURES });
export const NODE_FAILURES = firstElements(1, chain({ node_id: SCALAR }));
export const SHARDS = fields({ failed: SCALAR, failures: SHARD_FAILURES });
export const SEARCHED_SHARDS = fields({ total: SCALAR, successful: SCALAR, failed: SCALAR, failures: SHARD_FAILURES });
export const CLUSTERS = fields({ skipped: SCALAR, partial: SCALAR, failed: SCALAR });

export function textOf(value: unknown): string | undefined {
  return typeof value === "string" && value !== "" ? value : undefined;
}

export function countOf(value: unknown): number {
  const count = typeof value === "bigint" ? Number(value) : value;
  return Number.isSafeInteger(count) ? Math.max(0, count as number) : 0;
}

export function statusOf(value: unknown): number | undefined {
  const status = countOf(value);
  return status >= 100 && status <= 599 ? status : undefined;
}

/** Whether a search missed a shard. Most engines do not count an unassigned one as failed. `successful` includes `skipped`. */
export function lacksShards(search: Fields): boolean {
  const shards = asFields(search._shards);
  return (
    hasShardFailures(search) || (shards?.successful !== undefined && countOf(shards.successful) < countOf(shards.total))
  );
}

/** Whether a cross-cluster search missed all or part of a cluster. */
export function lacksClusters(search: Fields): boolean {
  const clusters = asFields(search._clusters);
  return clusters !== undefined && countOf(clusters.skipped) + countOf(clusters.partial) + countOf(clusters.failed) > 0;
}

/** An error is an object with a type, or in some replies only a message. */
export function errorOf(error: unknown): Pick<ItemFacts, "failed" | "errorType"> {
  return { failed: error !== undefined && error !== null, errorType: wordOf(asFields(error)?.type) };
}
