import {
  hasShardFailures,
  type Operation,
  type RequestFacts,
  type Verdict,
  verdictOfItem,
  wordOf,
} from "@outturn/model";
import { type Fields, fields, type Projection, SCALAR, templated } from "../json/projection.ts";
import { ERROR, SHARDS, textOf } from "./fields.ts";
import { type CountItems, ReplyReader, verdictOfUnlisted } from "./reply-reader.ts";

const PROJECTION = templated(
  fields({ error: ERROR, _index: SCALAR, result: SCALAR, _shards: SHARDS, failure_store: SCALAR }),
);

/** The write of one document, which counts as a request and as an item. */
export class WriteReplyReader extends ReplyReader {
  readonly #count: CountItems;
  readonly #operation: Operation;
  readonly #pathIndex: () => string | undefined;

  constructor(count: CountItems, operation: Operation, pathIndex: () => string | undefined) {
    super();
    this.#count = count;
    this.#operation = operation;
    this.#pathIndex = pathIndex;
  }

  override projection(): Projection {
    return PROJECTION;
  }

  protected override facts(top: Fields): Partial<RequestFacts> {
    return {
      result: wordOf(top.result),
      itemFailures: top.failure_store === "used",
      shardFailures: hasShardFailures(top),
    };
  }

  override countUnlisted(verdict: Verdict, replied: boolean): void {
    const top = this.top;
    const written = replied && top && verdict.status < 300 && verdict.outcome !== "unknown";
    const item = written
      ? verdictOfItem({
          status: verdict.status,
          result: wordOf(top.result),
          failureStore: top.failure_store === "used",
        })
      : verdictOfUnlisted(verdict, replied);
    const own = textOf(top?._index);
    const sent = this.#pathIndex();
    this.#count(this.#operation, own ?? sent, item, 1, own && (sent ?? own));
  }
}
