// Walks an ExportMetricsServiceRequest once and notes where each point's parts lie. Making an object of every point
// and attribute would cost many times what counting them does. Fields may come in any order.
import { type Attributes, OutturnError } from "@outturn/model";
import { decodeAttributes } from "./decode-attributes.ts";
import { Points } from "./points.ts";
import { type Rejection, Rejections } from "./rejections.ts";
import { DELIMITED, FIXED64, Malformed, tag, VARINT, Wire } from "./wire.ts";

export const MAX_NAME_BYTES = 255;
const MAX_POINT_ATTRIBUTE_BYTES = 16 * 1024;
const MAX_RESOURCE_BYTES = 64 * 1024;
const MAX_QUANTILES = 32;
const NO_RECORDED_VALUE = 1;

/** A sum that can fall is a gauge. */
export type Form = "counter" | "gauge" | "histogram" | "exponential";

/** The points of one metric, which are the rows from `from` up to `to`. */
export interface MetricPoints {
  scope: string;
  readonly name: string;
  readonly unit: string;
  readonly description: string;
  readonly form: Form;
  readonly delta: boolean;
  /** The number of the field that holds a point's attributes. */
  readonly attributeField: number;
  /** Set on the gauges that a summary becomes. */
  readonly quantile: number | undefined;
  readonly from: number;
  readonly to: number;
}

/** One resource's part of an export. It has at least one metric, and each metric at least one point. */
export interface Report {
  readonly resource: Attributes;
  readonly metrics: readonly MetricPoints[];
}

export interface Export {
  readonly reports: readonly Report[];
  readonly points: Points;
  readonly rejections: Rejections;
}

/** The tags of a point's fields, which differ with its kind. */
interface PointLayout {
  readonly form: Form | "sum" | "summary";
  readonly attributes: number;
  readonly flags: number;
}

const layoutOf = (form: PointLayout["form"], attributes: number, flags: number): PointLayout => ({
  form,
  attributes: tag(attributes, DELIMITED),
  flags: tag(flags, VARINT),
});

const LAYOUTS: ReadonlyMap<number, PointLayout> = new Map([
  [tag(5, DELIMITED), layoutOf("gauge", 7, 8)],
  [tag(7, DELIMITED), layoutOf("sum", 7, 8)],
  [tag(9, DELIMITED), layoutOf("histogram", 9, 10)],
  [tag(10, DELIMITED), layoutOf("exponential", 1, 10)],
  [tag(11, DELIMITED), layoutOf("summary", 7, 8)],
]);
const FIRST = tag(1, DELIMITED);
const SECOND = tag(2, DELIMITED);
const THIRD = tag(3, DELIMITED);
const START = tag(2, FIXED64);
const TIME = tag(3, FIXED64);
/** A number's value as a double, or else a count. */
const VALUE = tag(4, FIXED64);
const INTEGER = tag(6, FIXED64);

class ExportDecoder {
  readonly reports: Report[] = [];
  readonly rejections = new Rejections();
  readonly points: Points;
  readonly #wire: Wire;
  /**
   * Copies of attributes that were interleaved with other fields, made contiguous. They are appended to the request.
   */
  readonly #gathered: Uint8Array[] = [];
  #gatheredEnd: number;

  constructor(request: Uint8Array) {
    this.#wire = new Wire(request);
    this.points = new Points(this.#wire);
    this.#gatheredEnd = request.length;
  }

  request(): void {
    const wire = this.#wire;
    const end = wire.bytes.length;
    while (wire.at < end) {
      const tagged = wire.varint(end);
      if (tagged === FIRST) this.#resourceMetrics(wire.enter(end));
      else wire.skip(tagged, end);
    }
    if (this.#gathered.length > 0) this.points.wire = new Wire(Buffer.concat([wire.bytes, ...this.#gathered]));
  }

  #resourceMetrics(end: number): void {
    const wire = this.#wire;
    const metrics: MetricPoints[] = [];
    let resource: Attributes | undefined = {};
    while (wire.at < end) {
      const tagged = wire.varint(end);
      if (tagged === FIRST) resource = this.#attributesOf(wire.enter(end), 1);
      else if (tagged === SECOND) this.#scopeMetrics(wire.enter(end), metrics);
      else wire.skip(tagged, end);
    }
    if (!resource) this.#reject("bad_attributes", metrics);
    else if (metrics.length > 0) this.reports.push({ resource, metrics });
  }

  #attributesOf(end: number, field: number): Attributes | undefined {
    const wire = this.#wire;
    const attributes = end - wire.at > MAX_RESOURCE_BYTES ? undefined : decodeAttributes(wire, wire.at, end, field);
    wire.at = end;
    return attributes;
  }

