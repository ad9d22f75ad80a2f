import type { Attributes } from "@outturn/model";
import { decodeAttributes, inOrder } from "../../otlp/decode-attributes.ts";
import type { Form, MetricPoints } from "../../otlp/decode-protobuf.ts";
import type { Points } from "../../otlp/points.ts";
import { type Catalog, SeriesDescriptor, type SeriesLabels } from "../state/catalog.ts";
import { AttributeCache } from "./attribute-cache.ts";
import type { ProcessorChain } from "./processors.ts";
import { requestsOf, STOCK_HTTP_METRIC } from "./stock-http.ts";

type StoredIdentity = [
  cluster: string,
  scope: string,
  metric: string,
  form: Form,
  delta: boolean,
  attributes: Attributes,
];

const NONE: SeriesDescriptor[] = [];
/** How many unused entries are tolerated before a sweep. */
const SLACK = 5000;
/** The cache may hold more, because it also saves decoding the series that processors drop. */
const CACHE_SLACK = 200_000;

/** A metric, scope and attributes as they arrive, shared by every source that sends such a stream. */
export interface StreamIdentity {
  readonly key: string;
  readonly cluster: string;
  /** The series that it counts towards, after the processors. */
  readonly targets: SeriesDescriptor[];
  /** The series of `outturn.requests` that it counts towards on a node that sends none of its own. */
  readonly requests: SeriesDescriptor[];
  streams: number;
}

/** The identity of every stream that the processors drop. */
export const DROPPED: StreamIdentity = { key: "", cluster: "", targets: NONE, requests: NONE, streams: 0 };

export class StreamIdentities {
  readonly #catalog: Catalog;
  readonly #processors: ProcessorChain;
  readonly #byKey = new Map<string, StreamIdentity>();
  readonly #metricIds = new Map<string, number>();
  #cache = new AttributeCache<StreamIdentity>();
  #inUse = 0;

  constructor(catalog: Catalog, processors: ProcessorChain) {
    this.#catalog = catalog;
    this.#processors = processors;
  }

  /** A number for the part of an identity that is not its attributes. It is valid until the next sweep. */
  idOf(cluster: string, { scope, name, form, delta, attributeField, quantile }: MetricPoints): number {
    const key = JSON.stringify([cluster, scope, name, form, delta, attributeField, quantile]);
    let id = this.#metricIds.get(key);
    if (id === undefined) {
      id = this.#metricIds.size;
      this.#metricIds.set(key, id);
    }
    return id;
  }

  /** The identity of a point's stream, or undefined if its attributes are refused. */
  of(id: number, cluster: string, metric: MetricPoints, points: Points, point: number): StreamIdentity | undefined {
    const from = points.attributesFrom(point);
    const to = points.attributesTo(point);
    const known = this.#cache.get(id, points.wire.view, from, to);
    if (known) return known;

    const { scope, name, form, delta, quantile } = metric;
    let attributes = decodeAttributes(points.wire, from, to, metric.attributeField);
    if (!attributes) return undefined;
    if (quantile !== undefined) attributes = inOrder([...Object.entries(attributes), ["quantile", quantile]]);
    let identity = this.named(JSON.stringify([cluster, scope, name, form, delta, attributes] satisfies StoredIdentity));
    if (identity.targets.length + identity.requests.length === 0) {
      if (identity.streams === 0) this.#byKey.delete(identity.key);
      identity = DROPPED;
    }
    this.#cache.set(id, points.wire.view, from, to, identity);
    return identity;
  }

  named(key: string): StreamIdentity {
    let identity = this.#byKey.get(key);
    if (!identity) {
      const [cluster, scope, metric, form, , attributes] = JSON.parse(key) as StoredIdentity;
      const labels = { cluster, metric, attributes };
      const type = form === "exponential" ? "histogram" : form;
      // A gateway that forwards the metric, under its own scope, also forwards the requests that it made of it.
      const isStock = metric === STOCK_HTTP_METRIC && type === "histogram" && scope !== "outturn";
      const requests = isStock ? this.#descriptorsOf(requestsOf(labels), "counter") : NONE;
      identity = { key, cluster, targets: this.#descriptorsOf(labels, type), requests, streams: 0 };
      this.#byKey.set(key, identity);
    }
    return identity;
  }

  /** The same identity in another cluster, if a stream has it. */
  twinOf({ key, cluster }: StreamIdentity, otherCluster: string): StreamIdentity | undefined {
    return this.#byKey.get(`[${JSON.stringify(otherCluster)}${key.slice(1 + JSON.stringify(cluster).length)}`);
  }

  hold(identity: StreamIdentity): void {
    if (identity.streams++ === 0) this.#inUse++;
  }

  release(identity: StreamIdentity): void {
    if (--identity.streams === 0) this.#inUse--;
  }

  /** Drops the identities that no stream uses, once they are the majority. Returns whether it did. */
  sweep(): boolean {
    const held = Math.max(this.#byKey.size - SLACK, this.#metricIds.size - SLACK, this.#cache.size - CACHE_SLACK);
    if (held <= 2 * this.#inUse) return false;
    for (const identity of this.#byKey.values()) if (identity.streams === 0) this.#byKey.delete(identity.key);
    this.#metricIds.clear();
    this.#cache = new AttributeCache();
    return true;
  }

  #descriptorsOf(labels: SeriesLabels, type: SeriesDescriptor["type"]): SeriesDescriptor[] {
    return this.#processors(labels).map((target) => this.#catalog.find(new SeriesDescriptor(target, type)));
  }
}
