import {
  failureOf,
  failureOfEngineError,
  isFailure,
  OTHER,
  type RequestFacts,
  unknownVerdict,
  type Verdict,
  verdictOfItem,
} from "@outturn/model";
import { asFields, type Fields, fields, type Projection, SCALAR } from "../json/projection.ts";
import type { SearchHeaderReader } from "../request/search-headers.ts";
import { CLUSTERS, ERROR, errorOf, lacksClusters, lacksShards, SEARCHED_SHARDS, statusOf, textOf } from "./fields.ts";
import { type CountItems, ReplyReader } from "./reply-reader.ts";
import { failureOfMissedShards } from "./request-failure.ts";

const PROJECTIONS = {
  get: fields({ error: ERROR, docs: { each: fields({ _index: SCALAR, found: SCALAR, error: ERROR }) } }),
  search: fields({
    error: ERROR,
    responses: {
      each: fields({ status: SCALAR, timed_out: SCALAR, _shards: SEARCHED_SHARDS, _clusters: CLUSTERS, error: ERROR }),
    },
  }),
};

/** An mget or an msearch: a list of replies, each of which may have failed. */
export class MultiReplyReader extends ReplyReader {
  /** An msearch's header lines. */
  headers: SearchHeaderReader | undefined;
  readonly #count: CountItems;
  readonly #filtered: boolean;
  #position = 0;
  readonly #operation: "get" | "search";
  #itemFailures = false;
  #timedOut = false;
  #partial: RequestFacts["partial"];
  #shardFailures = false;

  constructor(count: CountItems, operation: "get" | "search", filtered = false) {
    super();
    this.#filtered = filtered;
    this.#count = count;
    this.#operation = operation;
  }

  override projection(): Projection {
    return PROJECTIONS[this.#operation];
  }

  override elements(element: unknown, count: number): void {
    const item = asFields(element);
    if (!item) return;
    const facts = {
      ...errorOf(item.error),
      status: statusOf(item.status),
      found: typeof item.found === "boolean" ? item.found : undefined,
      timedOut: item.timed_out === true,
      shardFailures: lacksShards(item),
      partial: lacksClusters(item) ? ("cluster_failures" as const) : undefined,
    };
    const hasOutcome = facts.failed || (facts.status ?? facts.found ?? item.timed_out ?? item._shards) !== undefined;
    const verdict = hasOutcome ? verdictOfItem(facts) : unknownVerdict(this.status, "filtered");
    this.#itemFailures ||= verdict.outcome !== "partial" && isFailure(verdict.outcome);
    this.#partial ??= facts.partial;
    this.#timedOut ||= facts.timedOut;
    this.#shardFailures ||= facts.shardFailures;
    this.#count(this.#operation, textOf(item._index), this.#explained(item, verdict), count);
  }

  #explained(item: Fields, verdict: Verdict): Verdict {
    // Every search has a status. A filter that removed it may have dropped whole searches too.
    const inPlace = !this.#filtered || item.status !== undefined;
    const searched = this.headers?.indexAt(inPlace ? this.#position++ : undefined);
    if (!isFailure(verdict.outcome)) return searched === undefined ? verdict : { ...verdict, searched };
    const context = { status: verdict.status, category: this.headers ? "searching" : "others" } as const;
    const ofShards = verdict.reason === "shard_failures" ? failureOfMissedShards(item, context) : undefined;
    const found = item.error ? failureOfEngineError(item.error, context) : (ofShards ?? failureOf(verdict));
    const index = searched === OTHER ? (found.index ?? OTHER) : (searched ?? found.index);
    this.sample?.(found.cause, textOf(item._index) ?? index, item);
    return { ...verdict, failure: { ...found, index }, searched };
  }

  protected override facts(): Partial<RequestFacts> {
    return {
      itemFailures: this.#itemFailures,
      timedOut: this.#timedOut,
      shardFailures: this.#shardFailures,
      partial: this.#partial,
    };
  }
}
