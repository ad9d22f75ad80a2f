import { type Batch, type SeriesName, type SeriesValue, wildcard } from "@outturn/model";
import type { FilterSettings } from "./settings.ts";

type Subject = SeriesName & { readonly type: string };
type Test = (subject: Subject) => boolean;
type Rule = FilterSettings["exclude"][number];

function readerOf(key: string): (subject: Subject) => unknown {
  if (key === "metric" || key === "type" || key === "cluster" || key === "node") return (subject) => subject[key];
  return ({ attributes }) => (Object.hasOwn(attributes, key) ? attributes[key] : undefined);
}

function testOf(rule: Rule): Test {
  const conditions = Object.entries(rule).map(([key, wanted]): Test => {
    const read = readerOf(key);
    const patterns = [wanted].flat().map((pattern) => wildcard(String(pattern)));
    return (subject) => {
      const value = read(subject);
      return value !== undefined && patterns.some((fits) => fits(String(value)));
    };
  });
  return (subject) => conditions.every((holds) => holds(subject));
}

/** The function that cuts a batch down to what one sink wants. Records keep their ids. */
export function filterOf({ include, exclude }: FilterSettings): (batch: Batch) => Batch {
  if (include.length === 0 && exclude.length === 0) return (batch) => batch;
  const [wanted, unwanted] = [include.map(testOf), exclude.map(testOf)];
  const keeps: Test = (subject) =>
    (wanted.length === 0 || wanted.some((fits) => fits(subject))) && !unwanted.some((fits) => fits(subject));

  return ({ current, ...batch }) => ({
    ...batch,
    records: batch.records.filter(keeps),
    sums: batch.sums.filter(keeps),
    ended: batch.ended.filter(keeps),
    current: current && {
      metrics: current.metrics,
      nodes: current.nodes,
      async *series(): AsyncIterable<readonly SeriesValue[]> {
        for await (const page of current.series()) yield page.filter(keeps);
      },
    },
  });
}
