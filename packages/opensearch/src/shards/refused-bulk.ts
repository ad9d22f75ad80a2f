import { OTHER } from "@outturn/model";
import type { ActionLine } from "../request/action-lines.ts";

/** A bulk with more items is refused as a whole. */
export const MOST_REFUSED_ITEMS = 1_000_000;
const MOST_PREFIXES = 4000;
/** Past this many characters of ids, reply items get a null `_id`. Clients match items by position. */
const MOST_ID_CHARS = 512 * 1024;
const ITEMS_IN_A_PIECE = 256;

/** Remembers a bulk's action lines in a few bytes each, to answer every one with a 429 as the engine would. */
export class RefusedBulk {
  /** For each operation and index, the JSON that its reply items begin with. */
  readonly #prefixes = new Map<string, string>();
  readonly #items: string[] = [];
  readonly #ids: (string | null)[] = [];
  #idChars = 0;
  #overflowed = false;

  add({ operation, index = OTHER, id }: ActionLine): void {
    this.#overflowed = this.#items.length >= MOST_REFUSED_ITEMS;
    if (this.#overflowed) return;
    const fits =
      index.length <= 255 && (this.#prefixes.size < MOST_PREFIXES || this.#prefixes.has(`${operation} ${index}`));
    const key = `${operation} ${fits ? index : OTHER}`;
    const prefix =
      this.#prefixes.get(key) ?? `{"${operation}":{"_index":${JSON.stringify(fits ? index : OTHER)},"_id":`;
    this.#prefixes.set(key, prefix);
    this.#items.push(prefix);
    // An entry costs about as much as sixteen characters.
    this.#idChars += 16 + (id?.length ?? 0);
    if (this.#idChars <= MOST_ID_CHARS) this.#ids.push(id ?? null);
  }

  /** Whether each item can be answered. */
  get complete(): boolean {
    return this.#items.length > 0 && !this.#overflowed;
  }

  /** The reply's body, in pieces, since it can be several times the size of the request. */
  *body(type: string, reason: string): Iterable<string> {
    const ending = `,"status":429,"error":${JSON.stringify({ type, reason })}}}`;
    yield '{"took":0,"errors":true,"items":[';
    for (let from = 0; from < this.#items.length; from += ITEMS_IN_A_PIECE) {
      const prefixes = this.#items.slice(from, from + ITEMS_IN_A_PIECE);
      const items = prefixes.map((prefix, at) => prefix + JSON.stringify(this.#ids[from + at] ?? null) + ending);
      yield (from > 0 ? "," : "") + items.join();
    }
    yield "]}";
  }
}
