// The messages whose cause is not in their opening words.
import type { Failure } from "../outcome.ts";

/** How much of one end of a message is looked at. */
export const EXAMINED_CHARS = 1024;

/** The ids of the engines' blocks, the most telling first. */
const BLOCKS: readonly (readonly [id: number, Failure])[] = [
  [2, { cause: "no_cluster_manager" }],
  // A node that is starting knows of no shard until it has the cluster's state. Its peers may well have a manager.
  [1, { cause: "shard_unavailable" }],
  [12, { cause: "disk_full" }],
  [4, { cause: "index_closed" }],
  [5, { cause: "index_blocked", subject: "read_only" }],
  [6, { cause: "index_blocked", subject: "read_only" }],
  [13, { cause: "index_blocked", subject: "read_only" }],
  [8, { cause: "index_blocked", subject: "write" }],
  [7, { cause: "index_blocked", subject: "read" }],
  [9, { cause: "index_blocked", subject: "metadata" }],
  [10, { cause: "index_blocked", subject: "metadata" }],
];

/** Reads `index [a] blocked by: [FORBIDDEN/8/…, …];`, for the first index. An index's name has no space or slash. */
export function readBlocks(message: string): Failure | undefined {
  const [, index, blocks] =
    /^(?:index \[(\S{1,255})\] )?blocked by: ([^;]*)/.exec(message.slice(0, EXAMINED_CHARS)) ?? [];
  const failure = BLOCKS.find(([id]) => blocks?.includes(`/${id}/`))?.[1];
  return failure && index ? { ...failure, index } : failure;
}

/** A node that has yet to learn an alias asks the manager to create an index of that name, and passes on the refusal. */
export function readUnknownAlias(message: string): Failure | undefined {
  return /^Invalid index name \[\S{1,255}\], already exists as alias$/.test(message)
    ? { cause: "shard_unavailable" }
    : undefined;
}

const CONVERSIONS = ["] is not a boolean value, cannot convert to boolean", "] is not a valid ipv4/ipv6 address"];

/** These two messages of the convert processor begin with the value. */
export function readConversion(message: string): Failure | undefined {
  return CONVERSIONS.some((end) => message.endsWith(end))
    ? { cause: "pipeline_failed", subject: "convert" }
    : undefined;
}

/** The end of a message, from `at`. From `figuresAt`, any other number of up to 19 digits decides the same. */
export interface Ending {
  readonly at: number;
  readonly figuresAt: number;
}

const POOL_OPENING = "[name = ";
const POOL =
  /^\[name = (?:([^,]{1,255})\/)?([\w.-]{1,64}), [^[]*\[(Running|Shutting down|Terminated), [^[\]]*\]\](?: \(shutdown\))?$/;

/**
 * Reads `rejected execution of TASK on Executor[name = NODE/POOL, …[Running, …]]`. The task may quote a document, so
 * only the very end is believed. A pool that is not running belongs to a node that is stopping.
 */
export function readThreadPool(message: string): Failure | undefined {
  const tail = message.slice(-EXAMINED_CHARS);
  const [, node, pool, state] = POOL.exec(tail.slice(Math.max(0, tail.lastIndexOf(POOL_OPENING)))) ?? [];
  if (state === undefined) return undefined;
  return state === "Running" ? { cause: "queue_full", subject: pool, node } : { cause: "node_unreachable", node };
}

/** The pool's own description, in which only the name and the state are read. */
export function endingOfThreadPool(message: string): Ending | undefined {
  const at = message.lastIndexOf(POOL_OPENING);
  const longest = message.slice(at).replace(/\d+/g, (digits) => digits.padEnd(19));
  return longest.length <= EXAMINED_CHARS ? { at, figuresAt: message.indexOf(",", at) } : undefined;
}
