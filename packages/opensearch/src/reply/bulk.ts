import { isFailure, type RequestFacts, unknownVerdict, type Verdict, verdictOfFilteredItem } from "@outturn/model";
import { type Fields, fields, type Projection, SCALAR } from "../json/projection.ts";
import { type ActionLine, WRITES, type Write } from "../request/action-lines.ts";
import { keepsErrors, keepsIndices } from "../request/filter-path.ts";
import { PendingLines } from "../request/pending-lines.ts";
import { BULK_ITEM, type BulkItem, bulkItemOf, SAMPLED_BULK_ITEM } from "./bulk-item.ts";
import { ERROR, errorOf } from "./fields.ts";
import { type CountItems, ReplyReader, verdictOfUnlisted } from "./reply-reader.ts";

const projectionOf = (each: Projection): Projection => fields({ error: ERROR, errors: SCALAR, items: { each } });
const PROJECTION = projectionOf(BULK_ITEM);
const FOR_SAMPLES = projectionOf(SAMPLED_BULK_ITEM);

/** A request whose action lines may not have been read. */
export interface UnreadLines {
  readonly unread: boolean;
  /** Whether an item with this index should be paired with its line, although it can be counted without. */
  isDueFor(index: string): boolean;
  paired(index: string): void;
}

/** A bulk or a streaming bulk. Items are counted as they pass, and the action lines account for the rest. */
export class BulkReplyReader extends ReplyReader {
  readonly #count: CountItems;
  readonly #pending = new PendingLines();
  /** The `filter_path` names an operation, so it may hide the items of the other operations. */
  readonly #byOperation: boolean;
  #itemFailures = false;
  /** The first item that did not reach a replica. */
  #unreplicated: Fields | undefined;
  readonly #filter: string;
  /** The reply's `errors` field. In a streaming bulk it is true if any document's was. */
  #errors: boolean | undefined;
  #listsItems = false;
  /** The operations of which an item showed an error, a bit for each. */
  #withErrors = 0;
  /** The items whose status, result and error a `filter_path` removed. Their verdict depends on the whole reply. */
  #filtered: PendingLines | undefined;
  /** How a streaming bulk failed after its 200. Its batches run side by side, so later ones may have been carried out. */
  #streamFailure: Fields | undefined;
  /**
   * Set once the request has been counted: the verdict of every unmatched action line, including those still to arrive.
   */
  #remainingVerdict: ((operation: Write) => Verdict) | undefined;

  #request: UnreadLines | undefined;
  /** How many items were counted while the lines were unread. The first so many lines are theirs. */
  #unpaired = 0;
  /** Set from when an item needs its line until the lines have been read: that item, and those after it. */
  #waiting: [item: BulkItem, count: number][] | undefined;

  /** `filter` is the request's `filter_path`. */
  constructor(count: CountItems, filter = "") {
    super();
    this.#count = count;
    this.#filter = filter;
    this.#byOperation = /(?:items|\*)\.(?:index|create|update|delete)\b/.test(filter);
  }

  /** Whether the reply will list every item with its index, unless the request fails. */
  get mayStandAlone(): boolean {
    return !this.#filter || WRITES.every((operation) => keepsIndices(this.#filter, operation));
  }

  /** Items wait for the unread lines. `linesRead` must follow before much more of the reply is read. */
  get wantsLines(): boolean {
    return this.#waiting !== undefined;
  }

  /** Whether a reply that was read to its end has accounted for every item. */
  get stoodAlone(): boolean {
    return this.#unpaired > 0 && !this.#waiting && this.status < 300 && !this.#streamFailure;
  }

  deferLines(request: UnreadLines): void {
    this.#request = request;
  }

