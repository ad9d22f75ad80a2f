import { randomInt } from "node:crypto";
import { type Attributes, withRoom } from "@outturn/model";
import type { Form, MetricPoints } from "../../otlp/decode-protobuf.ts";
import type { Points } from "../../otlp/points.ts";
import type { Catalog } from "../state/catalog.ts";
import { type SeriesDescriptor, termsOf } from "../state/descriptor.ts";
import { ABSENT } from "../state/hash-index.ts";
import { type Family, LabelTable, prefixOf } from "../state/label-table.ts";
import type { Pairs } from "../state/pairs.ts";
import { IdentityBytes } from "./identity-bytes.ts";
import { PointAttributes } from "./point-attributes.ts";
import type { ProcessorChain } from "./processors.ts";
import { requestsOf, STOCK_HTTP_METRIC } from "./stock-http.ts";
import { Targets } from "./targets.ts";

type FamilyFields = [cluster: string, scope: string, metric: string, form: Form, delta: boolean];

/** The part of an identity that is not its attributes. */
export interface StreamFamily extends Family {
  readonly fields: FamilyFields;
  readonly hash: number;
}

/** The series that a stream counts towards, after the processors. Those after the first `own` are derived requests. */
interface Described {
  readonly identity: number;
  readonly descriptors: readonly SeriesDescriptor[];
  readonly own: number;
}

/** How many unused entries are tolerated before a sweep. */
const SLACK = 5000;
/** More are tolerated of those that the processors drop, since each saves running the processors again. */
const DROPPED_SLACK = 200_000;
const SEED = randomInt(2 ** 30);

function scrambled(number: number): number {
  const half = Math.imul(number ^ SEED, 0x9e3779b1);
  const whole = Math.imul(half ^ (half >>> 15), 0x2c1b3c6d);
  return whole ^ (whole >>> 13);
}

/** It is the same for the same pairs in any order. */
function hashOf(family: StreamFamily, pairs: Int32Array, count: number): number {
  let hash = family.hash;
  for (let i = 0; i < count; i++) hash = (hash + scrambled(pairs[i] as number)) | 0;
  return hash;
}

/**
 * Numbers each metric, scope and set of attributes as they arrive. Such an identity is shared by every source that
 * sends the stream. Its number is valid while a stream holds it, or until the next sweep.
 */
export class StreamIdentities {
  readonly targets = new Targets();
  readonly #catalog: Catalog;
  readonly #pairs: Pairs;
  readonly #processors: ProcessorChain;
  readonly #table: LabelTable<StreamFamily>;
  readonly #attributes: PointAttributes;
  readonly #gaugeKeys = new Map<number, string[]>();
  #bytes = new IdentityBytes();
  #families = new Map<string, StreamFamily>();
  #familiesMade = 0;
  /** How many streams have each identity. */
  #streams: Int32Array = new Int32Array(0);
  #inUse = 0;
  #dropped = 0;
  #lastDescribed: Described | undefined;

  constructor(catalog: Catalog, pairs: Pairs, processors: ProcessorChain) {
    this.#catalog = catalog;
    this.#pairs = pairs;
    this.#processors = processors;
    this.#table = new LabelTable(pairs);
    this.#attributes = new PointAttributes(pairs);
  }

  /** It is valid until the next sweep. */
  familyOf(cluster: string, { scope, name, form, delta }: MetricPoints): StreamFamily {
    return this.#familyOf([cluster, scope, name, form, delta]);
  }

