import { setImmediate } from "node:timers/promises";
import { type Batch, type IncidentRecord, type SeriesName, type SeriesValue, wildcard } from "@outturn/model";
import type { FilterSettings } from "./settings.ts";

const TESTS_AT_ONCE = 10_000;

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

/** A sink that was told of an incident must hear it close, whatever it has turned into since. */
function wasEverKept(record: IncidentRecord, keeps: Test): boolean {
  return (
    keeps(record) ||
    (record.earlier ?? []).some(({ cause, severity, at_node }) =>
      keeps({ ...record, node: at_node ?? "", attributes: { cause, severity } }),
    )
  );
}

/** The function that cuts a batch down to what one sink wants. Records keep their ids. */
export function filterOf({ include, exclude }: FilterSettings): (batch: Batch) => Promise<Batch> {
  if (include.length === 0 && exclude.length === 0) return async (batch) => batch;
  const wanted = include.map(testOf);
  const unwanted = exclude.map(testOf);
  const keeps: Test = (series) =>
    (wanted.length === 0 || wanted.some((fits) => fits(series))) && !unwanted.some((fits) => fits(series));

  return async ({ current, ...batch }) => ({
    ...batch,
    records: await kept(batch.records, keeps),
    ...(batch.incidents && { incidents: batch.incidents.filter((record) => wasEverKept(record, keeps)) }),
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
