import { isFailure, type RequestFacts, unknownVerdict, type Verdict, verdictOfItem } from "@outturn/model";
import { asFields, type Fields, fields, type Projection, SCALAR, templated } from "../json/projection.ts";
import { type ActionLine, WRITES, type Write } from "../request/action-lines.ts";
import { PendingLines } from "../request/pending-lines.ts";
import { ERROR, errorOf, hasShardFailures, SHARDS, statusOf, textOf, wordOf } from "./fields.ts";
import { type CountItems, ReplyReader, verdictOfUnlisted } from "./reply-reader.ts";

const ITEM = fields({
  _index: SCALAR,
  status: SCALAR,
  result: SCALAR,
  error: fields({ type: SCALAR, index: SCALAR }),
  _shards: SHARDS,
  failure_store: SCALAR,
});

const PROJECTION = fields({
  error: ERROR,
  errors: SCALAR,
  items: { each: templated(fields(Object.fromEntries(WRITES.map((operation) => [operation, ITEM])))) },
});

/** A bulk or a streaming bulk. Items are counted as they pass, and the action lines account for the rest. */
export class BulkReplyReader extends ReplyReader {
  readonly #count: CountItems;
  readonly #pending = new PendingLines();
  /** The `filter_path` names an operation, so it may hide the items of the other operations. */
  readonly #byOperation: boolean;
  #itemFailures = false;
  #shardFailures = false;
  /** The reply has an `errors` field, and so says whether any item failed. */
  #hasErrorsField = false;
  /** A `filter_path` removed an item's status, result and error. */
  #hasFilteredItem = false;
  /** A streaming bulk failed after its 200. Its batches run side by side, so later ones may have been carried out. */
  #streamFailed = false;
  /**
   * Set once the request has been counted: the verdict of every unmatched action line, including those still to arrive.
   */
  #remainingVerdict: Verdict | undefined;

  /** `filter` is the request's `filter_path`. */
  constructor(count: CountItems, filter = "") {
    super();
    this.#count = count;
    this.#byOperation = /(?:items|\*)\.(?:index|create|update|delete)\b/.test(filter);
  }

  line(line: ActionLine): void {
    if (this.#remainingVerdict) this.#count(line.operation, line.index, this.#remainingVerdict, 1);
    else this.#pending.add(line);
  }

  override projection(): Projection {
    return PROJECTION;
  }

  override elements(element: unknown, count: number): void {
    const holder = asFields(element);
    for (const operation of WRITES) {
      const item = asFields(holder?.[operation]);
      if (!item) continue;
      this.#items(operation, item, count);
      return;
    }
  }

  override document(document: unknown): void {
    super.document(document);
    const top = this.top;
    this.#hasErrorsField ||= typeof top?.errors === "boolean";
    this.#streamFailed ||= errorOf(top?.error).failed === true;
    this.#itemFailures ||= top?.errors === true || this.#streamFailed;
  }

  protected override facts(): Partial<RequestFacts> {
    return { itemFailures: this.#itemFailures, shardFailures: this.#shardFailures };
  }

  override verdict(readable: boolean): Verdict {
    const verdict = super.verdict(readable);
    // Here a 404 is never a plain "not found": nothing was written.
    if (verdict.status === 404 && verdict.outcome === "success") return { status: 404, outcome: "client_error" };
    const hidden = !this.#hasErrorsField && (this.#hasFilteredItem || !this.#pending.isEmpty);
    return hidden && verdict.outcome === "success" && verdict.status < 300
      ? unknownVerdict(verdict.status, "filtered")
      : verdict;
  }

  override countUnlisted(verdict: Verdict, replied: boolean): void {
    const read = replied && !this.#streamFailed && verdict.status < 300 && verdict.outcome !== "unknown";
    const rest = read ? unknownVerdict(verdict.status, "filtered") : verdictOfUnlisted(verdict, replied);
    this.#remainingVerdict = rest;
    this.#pending.drain((operation, index, count) => this.#count(operation, index, rest, count));
  }

  #items(operation: Write, item: Fields, count: number): void {
    const { failed = false, errorType } = errorOf(item.error);
    const status = statusOf(item.status);
    const result = wordOf(item.result);
    const failureStore = item.failure_store === "used";
    const hasOutcome = failed || failureStore || status !== undefined || result !== undefined;
    const verdict = hasOutcome
      ? verdictOfItem({ status, failed, errorType, result, failureStore })
      : unknownVerdict(this.status, "filtered");
    this.#hasFilteredItem ||= !hasOutcome;
    this.#itemFailures ||= isFailure(verdict.outcome);
    this.#shardFailures ||= hasShardFailures(item);

    const own = textOf(item._index);
    const errorIndex = textOf(asFields(item.error)?.index);
    // Every item has a status and an index. If the filter kept either, it dropped no item, so items match action lines
    // by position.
    const inPlace = status !== undefined || own !== undefined;
    const report = (_: Write, lineIndex: string | undefined, lines: number): void =>
      this.#count(
        operation,
        own ?? (inPlace ? (lineIndex ?? errorIndex) : (errorIndex ?? lineIndex)),
        verdict,
        lines,
        own && (lineIndex ?? own),
      );
    if (inPlace) this.#pending.matchNext(operation, failed && !this.#byOperation, count, report);
    else this.#pending.matchAny(operation, errorIndex, count, report);
  }
}
