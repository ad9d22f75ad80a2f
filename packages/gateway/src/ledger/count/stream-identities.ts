import type { Attributes } from "@outturn/model";
import { decodeAttributes, inOrder } from "../../otlp/decode-attributes.ts";
import type { Form, MetricPoints } from "../../otlp/decode-protobuf.ts";
import type { Points } from "../../otlp/points.ts";
import { type Catalog, Kind, type Subject } from "../state/catalog.ts";
import { ShapeCache } from "./attribute-cache.ts";
import type { Pipeline } from "./processors.ts";
import { requestsOf, STOCK_HTTP_METRIC } from "./stock-http.ts";

type Written = [cluster: string, scope: string, metric: string, form: Form, delta: boolean, attributes: Attributes];

const NONE: Kind[] = [];
/** How much unused matter is put up with before a sweep is worth its while. */
const SLACK = 5000;
/** The cache has more, as it also spares the series that processors drop from being decoded again. */
const CACHE_SLACK = 200_000;

/** A stream but for its source, as it arrives. All the sources that have such a stream share one Shape. */
export interface Shape {
  readonly key: string;
  /** The series that it counts towards, after the processors. */
  readonly targets: Kind[];
  /** The series of `outturn.requests` that it counts towards on a node that sends none of its own. */
  readonly requests: Kind[];
  streams: number;
}

/** Stands for all that count towards nothing. */
export const DROPPED: Shape = { key: "", targets: NONE, requests: NONE, streams: 0 };

export class Shapes {
  readonly #catalog: Catalog;
  readonly #pipeline: Pipeline;
  readonly #byKey = new Map<string, Shape>();
  readonly #metricIds = new Map<string, number>();
  #cache = new ShapeCache<Shape>();
  #inUse = 0;

  constructor(catalog: Catalog, pipeline: Pipeline) {
    this.#catalog = catalog;
    this.#pipeline = pipeline;
  }

  /** Stands for everything in a shape but its attributes. Good until the next sweep. */
  idOf(cluster: string, { scope, name, form, delta, attributeField, quantile }: MetricPoints): number {
    const key = JSON.stringify([cluster, scope, name, form, delta, attributeField, quantile]);
    let id = this.#metricIds.get(key);
    if (id === undefined) {
      id = this.#metricIds.size;
      this.#metricIds.set(key, id);
    }
    return id;
  }

  /** The shape of a point, or undefined if its attributes are refused. */
  of(id: number, cluster: string, metric: MetricPoints, points: Points, point: number): Shape | undefined {
    const from = points.attributesFrom(point);
    const to = points.attributesTo(point);
    const known = this.#cache.get(id, points.wire.view, from, to);
    if (known) return known;

    const { scope, name, form, delta, quantile } = metric;
    let attributes = decodeAttributes(points.wire, from, to, metric.attributeField);
    if (!attributes) return undefined;
    if (quantile !== undefined) attributes = inOrder([...Object.entries(attributes), ["quantile", quantile]]);
    let shape = this.named(JSON.stringify([cluster, scope, name, form, delta, attributes] satisfies Written));
    if (shape.targets.length + shape.requests.length === 0) {
      if (shape.streams === 0) this.#byKey.delete(shape.key);
      shape = DROPPED;
    }
    this.#cache.set(id, points.wire.view, from, to, shape);
    return shape;
  }

  named(key: string): Shape {
    let shape = this.#byKey.get(key);
    if (!shape) {
      const [cluster, scope, metric, form, , attributes] = JSON.parse(key) as Written;
      const subject = { cluster, metric, attributes };
      const type = form === "exponential" ? "histogram" : form;
      // A gateway that forwards the metric, under its own scope, also forwards the requests that it made of it.
      const isStock = metric === STOCK_HTTP_METRIC && type === "histogram" && scope !== "outturn";
      const requests = isStock ? this.#kindsOf(requestsOf(subject), "counter") : NONE;
      shape = { key, targets: this.#kindsOf(subject, type), requests, streams: 0 };
      this.#byKey.set(key, shape);
    }
    return shape;
  }

  hold(shape: Shape): void {
    if (shape.streams++ === 0) this.#inUse++;
  }

  release(shape: Shape): void {
    if (--shape.streams === 0) this.#inUse--;
  }

  /** Lets go of what no stream uses, once that is most of it. Returns whether it did. */
  sweep(): boolean {
    const held = Math.max(this.#byKey.size - SLACK, this.#metricIds.size - SLACK, this.#cache.size - CACHE_SLACK);
    if (held <= 2 * this.#inUse) return false;
    for (const shape of this.#byKey.values()) if (shape.streams === 0) this.#byKey.delete(shape.key);
    this.#metricIds.clear();
    this.#cache = new ShapeCache();
    return true;
  }

  #kindsOf(subject: Subject, type: Kind["type"]): Kind[] {
    return this.#pipeline(subject).map((target) => this.#catalog.find(new Kind(target, type)));
  }
}
