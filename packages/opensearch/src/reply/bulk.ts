import {
  type DecisivePart,
  failureOfReplicas,
  hasShardFailures,
  isFailure,
  type RequestFacts,
  unknownVerdict,
  type Verdict,
  verdictOfBulkItem,
  verdictOfFilteredItem,
} from "@outturn/model";
import { asFields, type Fields, fields, type Projection, SCALAR, templated } from "../json/projection.ts";
import { type ActionLine, WRITES, type Write } from "../request/action-lines.ts";
import { keepsErrors } from "../request/filter-path.ts";
import { PendingLines } from "../request/pending-lines.ts";
import { ERROR, errorOf, SHARDS, statusOf, textOf } from "./fields.ts";
import { type CountItems, ReplyReader, verdictOfUnlisted } from "./reply-reader.ts";

const ITEM = fields({
  _index: SCALAR,
  status: SCALAR,
  result: SCALAR,
  error: ERROR,
  _shards: SHARDS,
  failure_store: SCALAR,
});

const ELEMENT = fields(Object.fromEntries(WRITES.map((operation) => [operation, ITEM])));

/** The verdicts of the templates' items. The items that fit one template are one object, and are judged once. */
const knownVerdicts = new WeakMap<Fields, Verdict | undefined>();

/** Judges an element as the reader will, to see how much of each message that takes. */
function partsIn(element: Fields): Map<string, DecisivePart> {
  const parts = new Map<string, DecisivePart>();
  const onRead = (message: string, part: DecisivePart): void => {
    if (part.to > (parts.get(message)?.to ?? 0)) parts.set(message, part);
  };
  for (const operation of WRITES) {
    const item = asFields(element[operation]) ?? {};
    knownVerdicts.set(item, verdictOfBulkItem(item, operation, onRead));
    failureOfReplicas(item, onRead);
  }
  return parts;
}

const projectionOf = (each: Projection): Projection => fields({ error: ERROR, errors: SCALAR, items: { each } });
const PROJECTION = projectionOf({ ...templated(ELEMENT, { name: "reason", partsIn }), parsesSmall: true });
/** Items that fit one template share the message of the first, so a sample needs templates that keep messages whole. */
const FOR_SAMPLES = projectionOf(templated(ELEMENT));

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

  /** `filter` is the request's `filter_path`. */
  constructor(count: CountItems, filter = "") {
    super();
    this.#count = count;
    this.#filter = filter;
    this.#byOperation = /(?:items|\*)\.(?:index|create|update|delete)\b/.test(filter);
  }

  line(line: ActionLine): void {
    if (this.#remainingVerdict) this.#count(line.operation, line.index, this.#remainingVerdict(line.operation), 1);
    else this.#pending.add(line);
  }

  override projection(): Projection {
    return this.sample ? FOR_SAMPLES : PROJECTION;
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

  #countItems(
    operation: Write,
    index: string | undefined,
    verdict: Verdict | undefined,
    count: number,
    sent?: string,
  ): void {
    if (verdict) {
      this.#count(operation, index, verdict, count, sent);
      return;
    }
    this.#filtered ??= new PendingLines();
    const line = { operation, index };
    for (let n = 0; n < count; n++) this.#filtered.add(line);
  }

  #items(operation: Write, item: Fields, count: number): void {
    const failed = item.error !== undefined && item.error !== null;
    const verdict = knownVerdicts.get(item) ?? verdictOfBulkItem(item, operation);
    const status = statusOf(item.status);
    this.#listsItems = true;
    if (failed) this.#withErrors |= 1 << WRITES.indexOf(operation);
    this.#itemFailures ||= verdict !== undefined && isFailure(verdict.outcome);
    if (hasShardFailures(item)) this.#unreplicated ??= item;

    const own = textOf(item._index);
    const errorIndex = textOf(asFields(item.error)?.index);
    // Every item has a status and an index. If the filter kept either, it dropped no item, so items match action lines
    // by position.
    const inPlace = status !== undefined || own !== undefined;
    const report = (_: Write, lineIndex: string | undefined, lines: number): void => {
      const index = own ?? (inPlace ? (lineIndex ?? errorIndex) : (errorIndex ?? lineIndex));
      if (verdict?.failure) this.sample?.(verdict.failure.cause, index, item);
      this.#countItems(operation, index, verdict, lines, own && (lineIndex ?? own));
    };
    if (inPlace) this.#pending.matchNext(operation, failed && !this.#byOperation, count, report);
    else this.#pending.matchAny(operation, errorIndex, count, report);
  }
}
