// Most of a request is the attributes of its points, so a point is copied together from its figures and from
// attributes that were encoded once. A test holds the result equal to what protobufjs encodes.
import type { Histogram, SeriesColumns } from "@outturn/model";
import protobuf from "protobufjs/light.js";
import type { PagedBatch } from "../columns/paged-batch.ts";
import { byNode, clusterAt, histogramAt, type OfRow, ownerAt, SeriesList } from "../columns/series-list.ts";
import { descriptionOf, nodeKeyOf } from "../series.ts";
import { bytesTag, MOST_FRAMING, varintTag, writeField } from "../wire.ts";
import { keyValues, OTLP_TYPES, PointAttributes } from "./point-attributes.ts";

export { OTLP_TYPES };

export type Temporality = "cumulative" | "delta";

const TEMPORALITIES = { delta: 1, cumulative: 2 } as const;
const RESOURCE = OTLP_TYPES.lookupType("Resource");
const SCOPE = OTLP_TYPES.lookupType("InstrumentationScope").encode({ name: "outturn" }).finish();

/** For each kind of data: its field in Metric, the type of its points, and the field of their attributes. */
const KINDS = {
  gauge: { field: 5, point: OTLP_TYPES.lookupType("NumberDataPoint"), attributes: 7 },
  sum: { field: 7, point: OTLP_TYPES.lookupType("NumberDataPoint"), attributes: 7 },
  histogram: { field: 9, point: OTLP_TYPES.lookupType("HistogramDataPoint"), attributes: 9 },
  exponential: { field: 10, point: OTLP_TYPES.lookupType("ExponentialHistogramDataPoint"), attributes: 1 },
} as const;

type Kind = (typeof KINDS)[keyof typeof KINDS];

interface Times {
  readonly startTimeUnixNano: object;
  readonly timeUnixNano: object;
}

/** As two words, because nanoseconds since 1970 do not fit a number. */
function nanoseconds(milliseconds: number): object {
  const time = BigInt(Math.round(milliseconds)) * 1_000_000n;
  return { low: Number(time & 0xffff_ffffn), high: Number(time >> 32n) };
}

function kindAt(columns: SeriesColumns, row: number): Kind {
  const histogram = histogramAt(columns, row);
  if (histogram) return "bounds" in histogram ? KINDS.histogram : KINDS.exponential;
  return columns.descriptors.typeOf(columns.ids[row] as number) === "counter" ? KINDS.sum : KINDS.gauge;
}

function metricAt({ descriptors, ids }: SeriesColumns, row: number): string {
  return descriptors.metricOf(ids[row] as number);
}

function pointOf(histogram: Histogram, { startTimeUnixNano, timeUnixNano }: Times): object {
  const { count, sum } = histogram;
  if ("bounds" in histogram) {
    return {
      startTimeUnixNano,
      timeUnixNano,
      count,
      sum,
      explicitBounds: histogram.bounds,
      bucketCounts: histogram.counts,
    };
  }
  const [positive, negative] = [histogram.positive, histogram.negative].map(({ offset, counts }) => ({
    offset,
    bucketCounts: counts,
  }));
  return { startTimeUnixNano, timeUnixNano, ...histogram, positive, negative };
}

function split<Key>(list: SeriesList, keyOf: OfRow<Key>): SeriesList[] {
  const groups = new Map<Key, SeriesList>();
  list.each((columns, row) => {
    const key = keyOf(columns, row);
    let group = groups.get(key);
    if (!group) {
      group = new SeriesList();
      groups.set(key, group);
    }
    group.push(columns, row);
  });
  return [...groups.values()];
}

export function splitByNode(list: SeriesList): SeriesList[] {
  const keyOf = byNode(nodeKeyOf);
  return split(list, (columns, row) => keyOf(clusterAt(columns, row), columns.node));
}

/** Writes series of one batch as OTLP export requests. */
export class OtlpEncoder {
  readonly #batch: PagedBatch;
  readonly #metrics: PagedBatch["metrics"];
  readonly #temporality: Temporality;
  readonly #starts: ReadonlyMap<string, number>;
  readonly #attributes: PointAttributes;