  #reject(reason: Rejection, metrics: readonly MetricPoints[]): void {
    for (const { name, from, to } of metrics) this.rejections.add(reason, name, to - from);
  }

  #scopeMetrics(end: number, metrics: MetricPoints[]): void {
    const wire = this.#wire;
    const first = metrics.length;
    let scope: string | undefined = "";
    while (wire.at < end) {
      const tagged = wire.varint(end);
      if (tagged === FIRST) scope = this.#scope(wire.enter(end));
      else if (tagged === SECOND) this.#metric(wire.enter(end), metrics);
      else wire.skip(tagged, end);
    }
    if (scope === undefined) this.#reject("bad_attributes", metrics.splice(first));
    else for (const metric of metrics.slice(first)) metric.scope = scope;
  }

  /** The scope's identity as text. */
  #scope(end: number): string | undefined {
    const wire = this.#wire;
    const from = wire.at;
    let name = "";
    let version = "";
    while (wire.at < end) {
      const tagged = wire.varint(end);
      if (tagged === FIRST) name = wire.text(end, MAX_NAME_BYTES);
      else if (tagged === SECOND) version = wire.text(end, MAX_NAME_BYTES);
      else wire.skip(tagged, end);
    }
    wire.at = from;
    const attributes = this.#attributesOf(end, 3);
    if (!attributes || end - from > MAX_POINT_ATTRIBUTE_BYTES) return undefined;
    if (Object.keys(attributes).length > 0) return JSON.stringify([name, version, attributes]);
    return version ? `${name} ${version}` : name;
  }

  #metric(end: number, metrics: MetricPoints[]): void {
    const wire = this.#wire;
    let name = "";
    let unit = "";
    let description = "";
    let layout: PointLayout | undefined;
    let dataFrom = 0;
    let dataTo = 0;
    while (wire.at < end) {
      const tagged = wire.varint(end);
      if (tagged === FIRST) name = wire.text(end, MAX_NAME_BYTES + 1);
      else if (tagged === SECOND) description = wire.text(end, 1024);
      else if (tagged === THIRD) unit = wire.text(end, 63);
      else if (LAYOUTS.has(tagged)) {
        layout = LAYOUTS.get(tagged);
        dataFrom = wire.take(wire.varint(end), end);
        dataTo = wire.at;
      } else wire.skip(tagged, end);
    }
    if (!layout) return;

    let temporality = 0;
    let monotonic = false;
    for (wire.at = dataFrom; wire.at < dataTo; ) {
      const tagged = wire.varint(dataTo);
      if (tagged === tag(2, VARINT)) temporality = wire.varint(dataTo);
      else if (tagged === tag(3, VARINT)) monotonic = wire.varint(dataTo) !== 0;
      else wire.skip(tagged, dataTo);
    }
    const timed = layout.form !== "gauge" && layout.form !== "summary";
    const form =
      layout.form === "summary" ? "counter" : layout.form === "sum" ? (monotonic ? "counter" : "gauge") : layout.form;
    let fault: Rejection | undefined;
    if (name === "" || Buffer.byteLength(name) > MAX_NAME_BYTES) fault = "bad_name";
    else if (timed && temporality !== 1 && temporality !== 2) fault = "no_temporality";

    const from = this.points.length;
    for (wire.at = dataFrom; wire.at < dataTo; ) {
      const tagged = wire.varint(dataTo);
      if (tagged === FIRST) {
        const rejection = this.#point(wire.enter(dataTo), layout, form !== "gauge");
        if (rejection) this.rejections.add(rejection, name);
      } else wire.skip(tagged, dataTo);
    }
    const to = this.points.length;
    const delta = timed && temporality === 1;
    const attributeField = layout.attributes >> 3;
    const metric: MetricPoints = {
      scope: "",
      name,
      unit,
      description,
      form,
      delta,
      attributeField,
      quantile: undefined,
      from,
      to,
    };
    if (to > from) {
      if (fault) this.#reject(fault, [metric]);
      else if (layout.form === "summary") this.#summary(metric, metrics);
      else metrics.push(metric);
    }
    wire.at = end;
  }

  #point(end: number, layout: PointLayout, counts: boolean): Rejection | undefined {
    const wire = this.#wire;
    const { view } = wire;
    const from = wire.at;
    const isNumber = layout.form === "sum" || layout.form === "gauge";
    let attributesFrom = 0;
    let attributesTo = 0;
    let scattered = false;
    let startAt = 0;
    let timeAt = 0;
    let value = 0;
    let hasValue = !isNumber;
    let flags = 0;
    while (wire.at < end) {
      const at = wire.at;
      const tagged = wire.varint(end);
      if (tagged === layout.attributes) {
        if (attributesTo === 0) attributesFrom = at;
        else if (attributesTo !== at) scattered = true;
        wire.take(wire.varint(end), end);
        attributesTo = wire.at;
      } else if (tagged === START) startAt = wire.take(8, end);
      else if (tagged === TIME) timeAt = wire.take(8, end);
      else if (tagged === VALUE) {
        value = isNumber ? wire.double(end) : wire.fixed64(end);
        hasValue = true;
      } else if (tagged === INTEGER && isNumber) {
        value = wire.signedFixed64(end);
        hasValue = true;
      } else if (tagged === layout.flags) flags = wire.varint(end);
      else wire.skip(tagged, end);
    }
    // Test the 64-bit time for zero by reading it as a double. Only -0 would also pass, and no real time has those
    // bits.
    if (timeAt === 0 || view.getFloat64(timeAt, true) === 0) return "no_time";
    if (startAt !== 0 && view.getFloat64(startAt, true) === 0) startAt = 0;
    if (flags & NO_RECORDED_VALUE) value = Number.NaN;
    else if (!hasValue) return "no_value";
    else if (counts ? !(value >= 0 && value <= 2 ** 64) : Math.abs(value) > 1e300) return "bad_value";
    if (scattered) {
      const gathered = this.#gather(attributesFrom, attributesTo, layout.attributes);
      wire.at = end;
      if (gathered.length > MAX_POINT_ATTRIBUTE_BYTES) return "bad_attributes";
      this.#gathered.push(gathered);
      attributesFrom = this.#gatheredEnd;
      this.#gatheredEnd += gathered.length;
      attributesTo = this.#gatheredEnd;
    }
    if (attributesTo - attributesFrom > MAX_POINT_ATTRIBUTE_BYTES) return "bad_attributes";
    this.points.push(attributesFrom, attributesTo, startAt, timeAt, value, from, end);
    return undefined;
  }

  #gather(from: number, to: number, wanted: number): Uint8Array {
    const wire = this.#wire;
    const gathered = Buffer.allocUnsafe(to - from);
    let length = 0;
    for (wire.at = from; wire.at < to && length <= MAX_POINT_ATTRIBUTE_BYTES; ) {
      const at = wire.at;
      const tagged = wire.varint(to);
      wire.skip(tagged, to);
      if (tagged === wanted) length += wire.bytes.copy(gathered, length, at, wire.at);
    }
    return gathered.subarray(0, length);
  }

  /** A summary becomes the counters `.count` and `.sum`, and a gauge for each quantile. */
  #summary(summary: MetricPoints, metrics: MetricPoints[]): void {
    const { points } = this;
    const wire = this.#wire;
    const counts = new Map<number, number>();
    const sums = new Map<number, number>();
    const quantiles = new Map<number, Map<number, number>>();
    for (let point = summary.from; point < summary.to; point++) {
      if (Number.isNaN(points.value(point))) continue;
      let sum = 0;
      const values = new Map<number, number>();
      for (const end = points.enter(point); wire.at < end && values.size <= MAX_QUANTILES; ) {
        const tagged = wire.varint(end);
        if (tagged === tag(5, FIXED64)) sum = wire.double(end);
        else if (tagged === tag(6, DELIMITED)) values.set(...this.#quantile(wire.enter(end)));
        else wire.skip(tagged, end);
      }
      const named = new Set([...quantiles.keys(), ...values.keys()]);
      if (named.size > MAX_QUANTILES || ![...named].every((quantile) => quantile >= 0 && quantile <= 1)) {
        this.rejections.add("bad_histogram", summary.name);
        continue;
      }
      counts.set(point, points.value(point));
      if (sum >= 0 && sum < 1e100) sums.set(point, sum);
      for (const [quantile, value] of values) {
        quantiles.set(
          quantile,
          (quantiles.get(quantile) ?? new Map()).set(point, Math.abs(value) > 1e300 ? Number.NaN : value),
        );
      }
    }
    const add = (part: Partial<MetricPoints>, values: ReadonlyMap<number, number>): void => {
      const from = points.length;
      for (const [point, value] of values) points.pushLike(point, value);
      if (values.size > 0) metrics.push({ ...summary, ...part, from, to: points.length });
    };
    add({ name: `${summary.name}.count`, unit: "" }, counts);
    add({ name: `${summary.name}.sum` }, sums);
    for (const [quantile, values] of quantiles) add({ form: "gauge", quantile }, values);
  }

  #quantile(end: number): [quantile: number, value: number] {
    const wire = this.#wire;
    const pair: [number, number] = [0, 0];
    while (wire.at < end) {
      const tagged = wire.varint(end);
      if (tagged === tag(1, FIXED64)) pair[0] = wire.double(end);
      else if (tagged === tag(2, FIXED64)) pair[1] = wire.double(end);
      else wire.skip(tagged, end);
    }
    return pair;
  }
}

/** Throws OUTTURN_INPUT_UNDECODABLE if the request is not protobuf. A point that is merely wrong is rejected alone. */
export function decodeExport(request: Uint8Array): Export {
  const decoder = new ExportDecoder(request);
  try {
    decoder.request();
  } catch (error) {
    if (!(error instanceof Malformed)) throw error;
    throw new OutturnError("OUTTURN_INPUT_UNDECODABLE", `The export is not OTLP protobuf: ${error.message}.`);
  }
  return { reports: decoder.reports, points: decoder.points, rejections: decoder.rejections };
}
