import { setImmediate } from "node:timers/promises";
import type { Attributes, Descriptors, Histogram, SeriesColumns, SeriesValue } from "@outturn/model";

/** A question about the series in one row of some columns. */
export type OfRow<Answer> = (columns: SeriesColumns, row: number) => Answer;

export type Lists = AsyncIterable<SeriesList>;

export function histogramAt({ histograms }: SeriesColumns, row: number): Histogram | undefined {
  return row < histograms.length ? histograms[row] : undefined;
}

/** Describes series that are objects already. An id is a place in their array. */
class Listed implements Descriptors {
  readonly space = undefined;
  readonly #series: readonly SeriesValue[];

  constructor(series: readonly SeriesValue[]) {
    this.#series = series;
  }

  versionOf(): number {
    return 0;
  }

  clusterOf(id: number): string {
    return (this.#series[id] as SeriesValue).cluster;
  }

  metricOf(id: number): string {
    return (this.#series[id] as SeriesValue).metric;
  }

  typeOf(id: number): SeriesValue["type"] {
    return (this.#series[id] as SeriesValue).type;
  }

  attributesOf(id: number): Attributes {
    return (this.#series[id] as SeriesValue).attributes;
  }

  attributesJsonOf(id: number): string {
    return JSON.stringify(this.attributesOf(id));
  }
}

/**
 * Series in an order, each a row of some columns. A list only points at them, so it is filtered, cut and regrouped
 * without a copy of any series.
 */
export class SeriesList {
  readonly #columns: SeriesColumns[];
  readonly #rows: number[];

  constructor(columns: SeriesColumns[] = [], rows: number[] = []) {
    this.#columns = columns;
    this.#rows = rows;
  }

  static of(series: readonly SeriesValue[]): SeriesList {
    const descriptors = new Listed(series);
    const builder = new ListBuilder();
    for (const [id, { node, value }] of series.entries()) builder.add(descriptors, id, node, value);
    return builder.list;
  }

  get length(): number {
    return this.#rows.length;
  }

  columnsAt(place: number): SeriesColumns {
    return this.#columns[place] as SeriesColumns;
  }

  rowAt(place: number): number {
    return this.#rows[place] as number;
  }

  push(columns: SeriesColumns, row: number): void {
    this.#columns.push(columns);
    this.#rows.push(row);
  }

  slice(start: number, end?: number): SeriesList {
    return new SeriesList(this.#columns.slice(start, end), this.#rows.slice(start, end));
  }

  concat(other: SeriesList): SeriesList {
    return new SeriesList(this.#columns.concat(other.#columns), this.#rows.concat(other.#rows));
  }

  each(visit: OfRow<unknown>): void {
    for (let place = 0; place < this.length; place++) visit(this.columnsAt(place), this.rowAt(place));
  }

  map<Answer>(ask: OfRow<Answer>): Answer[] {
    return this.#rows.map((row, place) => ask(this.columnsAt(place), row));
  }

  sum(weigh: OfRow<number>): number {
    return this.#rows.reduce((sum, row, place) => sum + weigh(this.columnsAt(place), row), 0);
  }

  /** It asks once about each series, in order, and gives the list itself if all are kept. */
  filter(keeps: OfRow<boolean>): SeriesList {
    let kept: SeriesList | undefined;
    for (let place = 0; place < this.length; place++) {
      const columns = this.columnsAt(place);
      const row = this.rowAt(place);
      if (keeps(columns, row)) kept?.push(columns, row);
      else kept ??= this.slice(0, place);
    }
    return kept ?? this;
  }
}

/** Makes a list of series that are in no columns yet. */
export class ListBuilder {
  readonly list: SeriesList = new SeriesList();
  readonly #ids: number[] = [];
  readonly #values: number[] = [];
  readonly #histograms: (Histogram | undefined)[] = [];
  #last: SeriesColumns | undefined;

  add(descriptors: Descriptors, id: number, node: string | undefined, value: number | Histogram): void {
    if (this.#last?.descriptors !== descriptors || this.#last.node !== node) {
      this.#last = { descriptors, node, ids: this.#ids, values: this.#values, histograms: this.#histograms };
    }
    const isHistogram = typeof value === "object";
    this.#values.push(isHistogram ? value.count : value);
    this.#histograms.push(isHistogram ? value : undefined);
    this.list.push(this.#last, this.#ids.push(id) - 1);
  }
}

export function clusterAt({ descriptors, ids }: SeriesColumns, row: number): string {
  return descriptors.clusterOf(ids[row] as number);
}

/** Remembers the last answer of a question about a node, since a node's series come together. */
export function byNode<Answer>(ask: (cluster: string, node: string | undefined) => Answer): typeof ask {
  let last: { cluster: string; node: string | undefined; answer: Answer } | undefined;
  return (cluster, node) => {
    if (last?.cluster !== cluster || last.node !== node) last = { cluster, node, answer: ask(cluster, node) };
    return last.answer;
  };
}

/** Regroups lists into ones that weigh no more than `most`, unless one series alone does. */
export async function* regrouped(lists: Lists | Iterable<SeriesList>, most: number, weigh: OfRow<number>): Lists {
  let group = new SeriesList();
  let weight = 0;
  for await (const list of lists) {
    let start = 0;
    for (let place = 0; place < list.length; place++) {
      const own = weigh(list.columnsAt(place), list.rowAt(place));
      if (weight + own > most && weight > 0) {
        yield group.concat(list.slice(start, place));
        group = new SeriesList();
        start = place;
        weight = 0;
      }
      weight += own;
    }
    group = group.concat(list.slice(start));
    await setImmediate();
  }
  if (group.length > 0) yield group;
}
