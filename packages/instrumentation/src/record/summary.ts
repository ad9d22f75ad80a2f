// What a finished request adds to `outturn.failures` and `outturn.index.*`.
import { addOutcome, failureOf, type IndexOutcomes, isFailure, type RequestSummary } from "@outturn/model";
import type { IndexCounters } from "./index-counters.ts";
import type { IndexLabels } from "./index-labels.ts";

/** Whether the request is the finest level at which its failure shows. */
export function failedByItself({ verdict, items }: RequestSummary): boolean {
  if (!isFailure(verdict.outcome)) return false;
  for (const outcome of items?.values() ?? []) if (isFailure(outcome)) return false;
  return true;
}

/** Counts the request once under each label of its indices. */
export function countByIndex(summary: RequestSummary, labels: IndexLabels, counters: IndexCounters): void {
  const { action, verdict, seconds, index, items } = summary;
  const labelsOf = (names: string | undefined): (string | undefined)[] =>
    names === undefined ? [undefined] : labels.eachOfRequest(names, verdict);
  if (items === undefined) {
    for (const label of labelsOf(index)) counters.add(label, action.category, verdict.outcome, seconds);
    return;
  }
  const byLabel: IndexOutcomes = new Map();
  for (const [name, outcome] of failedByItself(summary) ? withFailureOfRequest(summary, items) : items) {
    if (name !== undefined && action.category !== "searching") addOutcome(byLabel, labels.ofCountedItem(name), outcome);
    else for (const label of labelsOf(name ?? index)) addOutcome(byLabel, label, outcome);
  }
  for (const [label, outcome] of byLabel) counters.add(label, action.category, outcome, seconds);
}

/** A failure that no item shows, such as a replica's, belongs to the index that it names, or else to all. */
function withFailureOfRequest({ verdict }: RequestSummary, items: Readonly<IndexOutcomes>): IndexOutcomes {
  const { index } = failureOf(verdict);
  const outcomes = new Map(items);
  const failed = verdict.outcome === "partial" && index !== undefined && items.has(index) ? [index] : items.keys();
  for (const name of failed) outcomes.set(name, verdict.outcome);
  return outcomes;
}
