export type Outcome = "success" | "partial" | "rejected" | "client_error" | "server_error" | "unknown";

export type ActionGroup =
  "document" | "search" | "index" | "cluster" | "cat" | "nodes" | "snapshot" | "ingest" | "plugin" | "other";

export type Category = "indexing" | "searching" | "others";

export type Operation = "index" | "create" | "update" | "delete" | "get" | "search";

/** What a request asked for. Make one for each route and reuse it. */
export interface Action {
  readonly name: string;
  readonly group: ActionGroup;
  readonly category: Category;
}

/** Why a request or an item failed. It holds names of fields, indices and nodes, and never a user's data. */
export interface Failure {
  /** A name from the catalogue of causes, or a service's own. */
  readonly cause: string;
  readonly subject?: string | undefined;
  /** The index that the error names, not folded. */
  readonly index?: string | undefined;
  /** The name of the node at fault, where the reply shows it. */
  readonly node?: string | undefined;
  /** The id of the node at fault, where the reply shows no name. */
  readonly nodeId?: string | undefined;
  /** The node at fault is the one that took the request. */
  readonly here?: true | undefined;
}

/** How a request or an item ended. `reason` is a type or a result, never free text. */
export interface Verdict {
  readonly status: number;
  readonly outcome: Outcome;
  readonly reason?: string | undefined;
  /** Who sent the request. Only a failure is counted by it. */
  readonly client?: string | undefined;
  /** What the reply showed of the cause. Read it through `failureOf`, which also covers its absence. */
  readonly failure?: Failure | undefined;
  /** Of a search in an msearch: the index in its header line, or else in the path. */
  readonly searched?: string | undefined;
}

/** The outcome that a status implies when nothing more is known. */
export function outcomeOfStatus(status: number): Outcome {
  if (status < 400) return "success";
  if (status === 429) return "rejected";
  return status < 500 ? "client_error" : "server_error";
}

/** The outcomes in which nothing of a request or an item was done. */
export const ERROR_OUTCOMES = ["rejected", "client_error", "server_error"] as const satisfies Outcome[];

/** The outcomes that count as failed. `unknown` is not among them: nothing was seen to fail. */
export const FAILED_OUTCOMES = ["partial", ...ERROR_OUTCOMES] as const satisfies Outcome[];
export type FailedOutcome = (typeof FAILED_OUTCOMES)[number];

/** Whether an item with this outcome makes its request `partial`. */
export function isFailure(outcome: Outcome): outcome is FailedOutcome {
  return outcome !== "success" && outcome !== "unknown";
}

/** The action of a request that fits no route. */
export const UNKNOWN_ACTION: Action = { name: "unknown_action", group: "other", category: "others" };
