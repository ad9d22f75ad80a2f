import { type Operation, type RequestFacts, type Verdict, verdictOfItem } from "@outturn/model";
import { alike, type Fields, fields, SCALAR, type Shape } from "../json/projection.ts";
import { ERROR, hasShardFailures, SHARDS, textOf, wordOf } from "./fields.ts";
import { type CountItems, Reading, verdictOfUnseen } from "./reply-reader.ts";

const SHAPE = alike(fields({ error: ERROR, _index: SCALAR, result: SCALAR, _shards: SHARDS, failure_store: SCALAR }));

/** The write of one document, which counts as a request and as an item. */
export class WriteReading extends Reading {
  readonly #count: CountItems;
  readonly #operation: Operation;
  readonly #pathIndex: () => string | undefined;

  constructor(count: CountItems, operation: Operation, pathIndex: () => string | undefined) {
    super();
    this.#count = count;
    this.#operation = operation;
    this.#pathIndex = pathIndex;
  }

  override shape(): Shape {
    return SHAPE;
  }

  protected override facts(top: Fields): Partial<RequestFacts> {
    return {
      result: wordOf(top.result),
      itemFailures: top.failure_store === "used",
      shardFailures: hasShardFailures(top),
    };
  }

  override settle(verdict: Verdict, replied: boolean): void {
    const top = this.top;
    const written = replied && top && verdict.status < 300 && verdict.outcome !== "unknown";
    const item = written
      ? verdictOfItem({
          status: verdict.status,
          result: wordOf(top.result),
          failureStore: top.failure_store === "used",
        })
      : verdictOfUnseen(verdict, replied);
    this.#count(this.#operation, textOf(top?._index) ?? this.#pathIndex(), item, 1);
  }
}
