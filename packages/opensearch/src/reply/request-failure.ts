// Why a request failed, wholly or in part.
import {
  type Category,
  type ErrorContext,
  type Failure,
  failureOfEngineError,
  failureOfShards,
  failureOfStatus,
  hasShardFailures,
  type Verdict,
  wordOf,
} from "@outturn/model";
import { formatOf } from "../body/formats.ts";
import { asFields, type Fields } from "../json/projection.ts";
import type { Reads, Route } from "../routes/route.ts";
import { lacksShards, textOf } from "./fields.ts";

/** What was seen of a reply, beside its verdict. */
export interface SeenReply {
  readonly route: Route;
  readonly method: string;
  readonly contentType: string | undefined;
  /** The first bytes of an error's body, or undefined if it had none. */
  readonly opening: string | undefined;
  readonly top: Fields | undefined;
}

const CATEGORIES: Partial<Record<Reads, Category>> = {
  write: "indexing",
  bulk: "indexing",
  stream: "indexing",
  shards: "searching",
  msearch: "searching",
  byQuery: "searching",
};

/** The Security plugin's plain-text 503. */
const SECURITY_NOT_READY = /^Open(Search| Distro) Security not initialized/;

function isForeign({ route, method, contentType, opening, top }: SeenReply, status: number): boolean {
  if (route.reads === "nothing") return false;
  // A 502 or a 504 with an error of the engine's does not come here.
  if (status < 400 || status === 502 || status === 504 || contentType?.startsWith("text/html")) return true;
  // The engine's own failure of a write or a search always has an `error`. Other actions and plugins have more shapes.
  if (method === "HEAD" || CATEGORIES[route.reads] === undefined || route.reads === "byQuery") return false;
  if (top) return top.error === undefined;
  return opening === undefined || (formatOf(contentType) === undefined && !SECURITY_NOT_READY.test(opening));
}

/** Why a search, a broadcast or a write missed shards. Most engines list no failure for one that is unassigned. */
export function failureOfMissedShards(holder: Fields, context: ErrorContext): Failure | undefined {
  const listed = failureOfShards(asFields(holder._shards)?.failures, context);
  return listed ?? (lacksShards(holder) && !hasShardFailures(holder) ? { cause: "shard_unavailable" } : undefined);
}

function failureOfNodes(top: Fields, context: ErrorContext): Failure | undefined {
  const failures = asFields(top._nodes)?.failures;
  const first = Array.isArray(failures) ? asFields(failures[0]) : undefined;
  if (!first) return undefined;
  const failure = failureOfEngineError(first, context);
  return failure.cause === "node_unreachable" && !failure.node
    ? { ...failure, nodeId: textOf(first.node_id) }
    : failure;
}

/** Undefined where the reply shows no more than the verdict's reason and status do. */
export function failureOfRequest(seen: SeenReply, verdict: Verdict): Failure | undefined {
  const { route, top = {} } = seen;
  const { status, reason } = verdict;
  const category = CATEGORIES[route.reads] ?? (route.engineAction?.group === "search" ? "searching" : "others");
  const context = { status, category };
  if (wordOf(asFields(top.error)?.type)) {
    const failure = failureOfEngineError(top.error, context);
    return failure.cause === "other" ? (failureOfStatus(verdict) ?? failure) : failure;
  }
  if (status >= 300) {
    return failureOfStatus(verdict) ?? (isForeign(seen, status) ? { cause: "not_the_engine" } : undefined);
  }
  if (reason === "shard_failures" || reason === "item_failures")
    return failureOfMissedShards(asFields(top.response) ?? top, context);
  return reason === "node_failures" ? failureOfNodes(top, context) : undefined;
}
