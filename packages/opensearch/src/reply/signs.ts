import type { RequestFacts } from "@outturn/model";
import { type Fields, fields, type Projection } from "../json/projection.ts";
import type { Route } from "../routes/route.ts";
import { ReplyReader } from "./reply-reader.ts";
import { ACKNOWLEDGED, SIGNS, type Sign } from "./rules.ts";

const ADMINISTRATIVE: ReadonlySet<string> = new Set(["index", "cluster", "snapshot", "ingest"]);
const OF_A_CHANGE: readonly Sign[] = [ACKNOWLEDGED];
const projections = new Map<readonly Sign[], Projection>();

/** A reply that has no items, read for the signs of failure that rules.ts lists for its action. */
class SignsReplyReader extends ReplyReader {
  readonly #signs: readonly Sign[];

  constructor(signs: readonly Sign[]) {
    super();
    this.#signs = signs;
  }

  override projection(): Projection | undefined {
    if (this.status >= 300) return super.projection();
    const projection =
      projections.get(this.#signs) ?? fields(Object.assign({}, ...this.#signs.map(({ reads }) => reads)));
    projections.set(this.#signs, projection);
    return projection;
  }

  /** `_nodes` and a broadcast's `_shards` come first, and statistics can be long. */
  override enough(document: Fields): boolean {
    return (
      document._nodes !== undefined ||
      (document._shards !== undefined && !("response" in (this.#signs[0] as Sign).reads))
    );
  }

  protected override facts(top: Fields): Partial<RequestFacts> {
    return { partial: this.#signs.map((sign) => sign.reasonIn(top)).find(Boolean) };
  }
}

export function readerOfSigns({ engineAction }: Route, method: string): ReplyReader {
  if (!engineAction) return new ReplyReader();
  const changes = method !== "GET" && ADMINISTRATIVE.has(engineAction.group);
  const signs = SIGNS.get(engineAction.name) ?? (changes ? OF_A_CHANGE : undefined);
  return signs?.length ? new SignsReplyReader(signs) : new ReplyReader();
}