  /** The identity of a point's stream, or ABSENT if its attributes are refused. It is quick if that is the `expected`. */
  of(family: StreamFamily, metric: MetricPoints, points: Points, point: number, expected: number): number {
    // A quantile is an attribute that is not among the bytes.
    if (expected === ABSENT || this.#table.familyOf(expected) !== family || metric.quantile !== undefined)
      return this.#read(family, metric, points, point);
    const { view } = points.wire;
    const from = points.attributesFrom(point);
    const to = points.attributesTo(point);
    if (this.#bytes.holds(expected, view, from, to)) return expected;
    const identity = this.#read(family, metric, points, point);
    if (identity === expected) this.#bytes.keep(identity, view, from, to);
    return identity;
  }

  /** The identity that has this stored form. */
  named(stored: string): number {
    const fields = JSON.parse(stored);
    const attributes: Attributes = fields.pop();
    return this.#findOrAdd(this.#familyOf(fields), attributes);
  }

  storedFormOf(identity: number): string {
    return this.#table.storedFormOf(identity);
  }

  clusterOf(identity: number): string {
    return this.#table.familyOf(identity).fields[0];
  }

  /** The same identity in another cluster, or ABSENT. */
  twinOf(identity: number, otherCluster: string): number {
    const [, ...rest] = this.#table.familyOf(identity).fields;
    const family = this.#families.get(prefixOf([otherCluster, ...rest]));
    const pairs = Int32Array.from(this.#pairs.numbersOf(this.#table.attributesOf(identity)));
    return family ? this.#find(family, pairs, pairs.length) : ABSENT;
  }

  /** It is worked out anew, for a target that has no id. */
  descriptorOf(identity: number, target: number): SeriesDescriptor {
    return this.#describe(identity).descriptors[target] as SeriesDescriptor;
  }

  /** If the identity's targets are gauges, a key for each. It is the same for all the streams that are merged there. */
  gaugeKeysOf(identity: number): readonly string[] {
    if (this.#table.familyOf(identity).fields[3] !== "gauge") return [];
    let keys = this.#gaugeKeys.get(identity);
    if (!keys) {
      keys = this.#describe(identity).descriptors.map((gauge) => JSON.stringify(termsOf(gauge)));
      this.#gaugeKeys.set(identity, keys);
    }
    return keys;
  }

  hold(identity: number): void {
    if ((this.#streams[identity] as number)++ === 0) this.#inUse++;
  }

  release(identity: number): void {
    if (--(this.#streams[identity] as number) === 0) this.#inUse--;
  }

  /** Drops the identities that no stream uses and the pairs that nothing does, once they are the majority. */
  sweep(): boolean {
    const table = this.#table;
    const pairs = this.#pairs;
    const held = Math.max(table.index.size - Math.min(this.#dropped, DROPPED_SLACK), this.#families.size);
    const heldPairs = Math.max(pairs.size, this.#attributes.cached);
    if (held - SLACK <= 2 * this.#inUse && heldPairs - SLACK <= 2 * (pairs.size - pairs.unused)) return false;
    this.#families = new Map();
    for (let identity = 0; identity < table.index.end; identity++) {
      if (!table.has(identity)) continue;
      const family = table.familyOf(identity);
      if (this.#streams[identity] !== 0) this.#families.set(family.prefix, family);
      else {
        table.remove(identity);
        this.targets.set(identity, [], 0);
        this.#gaugeKeys.delete(identity);
      }
    }
    pairs.sweep();
    this.#attributes.forget();
    this.#bytes = new IdentityBytes();
    this.#dropped = 0;
    this.#lastDescribed = undefined;
    return true;
  }

  #read(family: StreamFamily, metric: MetricPoints, points: Points, point: number): number {
    if (!this.#attributes.read(metric, points, point)) return ABSENT;
    const { pairs, count } = this.#attributes;
    const identity = this.#find(family, pairs, count);
    return identity === ABSENT ? this.#findOrAdd(family, this.#attributes.decoded()) : identity;
  }

  #familyOf(fields: FamilyFields): StreamFamily {
    const prefix = prefixOf(fields);
    let family = this.#families.get(prefix);
    if (!family) {
      family = { prefix, fields, hash: scrambled(~this.#familiesMade++) };
      this.#families.set(prefix, family);
    }
    return family;
  }

  /** An identity has no key twice, so if it has as many pairs and all of them are among these, they are the same. */
  #find(family: StreamFamily, pairs: Int32Array, count: number): number {
    const table = this.#table;
    const { index } = table;
    for (let found = index.find(hashOf(family, pairs, count)); found !== ABSENT; found = index.findNext(found)) {
      let isSame = table.familyOf(found) === family && table.pairCountOf(found) === count;
      for (let i = 0; isSame && i < count; i++) {
        const pair = table.pairOf(found, i);
        let at = pairs[i] === pair ? i : 0;
        while (at < count && pairs[at] !== pair) at++;
        isSame = at < count;
      }
      if (isSame) return found;
    }
    return ABSENT;
  }

  #findOrAdd(family: StreamFamily, attributes: Attributes): number {
    const list = this.#pairs.numbersOf(attributes);
    const pairs = Int32Array.from(list);
    const known = this.#find(family, pairs, pairs.length);
    if (known !== ABSENT) return known;
    const identity = this.#table.add(hashOf(family, pairs, pairs.length), family, list);
    this.#streams = withRoom(this.#streams, identity + 1);
    const { descriptors, own } = this.#describe(identity, attributes);
    const ids = descriptors.map((descriptor) => this.#catalog.find(descriptor));
    this.targets.set(identity, ids, own);
    if (ids.length === 0) this.#dropped++;
    return identity;
  }

  #describe(identity: number, attributes?: Attributes): Described {
    if (this.#lastDescribed?.identity === identity) return this.#lastDescribed;
    const [cluster, scope, metric, form] = this.#table.familyOf(identity).fields;
    const labels = { cluster, metric, attributes: attributes ?? this.#table.attributesOf(identity) };
    const type = form === "exponential" ? "histogram" : form;
    const descriptors = this.#processors(labels).map((target): SeriesDescriptor => ({ ...target, type }));
    const own = descriptors.length;
    // A gateway that forwards the metric, under its own scope, also forwards the requests that it made of it.
    if (metric === STOCK_HTTP_METRIC && type === "histogram" && scope !== "outturn") {
      for (const target of this.#processors(requestsOf(labels))) descriptors.push({ ...target, type: "counter" });
    }
    this.#lastDescribed = { identity, descriptors, own };
    return this.#lastDescribed;
  }
}
