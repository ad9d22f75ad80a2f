// The action lines of a bulk that have not been matched to an item of the reply yet. They supply an item's index when
// `filter_path` removed it, and they are counted themselves when the reply lists no items.
import { OTHER } from "@outturn/model";
import type { ActionLine, Write } from "./action-lines.ts";

/** Lines that name further indices are kept under `_other`. */
export const MOST_INDICES = 1000;
/**
 * A run is consecutive lines with one operation and index. Past this many runs, lines are still counted but their order
 * is lost.
 */
export const MOST_RUNS = 100_000;

/** The lines with one operation and index. */
interface LineGroup extends ActionLine {
  left: number;
  /** How many of them the call of `matchNext` under way has matched. */
  matched: number;
}

export type OnLines = (operation: Write, index: string | undefined, count: number) => void;

export class PendingLines {
  readonly #byIndex = new Map<string | undefined, Partial<Record<Write, LineGroup>>>();
  readonly #byOperation: Record<Write, LineGroup[]> = { index: [], create: [], update: [], delete: [] };
  readonly #left: Record<Write, number> = { index: 0, create: 0, update: 0, delete: 0 };
  #runGroups: LineGroup[] = [];
  #runLengths: number[] = [];
  #firstRun = 0;
  #overflowed = false;

  add(line: ActionLine, count: number): void {
    const group = this.#groupOf(line);
    this.#adjust(group, count);
    const last = this.#runGroups.length - 1;
    if (this.#overflowed) return;
    if (last >= this.#firstRun && this.#runGroups[last] === group) {
      (this.#runLengths[last] as number) += count;
    } else if (last + 1 - this.#firstRun >= MOST_RUNS) {
      this.#overflowed = true;
    } else {
      this.#runGroups.push(group);
      this.#runLengths.push(count);
    }
  }

  /**
   * Matches the next `count` lines with that operation, and reports how many have each index. Earlier lines with another
   * operation are skipped, since a filter hid their items. With `orUpdate`, an update's line matches too, because that
   * is how the engine reports an upsert that failed in an ingest pipeline.
   */
  matchNext(operation: Write, orUpdate: boolean, count: number, report: OnLines): void {
    const met: LineGroup[] = [];
    let wanted = count;
    while (wanted > 0 && this.#firstRun < this.#runGroups.length) {
      const group = this.#runGroups[this.#firstRun] as LineGroup;
      const length = this.#runLengths[this.#firstRun] as number;
      const fits =
        group.operation === operation || (orUpdate && group.operation === "update" && operation !== "delete");
      if (!fits && this.#left[operation] === 0) break;
      const taken = fits ? Math.min(wanted, length, group.left) : 0;
      if (taken > 0 && group.matched === 0) met.push(group);
      group.matched += taken;
      this.#adjust(group, -taken);
      wanted -= taken;
      if (taken > 0 && taken < length) this.#runLengths[this.#firstRun] = length - taken;
      else this.#firstRun++;
    }
    for (const group of met) {
      const { index, matched } = group;
      group.matched = 0;
      report(operation, index, matched);
    }
    if (this.#firstRun > 1024 && this.#firstRun * 2 > this.#runGroups.length) {
      this.#runGroups = this.#runGroups.slice(this.#firstRun);
      this.#runLengths = this.#runLengths.slice(this.#firstRun);
      this.#firstRun = 0;
    }
    if (wanted > 0) this.matchAny(operation, undefined, wanted, report);
  }

  /**
   * Matches `count` lines whose position is unknown. Their index is reported only if all lines with that operation
   * share one.
   */
  matchAny(operation: Write, index: string | undefined, count: number, report: OnLines): void {
    const own = this.#byOperation[operation];
    report(operation, own.length === 1 ? own[0]?.index : undefined, count);
    let wanted = count;
    const named = this.#byIndex.get(index)?.[operation];
    // Remove a line even if none has the right operation and index, so that no item is counted twice.
    for (const groups of [named ? [named] : [], own, ...Object.values(this.#byOperation)]) {
      for (const group of groups) {
        const taken = Math.min(wanted, group.left);
        this.#adjust(group, -taken);
        wanted -= taken;
        if (wanted === 0) return;
      }
    }
  }

  /** Reports every line that is left, and forgets it. */
  drain(report: OnLines): void {
    for (const group of Object.values(this.#byOperation).flat()) {
      if (group.left > 0) report(group.operation, group.index, group.left);
      this.#adjust(group, -group.left);
    }
    this.#runGroups = [];
    this.#runLengths = [];
    this.#firstRun = 0;
  }

  has(operation: Write): boolean {
    return this.#left[operation] > 0;
  }

  #adjust(group: LineGroup, by: number): void {
    group.left += by;
    this.#left[group.operation] += by;
  }

  #groupOf({ operation, index: named }: ActionLine): LineGroup {
    const known = this.#byIndex.get(named)?.[operation];
    if (known) return known;
    const fits = this.#byIndex.has(named) || (this.#byIndex.size < MOST_INDICES && (named?.length ?? 0) <= 255);
    const index = fits ? named : OTHER;
    const groups = this.#byIndex.get(index) ?? {};
    let group = groups[operation];
    if (!group) {
      group = { operation, index, left: 0, matched: 0 };
      groups[operation] = group;
      this.#byIndex.set(index, groups);
      this.#byOperation[operation].push(group);
    }
    return group;
  }
}
