import type { Attributes, MetricDescription, SeriesValue } from "@outturn/model";

/** The `cluster` of the gateway's own series, which is `job` in Prometheus. */
export const OWN_CLUSTER = "outturn-gateway";

/** A series that is about another cluster names it. */
type OwnSample = readonly [attributes: Attributes, value: number, cluster?: string];

/**
 * The gateway's metrics about itself. They stay in memory, so that they still work when the store does not, and
 * start from zero with each process. Attribute values come from the code or the configuration, never from input.
 */
export class OwnMetrics {
  readonly descriptions: Record<string, MetricDescription> = {};
  readonly #node: string;
  readonly #readers = new Set<{ metric: string; type: "counter" | "gauge"; read: () => Iterable<OwnSample> }>();
  readonly #counters = new Map<string, Map<string, [Attributes, number]>>();

  #gauges = new Map<string, SeriesValue>();

  constructor(node: string) {
    this.#node = node;
  }

  /** Returns the function that adds to the counter. Add 0 at start to make a series known before it rises. */
  counter(metric: string, description: string, unit = ""): (amount: number, attributes?: Attributes) => void {
    const cells = this.#counters.get(metric) ?? new Map<string, [Attributes, number]>();
    if (!this.#counters.has(metric)) {
      this.#counters.set(metric, cells);
      this.descriptions[metric] = { description, unit };
      this.#readers.add({ metric, type: "counter", read: () => cells.values() });
    }
    return (amount, attributes = {}) => {
      const key = JSON.stringify(attributes);
      cells.set(key, [attributes, (cells.get(key)?.[1] ?? 0) + amount]);
    };
  }

  /** Returns the function that takes the gauge away again. */
  gauge(metric: string, description: string, unit: string, read: () => Iterable<OwnSample>): () => void {
    const reader = { metric, type: "gauge" as const, read };
    this.descriptions[metric] = { description, unit };
    this.#readers.add(reader);
    return () => this.#readers.delete(reader);
  }

  /** The gauges that have disappeared since the last call. */
  ended(): SeriesValue[] {
    const before = this.#gauges;
    const gauges = this.series().filter(({ type }) => type === "gauge");
    this.#gauges = new Map(
      gauges.map((gauge) => [JSON.stringify([gauge.metric, gauge.cluster, gauge.attributes]), gauge]),
    );
    return [...before].flatMap(([key, gauge]) => (this.#gauges.has(key) ? [] : gauge));
  }

  series(): SeriesValue[] {
    return [...this.#readers].flatMap(({ metric, type, read }) =>
      Array.from(read(), ([attributes, value, cluster = OWN_CLUSTER]) => ({
        metric,
        type,
        cluster,
        node: this.#node,
        attributes,
        value,
      })),
    );
  }
}
