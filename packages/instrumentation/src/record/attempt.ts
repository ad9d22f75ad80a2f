import {
  type Action,
  addOutcome,
  type Category,
  type Failure,
  failureOf,
  type IndexOutcomes,
  isFailure,
  type Operation,
  unknownVerdict,
  type Verdict,
  verdictOfItem,
  verdictOfRequest,
} from "@outturn/model";
import type { Troubles } from "../troubles.ts";
import { type ActionLike, toAction } from "./actions.ts";
import { readBulkReply } from "./bulk-reply.ts";
import { type Classify, codeOfStatus, failureOfError, type OwnCause, type Status, verdictOfError } from "./errors.ts";
import type { Recorder } from "./recorder.ts";

/** What every attempt of one `Outturn` shares. */
export interface CountingContext {
  readonly recorder: Recorder;
  readonly troubles: Troubles;
  readonly classify: Classify | undefined;
}

/** One item inside a request. */
export interface Item extends OwnCause {
  readonly operation: Operation;
  readonly index?: string | undefined;
  /** By default it follows from `error` or `result`. */
  readonly status?: Status | undefined;
  /** Such as `created`, `updated`, `deleted`, `noop` or `not_found`. */
  readonly result?: string | undefined;
  /** What was thrown, or an error type such as `mapper_parsing_exception`. */
  readonly error?: unknown;
  /** For several items that ended alike. */
  readonly count?: number | undefined;
}

const OPERATIONS: readonly Operation[] = ["index", "create", "update", "delete", "get", "search"];
const CATEGORY_OF: Partial<Record<Operation, Category>> = { search: "searching", get: "others" };
const UNREADABLE_ERROR: Verdict = { status: 500, outcome: "server_error" };

/** A service's own cause stands in place of what was read from the error. A subject alone is added to that. */
function withOwnCause(verdict: Verdict, own: OwnCause | undefined): Verdict {
  if (!own?.cause && !own?.subject) return verdict;
  const read = failureOf(verdict);
  return { ...verdict, failure: { ...read, cause: own.cause || read.cause, subject: own.subject } };
}

/** One request in progress, which is counted exactly once. No method throws. */
export class Attempt {
  readonly #counting: CountingContext;
  readonly #began: number = performance.now();
  #action: Action;
  #failure: Verdict | undefined;
  #status: number | undefined;
  #itemFailures = false;
  #shardFailures = false;
  #replicaFailure: Failure | undefined;
  #unknown: "unreadable" | "filtered" | undefined;
  #ended = false;
  #index: string | undefined;
  #client: string | (() => string | undefined) | undefined;
  #items: IndexOutcomes | undefined;

  constructor(counting: CountingContext, action: ActionLike | undefined) {
    this.#counting = counting;
    this.#action = toAction(action);
  }

  get action(): Action {
    return this.#action;
  }

  /** The verdict of the error given to `fail`, if any. */
  get failure(): Verdict | undefined {
    return this.#failure;
  }

  /** Counts the request, and the items from now on, under this action. */
  name(action: ActionLike): void {
    this.#action = toAction(action);
  }

  /** Counts the request under this index too, unless its items name theirs. */
  index(name: string): void {
    this.#index = name;
  }

  /** Who sent the request, for its failures from now on. A function is called only if there is one. */
  client(name: string | (() => string | undefined)): void {
    this.#client = name;
  }

  /** The status to count if the work returns normally, in place of 200. */
  status(status: Status): void {
    this.#status = codeOfStatus(status);
  }

