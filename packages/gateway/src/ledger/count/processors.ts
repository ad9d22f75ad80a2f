import { type Attributes, type AttributeValue, wildcard } from "@outturn/model";
import { inOrder } from "../../otlp/decode-attributes.ts";
import type { Match, Processor } from "../../settings/processors.ts";
import type { SeriesLabels } from "../state/descriptor.ts";

/**
 * Gives the series that a stream counts towards: none if it is dropped, and several if it is rolled up. It never sees a
 * value, so it runs once for each series and not for each point.
 */
export type ProcessorChain = (labels: SeriesLabels) => SeriesLabels[];

export function anyOf(patterns: readonly string[]): (value: AttributeValue | undefined) => boolean {
  const tests = patterns.map(wildcard);
  return (value) => value !== undefined && tests.some((test) => test(String(value)));
}

export function attributeOf(attributes: Attributes, key: string): AttributeValue | undefined {
  return Object.hasOwn(attributes, key) ? attributes[key] : undefined;
}

function matcher({ metric = ["*"], cluster = ["*"], where = {} }: Match): (labels: SeriesLabels) => boolean {
  const isMetric = anyOf(metric);
  const isCluster = anyOf(cluster);
  const conditions = Object.entries(where).map(([key, patterns]) => [key, anyOf(patterns)] as const);
  return (labels) =>
    isMetric(labels.metric) &&
    isCluster(labels.cluster) &&
    conditions.every(([key, holds]) => holds(attributeOf(labels.attributes, key)));
}

function whereMatched(match: Match, change: ProcessorChain): ProcessorChain {
  const matches = matcher(match);
  return (labels) => (matches(labels) ? change(labels) : [labels]);
}

function stepOf({ keep, drop, attributes, rollup }: Processor): ProcessorChain {
  if (drop) return whereMatched(drop, () => []);
  if (attributes) {
    const names = new Map(Object.entries(attributes.rename ?? {}));
    const isDropped = anyOf(attributes.drop ?? []);
    return whereMatched(attributes, (labels) => {
      const entries = Object.entries(labels.attributes);
      // A renamed attribute comes later, and so replaces one that already had the new name.
      const renamed = [
        ...entries.filter(([key]) => !names.has(key)),
        ...entries.filter(([key]) => names.has(key)).map(([key, value]) => [names.get(key) ?? key, value] as const),
      ];
      const kept = renamed.filter(([key]) => !isDropped(key));
      return [{ ...labels, attributes: inOrder([...kept, ...Object.entries(attributes.add ?? {})]) }];
    });
  }
  if (rollup) {
    const isNamed = anyOf(rollup.by ?? rollup.without ?? []);
    return whereMatched(rollup, (labels) => {
      if (labels.metric === rollup.into) return [labels];
      const kept = Object.entries(labels.attributes).filter(([key]) => isNamed(key) === Boolean(rollup.by));
      return [labels, { ...labels, metric: rollup.into, attributes: inOrder(kept) }];
    });
  }
  const matches = matcher(keep ?? {});
  return (labels) => (matches(labels) ? [labels] : []);
}

export function processorChainOf(processors: readonly Processor[]): ProcessorChain {
  const steps = processors.map(stepOf);
  return (labels) => steps.reduce((results, step) => results.flatMap(step), [labels]);
}
