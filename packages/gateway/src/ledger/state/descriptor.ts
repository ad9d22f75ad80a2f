import { randomInt } from "node:crypto";
import { type Attributes, mixHash, type SeriesValue } from "@outturn/model";

const SEED = randomInt(2 ** 30);

/** What names a series, apart from its node and its type. */
export interface SeriesLabels {
  readonly cluster: string;
  readonly metric: string;
  readonly attributes: Attributes;
}

/** A metric and its attributes, shared by every node that reports them. The catalog gives each an id. */
export interface SeriesDescriptor extends SeriesLabels {
  readonly type: SeriesValue["type"];
}

/**
 * The texts that tell one descriptor from another. Prometheus cannot tell 200 from "200", nor an empty value from none,
 * and would keep only one of two such series.
 */
export function termsOf({ cluster, metric, type, attributes }: SeriesDescriptor): string[] {
  const terms = [cluster, metric, type];
  for (const key of Object.keys(attributes)) if (attributes[key] !== "") terms.push(key, String(attributes[key]));
  return terms;
}

export function hashOfTerms(terms: readonly string[]): number {
  let hash = SEED;
  for (const term of terms) {
    for (let i = 0; i < term.length; i++) hash = mixHash(hash, term.charCodeAt(i));
    hash = Math.imul(hash ^ term.length, 0x2c1b3c6d);
  }
  return hash;
}
