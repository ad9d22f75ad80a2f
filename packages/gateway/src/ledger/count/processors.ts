import { type Attributes, type AttributeValue, wildcard } from "@outturn/model";
import { inOrder } from "../../otlp/decode-attributes.ts";
import type { Match, Processor } from "../../settings/processors.ts";
import type { Subject } from "../state/catalog.ts";

/**
 * Gives the series that a stream counts towards: none if it is dropped, and several if it is rolled up. It never sees a
 * value, so it runs once for each series and not for each point.
 */
export type Pipeline = (subject: Subject) => Subject[];

export function anyOf(patterns: readonly string[]): (value: AttributeValue | undefined) => boolean {
  const tests = patterns.map(wildcard);
  return (value) => value !== undefined && tests.some((test) => test(String(value)));
}

export function attributeOf(attributes: Attributes, key: string): AttributeValue | undefined {
  return Object.hasOwn(attributes, key) ? attributes[key] : undefined;
}

function matcher({ metric = ["*"], cluster = ["*"], where = {} }: Match): (subject: Subject) => boolean {
  const [isMetric, isCluster] = [anyOf(metric), anyOf(cluster)];
  const conditions = Object.entries(where).map(([key, patterns]) => [key, anyOf(patterns)] as const);
  return (subject) =>
    isMetric(subject.metric) &&
    isCluster(subject.cluster) &&
    conditions.every(([key, holds]) => holds(attributeOf(subject.attributes, key)));
}

function whereMatched(match: Match, change: Pipeline): Pipeline {
  const matches = matcher(match);
  return (subject) => (matches(subject) ? change(subject) : [subject]);
}

function stepOf({ keep, drop, attributes, rollup }: Processor): Pipeline {
  if (drop) return whereMatched(drop, () => []);
  if (attributes) {
    const names = new Map(Object.entries(attributes.rename ?? {}));
    const isDropped = anyOf(attributes.drop ?? []);
    return whereMatched(attributes, (subject) => {
      const entries = Object.entries(subject.attributes);
      // A renamed attribute comes later, and so replaces one that already had the new name.
      const renamed = [
        ...entries.filter(([key]) => !names.has(key)),
        ...entries.filter(([key]) => names.has(key)).map(([key, value]) => [names.get(key) ?? key, value] as const),
      ];
      const kept = renamed.filter(([key]) => !isDropped(key));
      return [{ ...subject, attributes: inOrder([...kept, ...Object.entries(attributes.add ?? {})]) }];
    });
  }
  if (rollup) {
    const isNamed = anyOf(rollup.by ?? rollup.without ?? []);
    return whereMatched(rollup, (subject) => {
      if (subject.metric === rollup.into) return [subject];
      const kept = Object.entries(subject.attributes).filter(([key]) => isNamed(key) === Boolean(rollup.by));
      return [subject, { ...subject, metric: rollup.into, attributes: inOrder(kept) }];
    });
  }
  const matches = matcher(keep ?? {});
  return (subject) => (matches(subject) ? [subject] : []);
}

export function pipelineOf(processors: readonly Processor[]): Pipeline {
  const steps = processors.map(stepOf);
  return (subject) => steps.reduce((subjects, step) => subjects.flatMap(step), [subject]);
}
