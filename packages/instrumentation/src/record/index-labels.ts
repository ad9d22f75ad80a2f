import { type IndexGroup, indexLabeller, OTHER, refusesCredentials, type Verdict } from "@outturn/model";
import { detached, type LabelTable, NAME } from "./label-table.ts";
import type { Retention } from "./retention.ts";

const REMEMBERED_NAMES = 4096;
const MOST_LISTED_NAMES = 1000;

/** Turns index names into labels. A request that was refused for its credentials takes no slot: anyone can send one. */
export class IndexLabels {
  readonly #ofItems: LabelTable;
  /** The labels that no item has. They have a table of their own, so that searches cannot use up the items' slots. */
  readonly #ofRequests: LabelTable;
  readonly #labeller: (index: string) => string;
  /** What each name folds to, whether or not that has a slot. */
  readonly #folded = new Map<string, string>();

  constructor(retention: Retention, limit: number, groups: readonly IndexGroup[]) {
    this.#ofItems = retention.table("index", "indices", limit, NAME);
    this.#ofRequests = retention.table("index", "indices", limit, NAME);
    this.#labeller = indexLabeller(groups);
  }

  ofItem(index: string, verdict: Verdict): string {
    const folded = this.#fold(index);
    return refusesCredentials(verdict) ? this.#ofItems.known(folded) : this.#ofItems.admit(folded);
  }

  /** The label that `ofItem` gave, without taking a slot. */
  ofCountedItem(index: string): string {
    return this.#ofItems.known(this.#fold(index));
  }

  /** One label for what a request names. A list of indices stays a list, unless all of them fold alike. */
  ofRequest(names: string, verdict: Verdict): string {
    return this.#admit(isList(names) ? this.#foldEach(names).join() : this.#fold(names), verdict);
  }

  /** The distinct labels of what a request names. */
  eachOfRequest(names: string, verdict: Verdict): string[] {
    if (!isList(names)) return [this.ofRequest(names, verdict)];
    return [...new Set(this.#foldEach(names).map((folded) => this.#admit(folded, verdict)))];
  }

  #admit(folded: string, verdict: Verdict): string {
    const label = this.#ofItems.known(folded);
    if (label !== OTHER) return label;
    return refusesCredentials(verdict) ? this.#ofRequests.known(folded) : this.#ofRequests.admit(folded);
  }

  /** A name after a minus is one that the request leaves out. */
  #foldEach(list: string): string[] {
    const names = list.split(",", MOST_LISTED_NAMES).filter((name) => name !== "" && !name.startsWith("-"));
    return names.length === 0 ? [OTHER] : [...new Set(names.map((name) => this.#fold(name)))].sort();
  }

  #fold(index: string): string {
    return this.#folded.get(index) ?? this.#foldNew(index);
  }

  #foldNew(index: string): string {
    if (typeof index !== "string" || index.length > 255) return OTHER;
    if (this.#folded.size >= REMEMBERED_NAMES) this.#folded.clear();
    const name = detached(index);
    const folded = detached(this.#labeller(name));
    // What date math stands for changes with the time.
    if (!name.startsWith("<")) this.#folded.set(name, folded);
    return folded;
  }
}

function isList(names: string): boolean {
  return typeof names === "string" && names.includes(",");
}
