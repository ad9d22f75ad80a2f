import { OTHER } from "@outturn/model";
import { wallTime } from "../clock.ts";
import type { LabelTable } from "../record/label-table.ts";
import type { RetainedSeries, Retention } from "../record/retention.ts";

export const MOST_KEYS = 500;
export const LONGEST_KEY = 200;
/** Series outlast their slots until they are delivered. This is what one scope of an application's provider holds. */
const MOST_SERIES = 1998;
const ANY_KEY = /^/;

interface Cell extends RetainedSeries {
  readonly key: string;
  readonly since: number;
  count: number;
}

/** The totals of a node's counter whose name has a `*`. A full table frees idle keys, as the recorder's tables do. */
export class KeyedCounter {
  readonly #retention: Retention;
  readonly #metric: string;
  /** The tables of one retention are told apart by their attribute. */
  readonly #attribute: string;
  readonly #cells: Cell[] = [];
  readonly #byKey = new Map<string, Cell>();
  #keys: LabelTable | undefined;

  constructor(retention: Retention, metric: string) {
    this.#retention = retention;
    this.#metric = metric;
    this.#attribute = `key of ${metric}`;
  }

  get cells(): readonly Pick<Cell, "key" | "count" | "since">[] {
    return this.#cells;
  }

  add(key: string, amount: number): void {
    this.#keys ??= this.#track();
    const label = this.#keys.admit(key.slice(0, LONGEST_KEY));
    (this.#byKey.get(label) ?? this.#place(label)).count += amount;
  }

  #track(): LabelTable {
    this.#retention.track(this.#cells, MOST_SERIES, ({ key }) => void this.#byKey.delete(key));
    return this.#retention.table(this.#attribute, `keys of ${this.#metric}`, MOST_KEYS, ANY_KEY);
  }

  #place(key: string): Cell {
    if (this.#cells.length >= MOST_SERIES && key !== OTHER) {
      this.#retention.warnOfLimit(`series of ${this.#metric}`, MOST_SERIES, `each new key is counted as ${OTHER}`);
      return this.#byKey.get(OTHER) ?? this.#place(OTHER);
    }
    const cell: Cell = { key, attributes: { [this.#attribute]: key }, since: wallTime(), count: 0, use: undefined };
    this.#byKey.set(key, cell);
    this.#cells.push(cell);
    return cell;
  }
}
