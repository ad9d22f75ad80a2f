import {
  failureOfEngineError,
  failureOfShard,
  type Operation,
  type RequestFacts,
  unknownVerdict,
  type Verdict,
  verdictOfItem,
} from "@outturn/model";
import { asFields, type Fields, fields, type Projection, SCALAR } from "../json/projection.ts";
import { countOf, ERROR, errorOf, SHARD_FAILURE_FIELDS, statusOf, textOf } from "./fields.ts";
import { type CountItems, ReplyReader } from "./reply-reader.ts";

/** The reply's totals, and the result that each stands for. */
const TOTALS = { created: "created", updated: "updated", deleted: "deleted", noops: "noop" };

const PROJECTION = fields({
  ...Object.fromEntries(Object.keys(TOTALS).map((total) => [total, SCALAR])),
  error: ERROR,
  task: SCALAR,
  timed_out: SCALAR,
  version_conflicts: SCALAR,
  failures: { each: fields({ ...SHARD_FAILURE_FIELDS, status: SCALAR, cause: ERROR }) },
});

const CONFLICT = verdictOfItem({ status: 409, errorType: "version_conflict_engine_exception" });

/** A reindex, an update by query or a delete by query. Its status is the highest among its failures. */
export class ByQueryReplyReader extends ReplyReader {
  readonly #count: CountItems;
  readonly #operation: Operation;
  readonly #index: string | undefined;
  #worst: Verdict | undefined;
  #listedConflicts = 0;
  #itemFailures = false;
  #shardFailures = false;

  constructor(count: CountItems, operation: Operation, pathIndex: string | undefined) {
    super();
    this.#count = count;
    this.#operation = operation;
    this.#index = pathIndex && /^_all$|[*,]/.test(pathIndex) ? undefined : pathIndex;
  }

  override projection(): Projection {
    return PROJECTION;
  }

  override elements(element: unknown, count: number): void {
    const failure = asFields(element);
    if (!failure) return;
    // A document that was not written has a `cause`. A shard that could not be searched has a `reason`.
    const ofShard = failure.cause === undefined && failure.reason !== undefined;
    const { errorType } = errorOf(failure.cause ?? failure.reason);
    const verdict = verdictOfItem({ status: statusOf(failure.status), failed: true, errorType });
    if (verdict.status > (this.#worst?.status ?? 0)) this.#worst = verdict;
    if (verdict.status === 409) this.#listedConflicts += count;
    this.#shardFailures ||= ofShard;
    this.#itemFailures ||= !ofShard;
    const { status } = verdict;
    const why = ofShard
      ? failureOfShard(failure, { status, category: "searching" })
      : failureOfEngineError(failure.cause, { status, category: "indexing" });
    const index = textOf(failure.index) ?? this.#index;
    this.sample?.(why.cause, index, failure);
    this.#count(ofShard ? "search" : this.#operation, index, { ...verdict, failure: why }, count);
  }

  protected override facts(top: Fields): Partial<RequestFacts> {
    return {
      ...(this.#worst && { failed: true, errorType: this.#worst.reason }),
      itemFailures: this.#itemFailures || countOf(top.version_conflicts) > 0,
      timedOut: top.timed_out === true,
      shardFailures: this.#shardFailures,
    };
  }

  override verdict(readable: boolean): Verdict {
    const verdict = super.verdict(readable);
    const hasOutcome = [...Object.keys(TOTALS), "task"].some((key) => this.top?.[key] !== undefined);
    return hasOutcome || verdict.outcome !== "success" || verdict.status >= 300
      ? verdict
      : unknownVerdict(verdict.status, "filtered");
  }

  override countUnlisted(): void {
    const add = (verdict: Verdict, count: number): void => {
      if (count > 0) this.#count(this.#operation, this.#index, verdict, count);
    };
    for (const [total, result] of Object.entries(TOTALS)) add(verdictOfItem({ result }), countOf(this.top?.[total]));
    // With `conflicts=proceed`, conflicts are summed and not listed.
    add(CONFLICT, countOf(this.top?.version_conflicts) - this.#listedConflicts);
  }
}
