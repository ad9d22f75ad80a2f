// Translation is not one to one: `a.b` and `a_b` give one name, as do the attribute values 1 and "1". A receiver would
// keep one value of such a pair. So on each node the older series keeps the name, and a later one gets one more label.
// A snapshot lists a node's series in the order of their beginning, which makes the choice the same after a restart.
import { createHash } from "node:crypto";
import { type Attributes, mixHash, type SeriesColumns, seriesAt, withRoom } from "@outturn/model";
import { IdCache } from "../columns/id-cache.ts";
import { clusterAt } from "../columns/series-list.ts";
import { TupleTable } from "../columns/tables.ts";
import { nodeKeyOf } from "../series.ts";
import type { Family } from "./families.ts";
import { byName } from "./names.ts";

const VARIANT = "outturn_variant";

/** A series' labels, apart from its node's. */
interface Named {
  readonly family: Family;
  readonly set: number;
}

function hashOf(text: string, seed: number): number {
  let hash = seed;
  for (let at = 0; at < text.length; at++) hash = mixHash(hash, text.charCodeAt(at));
  return Math.imul(hash + text.length, 0x85ebca6b);
}

/**
 * Stands for attributes, in any order, where they are compared with others that have the same labels. It has as many
 * bits as the label that tells such series apart.
 */
export function fingerprintOf(attributes: Attributes): number {
  let sum = 0;
  for (const key of Object.keys(attributes)) {
    const value = attributes[key];
    sum = (sum + hashOf(String(value), hashOf(key, (typeof value).charCodeAt(0)))) | 0;
  }
  return sum;
}

/** A series' attributes, with the one that tells it from the series that keeps the name. */
export function variantOf(columns: SeriesColumns, row: number): Attributes {
  const { type, metric, attributes } = seriesAt(columns, row);
  const identity = JSON.stringify([type, metric, Object.entries(attributes).sort(byName)]);
  return { ...attributes, [VARIANT]: `${metric}:${createHash("sha256").update(identity).digest("hex").slice(0, 8)}` };
}

function identityOf({ type, metric }: Family, fingerprint: number): number {
  return hashOf(metric, hashOf(type, fingerprint));
}

/** Keeps apart the series of one ledger that Prometheus would take for one. */
export class Collisions {
  /** Each is a `__name__` label and a set of labels. */
  readonly #names = new TupleTable();
  readonly #name = new Int32Array(2);
  /** For each name, the identity that was first seen to have it. */
  #firsts = new Int32Array(0);
  /** For the names that a second identity has too: the one that keeps it, for each node. */
  readonly #keepers = new Map<number, Map<string, number>>();
  readonly #contestedSets = new Set<number>();
  /** The families under which a descriptor has claimed its names, for a node and for the sum. */
  readonly #claimed = new IdCache(2);
  #keeperCount = 0;

  get hasAny(): boolean {
    return this.#keepers.size > 0;
  }

  get size(): number {
    return this.#names.size + this.#keeperCount;
  }

  /** Notes the names of a series. One that `isInParts` is a histogram written as buckets, sum and count. */
  claim(columns: SeriesColumns, row: number, named: Named, fingerprint: number, isInParts: boolean): void {
    const at = this.#claimed.at(columns.descriptors, columns.ids[row] as number) + (columns.node === undefined ? 1 : 0);
    if (this.#claimed.cells[at] === named.family.number) return;
    this.#claimed.cells[at] = named.family.number;
    const identity = identityOf(named.family, fingerprint);
    for (const name of this.#namesOf(named, isInParts, identity)) {
      if (this.#firsts[name] === identity || this.#keepers.has(name)) continue;
      this.#keepers.set(name, new Map());
      this.#contestedSets.add(named.set);
    }
  }

  /** False if an older series of the node has one of its names. */
  keepsName(columns: SeriesColumns, row: number, named: Named, fingerprint: number, isInParts: boolean): boolean {
    if (!this.#contestedSets.has(named.set)) return true;
    const identity = identityOf(named.family, fingerprint);
    const contested = this.#namesOf(named, isInParts, identity).flatMap((name) => this.#keepers.get(name) ?? []);
    const node = nodeKeyOf(clusterAt(columns, row), columns.node);
    if (contested.some((keepers) => (keepers.get(node) ?? identity) !== identity)) return false;
    for (const keepers of contested) {
      if (!keepers.has(node)) this.#keeperCount++;
      keepers.set(node, identity);
    }
    return true;
  }

  /** Histograms whose buckets collide also collide in their counts. */
  #namesOf({ family: { names }, set }: Named, isInParts: boolean, identity: number): number[] {
    if (!isInParts) return [this.#numberOf(names.plain, set, identity)];
    return [this.#numberOf(names.sum, set, identity), this.#numberOf(names.count, set, identity)];
  }

  #numberOf(label: number, set: number, identity: number): number {
    const { size } = this.#names;
    this.#name[0] = label;
    this.#name[1] = set;
    const name = this.#names.numberOf(this.#name);
    if (name === size) {
      this.#firsts = withRoom(this.#firsts, size + 1);
      this.#firsts[name] = identity;
    }
    return name;
  }
}
