import { setImmediate } from "node:timers/promises";
import { type Batch, type IncidentRecord, type SeriesName, type SeriesValue, seriesAt, wildcard } from "@outturn/model";
import { IdCache } from "./columns/id-cache.ts";
import type { PagedSnapshot } from "./columns/paged-batch.ts";
import type { Lists, OfRow } from "./columns/series-list.ts";
import type { FilterSettings } from "./settings-types.ts";

const TESTS_AT_ONCE = 10_000;

/** Verdicts are kept for this many kinds of node. Nodes are of one kind if they fit the same rules. */
const MOST_NODE_KINDS = 8;

const VERDICTS = { kept: 1, dropped: 2 } as const;

type FilteredSeries = SeriesName & { readonly type: string };
type Test = (series: FilteredSeries) => boolean;
type Rule = FilterSettings["exclude"][number];

function readerOf(key: string): (series: FilteredSeries) => unknown {
  if (key === "metric" || key === "type" || key === "cluster" || key === "node") return (series) => series[key];
  return ({ attributes }) => (Object.hasOwn(attributes, key) ? attributes[key] : undefined);
}

function testOf(rule: Rule): Test {
  const conditions = Object.entries(rule).map(([key, wanted]): Test => {
    const read = readerOf(key);
    const patterns = [wanted].flat().map((pattern) => wildcard(String(pattern)));
    return (series) => {
      const value = read(series);
      return value !== undefined && patterns.some((fits) => fits(String(value)));
    };
  });
  return (series) => conditions.every((holds) => holds(series));
}

async function kept<T extends FilteredSeries>(candidates: readonly T[], keeps: Test): Promise<T[]> {
  const list: T[] = [];
  for (let start = 0; start < candidates.length; start += TESTS_AT_ONCE) {
    if (start > 0) await setImmediate();
    list.push(...candidates.slice(start, start + TESTS_AT_ONCE).filter(keeps));
  }
  return list;
}

/** What one sink's filter keeps. */
export class Selection {
  readonly keeps: Test;
  /** The condition on the node of each rule that has one. */
  readonly #nodeTests: readonly Test[];
  readonly #verdicts = new Map<string, IdCache>();

  /** Undefined for a filter that keeps everything. */
  static of(settings: FilterSettings): Selection | undefined {
    return settings.include.length + settings.exclude.length > 0 ? new Selection(settings) : undefined;
  }

  private constructor({ include, exclude }: FilterSettings) {
    const wanted = include.map(testOf);
    const unwanted = exclude.map(testOf);
    this.keeps = (series) =>
      (wanted.length === 0 || wanted.some((fits) => fits(series))) && !unwanted.some((fits) => fits(series));
    this.#nodeTests = [...include, ...exclude].flatMap(({ node }) => (node === undefined ? [] : testOf({ node })));
  }

  /** A sink that was told of an incident must hear it close, whatever it has turned into since. */
  keepsIncident(record: IncidentRecord): boolean {
    return (
      this.keeps(record) ||
      (record.earlier ?? []).some(({ cause, severity, at_node }) =>
        this.keeps({ ...record, node: at_node ?? "", attributes: { cause, severity } }),
      )
    );
  }

  snapshot(all: PagedSnapshot): PagedSnapshot {
    return { metrics: all.metrics, nodes: all.nodes, lists: () => this.#lists(all.lists()) };
  }

  async *#lists(lists: Lists): Lists {
    let last: { readonly node: string | undefined; readonly verdicts: IdCache | undefined } | undefined;
    const keepsRow: OfRow<boolean> = (columns, row) => {
      const { node } = columns;
      if (!last || last.node !== node) last = { node, verdicts: this.#verdictsFor(node) };
      if (!last.verdicts) return this.keeps(seriesAt(columns, row));
      const at = last.verdicts.at(columns.descriptors, columns.ids[row] as number);
      const { cells } = last.verdicts;
      cells[at] ||= this.keeps(seriesAt(columns, row)) ? VERDICTS.kept : VERDICTS.dropped;
      return cells[at] === VERDICTS.kept;
    };
    for await (const list of lists) yield list.filter(keepsRow);
  }

  #verdictsFor(node: string | undefined): IdCache | undefined {
    const series = { type: "", metric: "", cluster: "", node, attributes: {} };
    const kind = this.#nodeTests.map((fits) => Number(fits(series))).join("");
    if (!this.#verdicts.has(kind) && this.#verdicts.size < MOST_NODE_KINDS) this.#verdicts.set(kind, new IdCache(1));
    return this.#verdicts.get(kind);
  }
}

/** The function that cuts a batch down to what one sink wants. Records keep their ids. */
export function filterOf(settings: FilterSettings): (batch: Batch) => Promise<Batch> {
  const selection = Selection.of(settings);
  if (!selection) return async (batch) => batch;
  const { keeps } = selection;
  return async ({ current, ...batch }) => ({
    ...batch,
    records: await kept(batch.records, keeps),
    ...(batch.incidents && { incidents: batch.incidents.filter((record) => selection.keepsIncident(record)) }),
    sums: await kept(batch.sums, keeps),
    ended: await kept(batch.ended, keeps),
    current: current && {
      metrics: current.metrics,
      nodes: current.nodes,
      async *series(): AsyncIterable<readonly SeriesValue[]> {
        for await (const page of current.series()) yield page.filter(keeps);
      },
    },
  });
}
