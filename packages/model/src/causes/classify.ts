// Finds the cause in the errors of a parsed reply. Anything of the wrong type reads as absent.

import { type Fields, fieldsOf } from "../fields.ts";
import { foldIndex } from "../fold-index.ts";
import type { Failure } from "../outcome.ts";
import { wordOf } from "../text.ts";
import { type ErrorContext, type Match, matchError } from "./match.ts";
import { MAPPER } from "./patterns.ts";

/** How many errors of a `caused_by` chain are read, and how many entries of a list of failed shards. */
export const MOST_NESTED_ERRORS = 8;
export const MOST_SHARD_FAILURES = 8;

function nameOf(value: unknown): string | undefined {
  return typeof value === "string" && value !== "" && value !== "_na_" ? value : undefined;
}

function firstOf(list: unknown): unknown {
  return Array.isArray(list) ? list[0] : undefined;
}

/** An error and the errors that caused it, the outermost first. */
export function chainOf(error: unknown): Fields[] {
  const chain: Fields[] = [];
  for (let link = fieldsOf(error); link && chain.length < MOST_NESTED_ERRORS; link = fieldsOf(link.caused_by)) {
    chain.push(link);
  }
  return chain;
}

function matchLink({ type, reason, header }: Fields, context: ErrorContext): Match | undefined {
  const processor = wordOf(fieldsOf(header)?.processor_type);
  // The same header is on the refusal to store a pipeline, which fails no document.
  if (processor !== undefined && context.category === "indexing") {
    return {
      failure: { cause: type === "script_exception" ? "script_failed" : "pipeline_failed", subject: processor },
    };
  }
  return typeof type === "string" ? matchError(type, typeof reason === "string" ? reason : "", context) : undefined;
}

/** With no message to tell a value that does not fit from broken syntax, the document could still not be parsed. */
function failureOfBareType({ type, reason }: Fields, { category }: ErrorContext): Failure | undefined {
  const isUnparsed = !reason && category === "indexing" && MAPPER.split(" ").some((one) => one === type);
  return isUnparsed ? { cause: "malformed_document" } : undefined;
}

/** The outermost error that fits a pattern decides: those inside it may be in a user's own words. */
function failureOfChain(error: unknown, context: ErrorContext): Failure {
  const chain = chainOf(error);
  let match: Match | undefined;
  for (const link of chain) {
    const inner = matchLink(link, context);
    if (inner && (!match || match.yieldsTo?.includes(inner.failure.cause))) match = inner;
    if (match && !match.yieldsTo) break;
  }
  const failure = match?.failure ??
    failureOfBareType(chain[0] ?? {}, context) ?? {
      cause: "other",
      subject: chain.map(({ type }) => wordOf(type)).findLast(Boolean),
    };
  const index = failure.index ?? nameOf(chain.find((link) => nameOf(link.index))?.index);
  return index === undefined ? failure : Object.assign({}, failure, { index });
}

/**
 * One entry of a list of failed shards. A search's list keeps one shard of all that failed alike, so its node is at
 * fault only where the cause is one of a node. A failed replica, which has `_node`, is listed for itself.
 */
export function failureOfShard(entry: Fields, context: ErrorContext): Failure {
  let failure = failureOfChain(entry.reason, context);
  if (failure.nodeId !== undefined) {
    // A node that has left can no longer be looked up, but an earlier attempt may have its name.
    const { node } = failureOfChain(firstOf(fieldsOf(entry.reason)?.suppressed), context);
    if (node !== undefined) failure = { cause: failure.cause, node };
  }
  const { cause, subject, node, nodeId } = failure;
  const ofNode = cause === "node_unreachable" || (cause === "circuit_breaker" && subject === "parent");
  const listed = node === undefined ? (nodeId ?? nameOf(entry._node ?? (ofNode ? entry.node : undefined))) : undefined;
  const index = nameOf(entry.index ?? entry._index) ?? failure.index;
  return { ...failure, ...(index && { index }), ...(listed && { nodeId: listed }) };
}

/** The first cause that is known in a list of failed shards. It has an index unless it struck several. */
export function failureOfShards(list: unknown, context: ErrorContext): Failure | undefined {
  if (!Array.isArray(list)) return undefined;
  const failures = list.slice(0, MOST_SHARD_FAILURES).map((entry) => failureOfShard(fieldsOf(entry) ?? {}, context));
  const first = failures.find(({ cause }) => cause !== "other") ?? failures[0];
  if (first?.index === undefined) return first;
  const { index, ...rest } = first;
  const isElsewhere = (one: Failure): boolean =>
    one.cause === first.cause && one.index !== undefined && one.index !== index && !sameLabel(one.index, index);
  return failures.some(isElsewhere) ? rest : first;
}

function sameLabel(a: string, b: string): boolean {
  return a.length <= 255 && b.length <= 255 && foldIndex(a) === foldIndex(b);
}

/** The cause of an engine's `error`, of a request or of an item. */
export function failureOfEngineError(error: unknown, context: ErrorContext): Failure {
  const { type, caused_by, failed_shards, root_cause } = fieldsOf(error) ?? {};
  const own = failureOfChain(error, context);
  const ofShards = failureOfShards(failed_shards, context);
  // A search may lose a shard and then fail for another reason, as it puts the rest together.
  if (ofShards && (own.cause === "other" || own.cause === ofShards.cause)) return ofShards;
  if (own.cause !== "other") return own;
  const root = fieldsOf(firstOf(root_cause)) && failureOfChain(firstOf(root_cause), context);
  if (root && (root.cause !== "other" || caused_by === undefined)) return { ...own, subject: undefined, ...root };
  // No shard could even be tried.
  const untried = type === "search_phase_execution_exception" && caused_by === undefined && context.status === 503;
  return untried && Array.isArray(failed_shards) ? { cause: "shard_unavailable" } : own;
}

/** The cause of a failed item of a bulk, of which a filter may have left only the status. */
export function failureOfBulkItem(item: Fields, status: number, onRead?: ErrorContext["onRead"]): Failure {
  if (fieldsOf(item.error)) return failureOfEngineError(item.error, { status, category: "indexing", onRead });
  if (item.failure_store === "used") return { cause: "other", subject: "failure_store" };
  return { cause: status === 409 ? "version_conflict" : "other" };
}

/** Why a write that stands did not reach a replica, if the reply says. */
export function failureOfReplicas(write: Fields, onRead?: ErrorContext["onRead"]): Failure | undefined {
  return failureOfShards(fieldsOf(write._shards)?.failures, { status: 200, category: "indexing", onRead });
}