  linesRead(): void {
    for (const [item, count] of this.#waiting ?? []) this.#pair(item, count);
    this.#waiting = undefined;
  }

  line(line: ActionLine, count: number): void {
    const counted = Math.min(count, this.#unpaired);
    const left = count - counted;
    this.#unpaired -= counted;
    if (left === 0) return;
    if (this.#remainingVerdict) this.#count(line.operation, line.index, this.#remainingVerdict(line.operation), left);
    else this.#pending.add(line, left);
  }

  override projection(): Projection {
    return this.sample ? FOR_SAMPLES : PROJECTION;
  }

  takesInAnyOrder(kinds: readonly unknown[]): boolean {
    return this.#request?.unread === true && kinds.every((item) => this.#standsAlone(item as BulkItem));
  }

  override elements(element: unknown, count: number): void {
    const item = bulkItemOf(element);
    if (this.#request?.unread && this.#standsAlone(item)) {
      this.#unpaired += count;
      this.#note(item);
      this.#countItems(item, item.index, count, item.index);
    } else if (item && this.#waiting) this.#waiting.push([item, count]);
    else if (item) this.#pair(item, count);
  }

  override document(document: unknown): void {
    super.document(document);
    const top = this.top;
    if (typeof top?.errors === "boolean") this.#errors ||= top.errors;
    if (errorOf(top?.error).failed) this.#streamFailure ??= top;
    this.#itemFailures ||= top?.errors === true || this.#streamFailure !== undefined;
  }

  override get evidence(): Fields | undefined {
    return this.#streamFailure ?? this.#unreplicated ?? this.top;
  }

  protected override facts(): Partial<RequestFacts> {
    return { itemFailures: this.#itemFailures, shardFailures: this.#unreplicated !== undefined };
  }

  override verdict(readable: boolean): Verdict {
    const verdict = super.verdict(readable);
    if (verdict.outcome !== "success" || verdict.status >= 300 || this.#errors !== undefined) return verdict;
    const hidden = WRITES.some(
      (operation) =>
        (this.#pending.has(operation) || this.#filtered?.has(operation)) &&
        this.#verdictOfFiltered(operation).outcome === "unknown",
    );
    return hidden ? unknownVerdict(verdict.status, "filtered") : verdict;
  }

  override countUnlisted(verdict: Verdict, replied: boolean): void {
    const read = replied && !this.#streamFailure && verdict.status < 300 && verdict.reason !== "unreadable";
    const hidden = unknownVerdict(this.status, "filtered");
    const verdicts: Partial<Record<Write, Verdict>> = {};
    const ofFiltered = (operation: Write): Verdict => {
      verdicts[operation] ??= read ? this.#verdictOfFiltered(operation) : hidden;
      return verdicts[operation];
    };
    // With no filter, the reply says nothing about a line that it left out of its list.
    const unlisted = read ? hidden : verdictOfUnlisted(verdict, replied);
    const rest = read && (this.#filter || !this.#listsItems) ? ofFiltered : (): Verdict => unlisted;
    this.#remainingVerdict = rest;
    this.#filtered?.drain((operation, index, count) => this.#count(operation, index, ofFiltered(operation), count));
    this.#pending.drain((operation, index, count) => this.#count(operation, index, rest(operation), count));
  }

  #verdictOfFiltered(operation: Write): Verdict {
    const errorsShown = this.#filter
      ? keepsErrors(this.#filter, operation) && (this.#errors !== true || this.#withErrors !== 0)
      : (this.#withErrors & (1 << WRITES.indexOf(operation))) !== 0;
    return verdictOfFilteredItem(this.status, this.#errors, errorsShown);
  }

  /** If the item cannot be counted without its line, all from here on wait for the lines. */
  #standsAlone(item: BulkItem | undefined): item is BulkItem {
    if (!item?.verdict || item.index === undefined || this.#request?.isDueFor(item.index)) this.#waiting ??= [];
    return this.#waiting === undefined;
  }

  #note({ shape, verdict }: BulkItem): void {
    this.#listsItems = true;
    if (shape.hasError) this.#withErrors |= 1 << WRITES.indexOf(shape.operation);
    this.#itemFailures ||= verdict !== undefined && isFailure(verdict.outcome);
    if (shape.missedReplica) this.#unreplicated ??= shape.fields;
  }

  #countItems({ shape, verdict }: BulkItem, index: string | undefined, count: number, sent: string | undefined): void {
    const { operation } = shape;
    if (verdict) {
      if (verdict.failure) this.sample?.(verdict.failure.cause, index, shape.fields);
      this.#count(operation, index, verdict, count, sent);
      return;
    }
    this.#filtered ??= new PendingLines();
    this.#filtered.add({ operation, index }, count);
  }

  #pair(item: BulkItem, count: number): void {
    this.#note(item);
    const own = item.index;
    if (own !== undefined) this.#request?.paired(own);
    const { operation, hasError, hasStatus, errorIndex } = item.shape;
    // Every item has a status and an index. If the filter kept either, it dropped no item, so items match action lines
    // by position.
    const inPlace = hasStatus || own !== undefined;
    const report = (_: Write, lineIndex: string | undefined, lines: number): void => {
      const index = own ?? (inPlace ? (lineIndex ?? errorIndex) : (errorIndex ?? lineIndex));
      this.#countItems(item, index, lines, own && (lineIndex ?? own));
    };
    if (inPlace) this.#pending.matchNext(operation, hasError && !this.#byOperation, count, report);
    else this.#pending.matchAny(operation, errorIndex, count, report);
  }
}
