// The engine's own fields, and how each is read. Anything of the wrong type reads as absent.
import { hasShardFailures, type ItemFacts, wordOf } from "@outturn/model";
import { asFields, type Fields, fields, SCALAR } from "../json/projection.ts";

export const ERROR = fields({ type: SCALAR });
export const SHARDS = fields({ failed: SCALAR });
export const SEARCHED_SHARDS = fields({ total: SCALAR, successful: SCALAR, failed: SCALAR });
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
