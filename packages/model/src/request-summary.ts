import { OTHER } from "./metrics.ts";
import { type Action, isFailure, type Outcome, type Verdict } from "./outcome.ts";

/** How a request's items ended, taken together, for each index that they name. */
export type IndexOutcomes = Map<string | undefined, Outcome>;

/** What is known of a request once its last item has been counted. */
export interface RequestSummary {
  readonly action: Action;
  readonly verdict: Verdict;
  readonly seconds?: number | undefined;
  /** The index that the request itself names. It may be a list with commas. */
  readonly index?: string | undefined;
  /** Absent if it has no items. */
  readonly items?: Readonly<IndexOutcomes> | undefined;
  /** Whether it counts in `outturn.index.*`: under the indices of its items, or with no items under its own. */
  readonly byIndex?: boolean | undefined;
}

/** Further indices of one request share `_other`. */
const MOST_INDICES_IN_A_REQUEST = 1000;
const GRAVEST_FIRST: readonly Outcome[] = ["server_error", "rejected", "client_error"];

/** Adds an item's outcome to those of its index. Where some failed and others did not, the whole is `partial`. */
export function addOutcome(outcomes: IndexOutcomes, index: string | undefined, outcome: Outcome): void {
  const known = outcomes.get(index);
  if (known === outcome) return;
  if (known !== undefined) outcomes.set(index, mixed(known, outcome));
  else if (outcomes.size < MOST_INDICES_IN_A_REQUEST || index === OTHER) outcomes.set(index, outcome);
  else addOutcome(outcomes, OTHER, outcome);
}

function mixed(a: Outcome, b: Outcome): Outcome {
  if (!isFailure(a) && !isFailure(b)) return "unknown";
  const gravest = Math.min(GRAVEST_FIRST.indexOf(a), GRAVEST_FIRST.indexOf(b));
  return GRAVEST_FIRST[gravest] ?? "partial";
}
