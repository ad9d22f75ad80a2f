import { setImmediate } from "node:timers/promises";
import { type Batch, type SeriesName, type SeriesValue, wildcard } from "@outturn/model";
import type { FilterSettings } from "./settings.ts";

const TESTS_AT_ONCE = 10_000;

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

async function kept<T extends Subject>(subjects: readonly T[], keeps: Test): Promise<T[]> {
  const list: T[] = [];
  for (let start = 0; start < subjects.length; start += TESTS_AT_ONCE) {
    if (start > 0) await setImmediate();
    list.push(...subjects.slice(start, start + TESTS_AT_ONCE).filter(keeps));
  }
  return list;
}

/** The function that cuts a batch down to what one sink wants. Records keep their ids. */
export function filterOf({ include, exclude }: FilterSettings): (batch: Batch) => Promise<Batch> {
  if (include.length === 0 && exclude.length === 0) return async (batch) => batch;
  const [wanted, unwanted] = [include.map(testOf), exclude.map(testOf)];
  const keeps: Test = (subject) =>
    (wanted.length === 0 || wanted.some((fits) => fits(subject))) && !unwanted.some((fits) => fits(subject));

  return async ({ current, ...batch }) => ({
    ...batch,
    records: await kept(batch.records, keeps),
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
