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

/** The rows of some columns from `from` up to `to`. */
interface Span {
  readonly columns: SeriesColumns;
  readonly from: number;
  to: number;
}

/**
 * Series in an order, as spans of rows. A list only points at them, so it is filtered, cut and regrouped without a copy
 * of any series, and a whole page of them costs as much as one.
 */
export class SeriesList {
  length = 0;
  readonly #spans: Span[] = [];

  static of(series: readonly SeriesValue[]): SeriesList {
    const descriptors = new Listed(series);
    const builder = new ListBuilder();
    for (const [id, { node, value }] of series.entries()) builder.add(descriptors, id, node, value);
    return builder.list;
  }

  get spans(): readonly Readonly<Span>[] {
    return this.#spans;
  }

  /** The list must not be empty. */
  first<Answer>(ask: OfRow<Answer>): Answer {
    const { columns, from } = this.#spans[0] as Span;
    return ask(columns, from);
  }

  /** Adds one row, or those up to `to`. */
  push(columns: SeriesColumns, from: number, to: number = from + 1): void {
    if (to <= from) return;
    const last = this.#spans.at(-1);
    if (last?.columns === columns && last.to === from) last.to = to;
    else this.#spans.push({ columns, from, to });
    this.length += to - from;
  }

  /** Adds the rows of a span that `keeps` says yes to. It asks once about each, in order. */
  pushKept({ columns, from, to }: Span, keeps: OfRow<boolean>): void {
    let start = from;
    for (let row = from; row < to; row++) {
      if (keeps(columns, row)) continue;
      this.push(columns, start, row);
      start = row + 1;
    }
    this.push(columns, start, to);
  }

  slice(start: number, end: number = this.length): SeriesList {
    const part = new SeriesList();
    let place = 0;
    for (const { columns, from, to } of this.#spans) {
      part.push(columns, from + Math.max(0, start - place), Math.min(to, from + end - place));
      place += to - from;
    }
    return part;
  }

  each(visit: OfRow<unknown>): void {
    for (const { columns, from, to } of this.#spans) for (let row = from; row < to; row++) visit(columns, row);
  }

  map<Answer>(ask: OfRow<Answer>): Answer[] {
    const answers: Answer[] = [];
    this.each((columns, row) => answers.push(ask(columns, row)));
    return answers;
  }

  sum(weigh: OfRow<number>): number {
    let sum = 0;
    for (const { columns, from, to } of this.#spans) for (let row = from; row < to; row++) sum += weigh(columns, row);
    return sum;
  }

  /** It asks once about each series, in order, and gives the list itself if all are kept. */
  filter(keeps: OfRow<boolean>): SeriesList {
    const kept = new SeriesList();
    for (const span of this.#spans) kept.pushKept(span, keeps);
    return kept.length === this.length ? this : kept;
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

export function ownerAt(columns: SeriesColumns, row: number): Pick<SeriesValue, "cluster" | "node"> {
  return { cluster: clusterAt(columns, row), node: columns.node };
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
    for (const { columns, from, to } of list.spans) {
      let start = from;
      for (let row = from; row < to; row++) {
        const own = weigh(columns, row);
        if (weight + own > most && weight > 0) {
          group.push(columns, start, row);
          yield group;
          group = new SeriesList();
          start = row;
          weight = 0;
        }
        weight += own;
      }
      group.push(columns, start, to);
    }
    await setImmediate();
  }
  if (group.length > 0) yield group;
}