  constructor(batch: PagedBatch, temporality: Temporality, attributes: PointAttributes = new PointAttributes()) {
    this.#batch = batch;
    this.#metrics = { ...batch.metrics, ...batch.current?.metrics };
    this.#temporality = temporality;
    this.#attributes = attributes;
    const nodes = [...batch.nodes, ...(batch.current?.nodes ?? [])];
    this.#starts = new Map(nodes.map(({ cluster, node, start }) => [nodeKeyOf(cluster, node), start]));
  }

  /** Leaves out a cluster's sums and the gateway's own series, which the receiver would take for more nodes. */
  ofNodes(list: SeriesList): SeriesList {
    const isListed = byNode((cluster, node) => this.#starts.has(nodeKeyOf(cluster, node)));
    return list.filter((columns, row) => isListed(clusterAt(columns, row), columns.node));
  }

  encode(list: SeriesList): Uint8Array {
    const writer = protobuf.Writer.create();
    for (const own of splitByNode(list)) this.#resource(writer.uint32(bytesTag(1)).fork(), own).ldelim();
    return writer.finish();
  }

  #resource(writer: protobuf.Writer, list: SeriesList): protobuf.Writer {
    const { cluster, node } = list.first(ownerAt);
    const begun = this.#temporality === "delta" ? undefined : this.#starts.get(nodeKeyOf(cluster, node));
    // Always a millisecond early: a start that equals the time says that the past is unknown, and one that
    // differs between batches makes the total count anew.
    const start = begun === undefined ? Date.parse(this.#batch.since) : begun - 1;
    const times = { startTimeUnixNano: nanoseconds(start), timeUnixNano: nanoseconds(Date.parse(this.#batch.time)) };
    // Name only the node. Totals outlive a process, and a process id here would make the receiver count them again.
    const attributes = keyValues({ "service.name": cluster, "service.instance.id": node ?? "" });
    writer.uint32(bytesTag(1)).bytes(RESOURCE.encode({ attributes }).finish());
    writer.uint32(bytesTag(2)).fork().uint32(bytesTag(1)).bytes(SCOPE);
    for (const own of split(list, metricAt).flatMap((ofMetric) => split(ofMetric, kindAt))) {
      const name = own.first(metricAt);
      const kind = own.first(kindAt);
      const { description, unit } = descriptionOf(this.#metrics, name);
      writer.uint32(bytesTag(2)).fork().uint32(bytesTag(1)).string(name);
      if (description) writer.uint32(bytesTag(2)).string(description);
      if (unit) writer.uint32(bytesTag(3)).string(unit);
      writer
        .uint32(bytesTag(kind.field))
        .bytes(this.#data(own, kind, times))
        .ldelim();
    }
    return writer.ldelim();
  }

  /** The Gauge, Sum, Histogram or ExponentialHistogram message. */
  #data(list: SeriesList, kind: Kind, times: Times): Uint8Array {
    const isNumber = kind === KINDS.sum || kind === KINDS.gauge;
    // The figures of number points differ only in the value, which is their last eight bytes.
    const common = isNumber ? kind.point.encode({ ...times, asDouble: 1 }).finish() : undefined;
    const figures = list.map(
      (columns, row) => common ?? kind.point.encode(pointOf(histogramAt(columns, row) as Histogram, times)).finish(),
    );
    const values = list.map((columns, row) => columns.values[row]);
    const sets = list.map((columns, row) => this.#attributes.setOf(columns, row));
    const sizes = sets.map((set, place) => (figures[place] as Uint8Array).length + this.#attributes.lengthOf(set));
    const ending = kind === KINDS.gauge ? [] : [varintTag(2), TEMPORALITIES[this.#temporality]];
    if (kind === KINDS.sum) ending.push(varintTag(3), 1);

    const bytes = Buffer.allocUnsafe(sizes.reduce((sum, size) => sum + size + MOST_FRAMING, MOST_FRAMING));
    const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
    let at = 0;
    for (let place = 0; place < list.length; place++) {
      const own = figures[place] as Uint8Array;
      at = writeField(bytes, at, bytesTag(1), sizes[place] as number);
      bytes.set(own, at);
      at += own.length;
      if (isNumber) view.setFloat64(at - 8, values[place] as number, true);
      at = this.#attributes.write(sets[place] as number, bytesTag(kind.attributes), bytes, view, at);
    }
    bytes.set(ending, at);
    return bytes.subarray(0, at + ending.length);
  }
}