  /** Counts an item now. One that failed makes a 2xx request `partial`. */
  item(item: Item): void {
    this.#counting.troubles.guard("Counting an item", () => {
      const { operation, index, result, error, count } = item;
      if (!OPERATIONS.includes(operation)) throw new Error(`"${operation}" is none of ${OPERATIONS.join(", ")}.`);
      const thrown = typeof error === "string" ? { type: error } : error;
      const failure = error ? this.#verdictOf(thrown, CATEGORY_OF[operation] ?? "indexing") : undefined;
      const status = codeOfStatus(item.status) ?? failure?.status;
      const failed = failure !== undefined || !!item.cause;
      const verdict = verdictOfItem({ status, result, failed, errorType: failure?.reason });
      const explained = failure ? { ...verdict, failure: failure.failure } : verdict;
      this.#count(operation, index, withOwnCause(explained, item), count);
    });
  }

  /** Counts each item of a parsed bulk reply. If it is no such reply, the request's outcome is `unknown`. */
  items(bulkReply: unknown): void {
    const read = this.#counting.troubles.guard("Reading a bulk reply", () =>
      readBulkReply(bulkReply, (operation, index, verdict) => this.#count(operation, index, verdict)),
    );
    this.#itemFailures ||= read?.errors === true;
    this.#shardFailures ||= read?.shardFailures === true;
    this.#replicaFailure ??= read?.failure;
    this.#unknown ??= read ? read.unknown : "unreadable";
  }

  /** Notes why the request failed. An HTTP reply's own status still decides, and the error gives the reason. */
  fail(error: unknown, own?: OwnCause): void {
    this.#failure = withOwnCause(this.#verdictOf(error, this.#action.category), own);
  }

  /** Counts the request, with a verdict or a status if one is given. Only the first call counts. */
  end(how?: Verdict | Status): void {
    if (this.#ended) return;
    this.#ended = true;
    const seconds = (performance.now() - this.#began) / 1000;
    try {
      const verdict = typeof how === "object" && how ? how : this.#verdict(how);
      this.#counting.recorder.request(this.#action, verdict, seconds);
      this.#summarise(verdict, seconds);
    } catch (error) {
      this.#counting.troubles.swallowed("Counting a request", error);
    }
  }

  #summarise(verdict: Verdict, seconds: number): void {
    const index = this.#index;
    const items = this.#items;
    const byIndex = index !== undefined || (items !== undefined && items.size > Number(items.has(undefined)));
    if (!byIndex && !isFailure(verdict.outcome)) return;
    const failure = verdict.failure ?? (verdict.outcome === "partial" ? this.#replicaFailure : this.#failure?.failure);
    const explained = this.#withClient(failure ? { ...verdict, failure } : verdict);
    this.#counting.recorder.summary({ action: this.#action, verdict: explained, seconds, index, items, byIndex });
  }

  #withClient(verdict: Verdict): Verdict {
    if (this.#client === undefined || !isFailure(verdict.outcome)) return verdict;
    const named = this.#client;
    this.#client = typeof named === "function" ? this.#counting.troubles.guard("Naming a client", named) : named;
    return { ...verdict, client: verdict.client ?? this.#client };
  }

  #verdict(given: Status | undefined): Verdict {
    const failure = this.#failure;
    const status = codeOfStatus(given) ?? failure?.status ?? this.#status ?? 200;
    const itemFailures = this.#itemFailures;
    const shardFailures = this.#shardFailures;
    if (this.#unknown && !itemFailures && !shardFailures && status < 400) return unknownVerdict(status, this.#unknown);
    return verdictOfRequest({
      status,
      failed: failure !== undefined,
      errorType: failure?.reason,
      itemFailures,
      shardFailures,
    });
  }

  #count(operation: Operation, index: string | undefined, verdict: Verdict, count = 1): void {
    this.#itemFailures ||= count > 0 && isFailure(verdict.outcome);
    this.#counting.recorder.item(this.#action, operation, index, this.#withClient(verdict), count);
    if (!(count > 0 && Number.isSafeInteger(count))) return;
    this.#items ??= new Map();
    addOutcome(this.#items, index, verdict.outcome);
  }

  #verdictOf(error: unknown, category: Category): Verdict {
    const { troubles, classify } = this.#counting;
    return (
      troubles.guard("classify", () => {
        const own = classify?.(error);
        const verdict = verdictOfError(error, () => own);
        const failure = failureOfError(error, verdict, category);
        return withOwnCause(failure ? { ...verdict, failure } : verdict, own);
      }) ??
      troubles.guard("Reading an error", () => verdictOfError(error)) ??
      UNREADABLE_ERROR
    );
  }
}
