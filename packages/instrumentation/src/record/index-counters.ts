import { type Category, METRICS, OTHER, type Outcome } from "@outturn/model";
import { wallTime } from "../clock.ts";
import type { Instrument } from "../instrument.ts";
import type { RetainedSeries, Retention } from "./retention.ts";

interface Cell extends RetainedSeries {
  readonly index: string | undefined;
  readonly category: Category;
  /** Undefined in the cell that sums the time. */
  readonly outcome: Outcome | undefined;
  readonly since: number;
  count: number;
}

/** Room for `_other` and for no index, with each category and outcome. */
const FOLDED_SERIES = 42;

/** The counters `outturn.index.requests` and `outturn.index.time`. */
export class IndexCounters {
  readonly instruments: readonly Instrument[];
  readonly #retention: Retention;
  readonly #limit: number;
  /** Of both counters, so that they share one limit and an index's time stays with its requests. */
  readonly #cells: Cell[] = [];
  readonly #byIndex = new Map<string | undefined, Cell[]>();

  constructor(retention: Retention, limit: number) {
    this.#retention = retention;
    this.#limit = limit;
    retention.track(this.#cells, limit, (cell) => {
      const rest = this.#byIndex.get(cell.index)?.filter((other) => other !== cell) ?? [];
      if (rest.length > 0) this.#byIndex.set(cell.index, rest);
      else this.#byIndex.delete(cell.index);
    });
    this.instruments = [
      this.#instrument(METRICS.indexRequests, "{request}", "Searches and writes, by index and outcome"),
      this.#instrument(METRICS.indexTime, "s", "The time that searches and writes took, by index"),
    ];
  }

  /** `label` is the index's label. */
  add(label: string | undefined, category: Category, outcome: Outcome, seconds: number | undefined): void {
    const cell = this.#find(label, category, outcome) ?? this.#place(label, category, outcome);
    cell.count++;
    if (seconds === undefined || !(seconds >= 0 && seconds < Number.POSITIVE_INFINITY)) return;
    const time = this.#find(cell.index, category, undefined) ?? this.#create(cell.index, category, undefined);
    time.count += seconds;
  }

  #instrument(name: string, unit: string, description: string): Instrument {
    const isTime = name === METRICS.indexTime;
    return {
      name,
      kind: "counter",
      unit,
      description,
      mostSeries: this.#limit + FOLDED_SERIES,
      read: (report): void => {
        for (const { outcome, count, attributes, since } of this.#cells) {
          if ((outcome === undefined) === isTime) report(count, attributes, since);
        }
      },
    };
  }

  #find(index: string | undefined, category: Category, outcome: Outcome | undefined): Cell | undefined {
    return this.#byIndex.get(index)?.find((cell) => cell.outcome === outcome && cell.category === category);
  }

  #place(index: string | undefined, category: Category, outcome: Outcome): Cell {
    if (this.#cells.length < this.#limit || index === undefined) return this.#create(index, category, outcome);
    this.#retention.warnOfLimit("indexSeries", this.#limit, `each new series of an index has ${OTHER} as its index`);
    return this.#find(OTHER, category, outcome) ?? this.#create(OTHER, category, outcome);
  }

  #create(index: string | undefined, category: Category, outcome: Outcome | undefined): Cell {
    const attributes = Object.freeze({ ...(index !== undefined && { index }), category, ...(outcome && { outcome }) });
    const cell: Cell = { index, category, outcome, attributes, since: wallTime(), count: 0, use: undefined };
    this.#byIndex.set(index, [...(this.#byIndex.get(index) ?? []), cell]);
    this.#cells.push(cell);
    return cell;
  }
}
