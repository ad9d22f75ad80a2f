// The action lines of a bulk that no item of the reply has answered yet. They give an item its index when a
// filter took that out, and they are what is counted when the reply has no items at all.
import { OTHER } from "@outturn/model";
import type { ActionLine, Write } from "./action-lines.ts";

/** Lines that name further indices are kept under `_other`. */
export const MOST_INDICES = 1000;
/** A run is a stretch of lines with one operation and index. Past this many, lines keep their count but no place. */
export const MOST_RUNS = 100_000;

/** The lines with one operation and index. */
interface Kind extends ActionLine {
  left: number;
}

export type OnLines = (operation: Write, index: string | undefined, count: number) => void;

export class Unanswered {
  readonly #byIndex = new Map<string | undefined, Partial<Record<Write, Kind>>>();
  readonly #byOperation: Record<Write, Kind[]> = { index: [], create: [], update: [], delete: [] };
  readonly #left: Record<Write, number> = { index: 0, create: 0, update: 0, delete: 0 };
  #runKinds: Kind[] = [];
  #runLengths: number[] = [];
  #firstRun = 0;
  #overflowed = false;
  #last: { readonly line: ActionLine; readonly kind: Kind } | undefined;

  add(line: ActionLine): void {
    if (line !== this.#last?.line) this.#last = { line, kind: this.#kindOf(line) };
    const kind = this.#last.kind;
    this.#adjust(kind, 1);
    const last = this.#runKinds.length - 1;
    if (this.#overflowed) return;
    if (last >= this.#firstRun && this.#runKinds[last] === kind) {
      (this.#runLengths[last] as number)++;
    } else if (last + 1 - this.#firstRun >= MOST_RUNS) {
      this.#overflowed = true;
    } else {
      this.#runKinds.push(kind);
      this.#runLengths.push(1);
    }
  }

  /**
   * Answers the next `count` lines with that operation, and reports the index of each. Lines with another
   * operation that come first were hidden by a filter. With `orUpdate`, an update's line fits too,
   * because that is how the engine reports an upsert that failed in an ingest pipeline.
   */
  answerNext(operation: Write, orUpdate: boolean, count: number, report: OnLines): void {
    let wanted = count;
    while (wanted > 0 && this.#firstRun < this.#runKinds.length) {
      const kind = this.#runKinds[this.#firstRun] as Kind;
      const length = this.#runLengths[this.#firstRun] as number;
      const fits = kind.operation === operation || (orUpdate && kind.operation === "update" && operation !== "delete");
      if (!fits && this.#left[operation] === 0) break;
      const taken = fits ? Math.min(wanted, length, kind.left) : 0;
      if (taken > 0) report(operation, kind.index, taken);
      this.#adjust(kind, -taken);
      wanted -= taken;
      if (taken > 0 && taken < length) this.#runLengths[this.#firstRun] = length - taken;
      else this.#firstRun++;
    }
    if (this.#firstRun > 1024 && this.#firstRun * 2 > this.#runKinds.length) {
      this.#runKinds = this.#runKinds.slice(this.#firstRun);
      this.#runLengths = this.#runLengths.slice(this.#firstRun);
      this.#firstRun = 0;
    }
    if (wanted > 0) this.answerAny(operation, undefined, wanted, report);
  }

  /** Answers `count` lines whose place is not known. Their index is reported only if there is no doubt of it. */
  answerAny(operation: Write, index: string | undefined, count: number, report: OnLines): void {
    const own = this.#byOperation[operation];
    report(operation, own.length === 1 ? own[0]?.index : undefined, count);
    let wanted = count;
    const named = this.#byIndex.get(index)?.[operation];
    // Some line is struck off even if none fits, so that no item counts twice.
    for (const kinds of [named ? [named] : [], own, ...Object.values(this.#byOperation)]) {
      for (const kind of kinds) {
        const taken = Math.min(wanted, kind.left);
        this.#adjust(kind, -taken);
        wanted -= taken;
        if (wanted === 0) return;
      }
    }
  }

  /** Reports every line that is left, and forgets it. */
  drain(report: OnLines): void {
    for (const kind of Object.values(this.#byOperation).flat()) {
      if (kind.left > 0) report(kind.operation, kind.index, kind.left);
      this.#adjust(kind, -kind.left);
    }
    this.#runKinds = [];
    this.#runLengths = [];
    this.#firstRun = 0;
  }

  get isEmpty(): boolean {
    const left = this.#left;
    return left.index + left.create + left.update + left.delete === 0;
  }

  #adjust(kind: Kind, by: number): void {
    kind.left += by;
    this.#left[kind.operation] += by;
  }

  #kindOf({ operation, index: named }: ActionLine): Kind {
    const fits = this.#byIndex.has(named) || (this.#byIndex.size < MOST_INDICES && (named?.length ?? 0) <= 255);
    const index = fits ? named : OTHER;
    const kinds = this.#byIndex.get(index) ?? {};
    let kind = kinds[operation];
    if (!kind) {
      kind = { operation, index, left: 0 };
      kinds[operation] = kind;
      this.#byIndex.set(index, kinds);
      this.#byOperation[operation].push(kind);
    }
    return kind;
  }
}
