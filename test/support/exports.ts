// Builds OTLP exports in protobuf. Times are in seconds on the sender's clock, from an origin of its own.
import { OTLP_SCHEMA } from "@outturn/model";
import protobuf from "protobufjs";

const Request = protobuf.Root.fromJSON(OTLP_SCHEMA).lookupType("ExportMetricsServiceRequest");
const ORIGIN = 1_700_000_000_000_000_000n;

const nanos = (seconds) => (seconds === undefined ? undefined : String(ORIGIN + BigInt(Math.round(seconds * 1e9))));

function anyValue(value) {
  if (typeof value === "object") return value;
  if (typeof value === "number") return Number.isInteger(value) ? { intValue: value } : { doubleValue: value };
  return typeof value === "string" ? { stringValue: value } : { boolValue: value };
}

const keyValues = (attributes) => Object.entries(attributes).map(([key, value]) => ({ key, value: anyValue(value) }));

/** `value` is a number, or the fields of any other kind of point. */
export function point(start, time, value, attributes = {}) {
  const fields = typeof value === "number" ? { asDouble: value } : value;
  return { startTimeUnixNano: nanos(start), timeUnixNano: nanos(time), attributes: keyValues(attributes), ...fields };
}

export function buckets(explicitBounds, bucketCounts, sum = 0) {
  return { explicitBounds, bucketCounts, sum, count: bucketCounts.reduce((a, b) => a + b) };
}

const kind =
  (field, options = {}) =>
  (name, ...dataPoints) => ({ name, [field]: { ...options, dataPoints } });

export const cumulative = kind("sum", { aggregationTemporality: 2, isMonotonic: true });
export const delta = kind("sum", { aggregationTemporality: 1, isMonotonic: true });
export const upDown = kind("sum", { aggregationTemporality: 2 });
export const upDownDelta = kind("sum", { aggregationTemporality: 1 });
export const gauge = kind("gauge");
export const histogram = kind("histogram", { aggregationTemporality: 2 });
export const histogramDelta = kind("histogram", { aggregationTemporality: 1 });
export const exponential = kind("exponentialHistogram", { aggregationTemporality: 2 });
export const summary = kind("summary");

/** An export of one resource. A name stands for that node of the cluster `prod`. Exports can be concatenated. */
export function exportOf(node, ...metrics) {
  const attributes = keyValues(
    typeof node === "string" ? { "service.name": "prod", "service.instance.id": node } : node,
  );
  const resourceMetrics = [{ resource: { attributes }, scopeMetrics: [{ scope: { name: "test" }, metrics }] }];
  return Request.encode(Request.fromObject({ resourceMetrics })).finish();
}
