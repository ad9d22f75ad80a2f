import { addOutcome, type IndexOutcomes, isFailure, type RequestSummary, type Verdict } from "@outturn/model";
import type { Route } from "./routes/route.ts";
import { segmentAt } from "./routes/target.ts";

/** Names the client of a request that failed with this status. */
export type ClientOf = (status: number) => string | undefined;

/** Whether the route is a search or a write that `outturn.index.*` covers. */
function countsByIndex({ reads, engineAction, indexAt }: Route): boolean {
  if (reads === "error") return engineAction?.category === "searching" && indexAt !== undefined;
  return reads !== "nothing" && reads !== "byQuery" && reads !== "mget";
}

/** What one exchange gathers for the counters of failures and indices. */
export class Tally {
  clientOf: ClientOf | undefined;
  #items: IndexOutcomes | undefined;
  /** The last failed verdict, with and without its client. The items of a bulk often share one. */
  #last: { readonly plain: Verdict; readonly attributed: Verdict } | undefined;

  /** Notes an item, and returns the verdict to count it with. `status` is the reply's. */
  item(index: string | undefined, verdict: Verdict, status: number): Verdict {
    this.#items ??= new Map();
    addOutcome(this.#items, index ?? verdict.searched, verdict.outcome);
    return this.#attributed(verdict, status);
  }

  /** Undefined if the request adds nothing to these counters. */
  summary(route: Route, target: string, verdict: Verdict, seconds: number | undefined): RequestSummary | undefined {
    const byIndex = countsByIndex(route);
    if (!byIndex && !isFailure(verdict.outcome)) return undefined;
    const index = segmentAt(target, route.indexAt);
    const attributed = this.#attributed(verdict, verdict.status);
    return { action: route.action, verdict: attributed, seconds, index, items: this.#items, byIndex };
  }

  #attributed(verdict: Verdict, status: number): Verdict {
    if (this.clientOf === undefined || !isFailure(verdict.outcome)) return verdict;
    if (this.#last?.plain !== verdict) {
      const client = this.#last ? this.#last.attributed.client : this.clientOf(status);
      // A spread that adds a field is ten times slower.
      const { outcome, reason, failure, searched } = verdict;
      const attributed = { status: verdict.status, outcome, reason, failure, searched, client };
      this.#last = { plain: verdict, attributed };
    }
    return this.#last.attributed;
  }
}
