import { type Attributes, type AttributeValue, type Batch, OTLP_SCHEMA, type SeriesValue } from "@outturn/model";
import protobuf from "protobufjs/light.js";
import { descriptionOf } from "../series.ts";

export type Temporality = "cumulative" | "delta";

export const OTLP_TYPES = protobuf.Root.fromJSON(OTLP_SCHEMA);
const REQUEST = OTLP_TYPES.lookupType("ExportMetricsServiceRequest");

const TEMPORALITIES = { delta: 1, cumulative: 2 } as const;

function anyValue(value: AttributeValue): object {
  if (typeof value === "string") return { stringValue: value };
  if (typeof value === "boolean") return { boolValue: value };
  return Number.isSafeInteger(value) ? { intValue: value } : { doubleValue: value };
}

const keyValuesByAttributes = new WeakMap<Attributes, object[]>();

function keyValues(attributes: Attributes): object[] {
  let list = keyValuesByAttributes.get(attributes);
  if (!list) {
    list = Object.entries(attributes).map(([key, value]) => ({ key, value: anyValue(value) }));
    keyValuesByAttributes.set(attributes, list);
  }
  return list;
}

/** As two words, because nanoseconds since 1970 do not fit a number. */
function nanoseconds(milliseconds: number): object {
  const time = BigInt(Math.round(milliseconds)) * 1_000_000n;
  return { low: Number(time & 0xffff_ffffn), high: Number(time >> 32n) };
}

function fieldOf(series: SeriesValue): string {
  if (series.type !== "histogram") return series.type === "counter" ? "sum" : "gauge";
  return "bounds" in series.value ? "histogram" : "exponentialHistogram";
}

function pointOf(series: SeriesValue, startTimeUnixNano: object, timeUnixNano: object): object {
  const attributes = keyValues(series.attributes);
  if (series.type !== "histogram") return { attributes, startTimeUnixNano, timeUnixNano, asDouble: series.value };
  const point = { attributes, startTimeUnixNano, timeUnixNano, ...series.value };
  if ("bounds" in point) return { ...point, explicitBounds: point.bounds, bucketCounts: point.counts };
  const [positive, negative] = [point.positive, point.negative].map(({ offset, counts }) => ({
    offset,
    bucketCounts: counts,
  }));
  return { ...point, positive, negative };
}

/** Text that names one node. */
export function nodeKeyOf({ cluster, node }: { cluster: string; node?: string | undefined }): string {
  return `${cluster.length}:${cluster}${node}`;
}

export function groupBy<T>(items: Iterable<T>, keyOf: (item: T) => string): [T, ...T[]][] {
  const groups = new Map<string, [T, ...T[]]>();
  for (const item of items) {
    const key = keyOf(item);
    const group = groups.get(key);
    if (group) group.push(item);
    else groups.set(key, [item]);
  }
  return [...groups.values()];
}

/** Writes series of one batch as OTLP export requests. */
export class OtlpEncoder {
  readonly #batch: Batch;
  readonly #metrics: Batch["metrics"];
  readonly #temporality: Temporality;
  readonly #starts: ReadonlyMap<string, number>;

  constructor(batch: Batch, temporality: Temporality) {
    this.#batch = batch;
    this.#metrics = { ...batch.metrics, ...batch.current?.metrics };
    this.#temporality = temporality;
    const nodes = [...batch.nodes, ...(batch.current?.nodes ?? [])];
    this.#starts = new Map(nodes.map((node) => [nodeKeyOf(node), node.start]));
  }

  /** False for a cluster's sums and the gateway's own series, which the receiver would take for more nodes. */
  isOfNode(series: SeriesValue): boolean {
    return series.node !== undefined && this.#starts.has(nodeKeyOf(series));
  }

  encode(list: readonly SeriesValue[]): Uint8Array {
    return REQUEST.encode({ resourceMetrics: groupBy(list, nodeKeyOf).map((own) => this.#resource(own)) }).finish();
  }

  #resource(list: [SeriesValue, ...SeriesValue[]]): object {
    const time = Date.parse(this.#batch.time);
    const begun = this.#temporality === "delta" ? undefined : this.#starts.get(nodeKeyOf(list[0]));
    // Always a millisecond early: a start that equals the time says that the past is unknown, and one that
    // differs between batches makes the total count anew.
    const start = begun === undefined ? Date.parse(this.#batch.since) : begun - 1;
    const from = nanoseconds(start);
    const to = nanoseconds(time);
    const metrics = groupBy(list, (series) => `${fieldOf(series)} ${series.metric}`).map((own) => ({
      name: own[0].metric,
      ...descriptionOf(this.#metrics, own[0].metric),
      [fieldOf(own[0])]: {
        dataPoints: own.map((series) => pointOf(series, from, to)),
        aggregationTemporality: TEMPORALITIES[this.#temporality],
        isMonotonic: true,
      },
    }));
    // Name only the node. Totals outlive a process, and a process id here would make the receiver count them again.
    const attributes = keyValues({ "service.name": list[0].cluster, "service.instance.id": list[0].node ?? "" });
    return { resource: { attributes }, scopeMetrics: [{ scope: { name: "outturn" }, metrics }] };
  }
}
