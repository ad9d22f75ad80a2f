// The OTLP messages that Outturn reads or writes. Exemplars and other parts that it has no use for are left out,
// so a decoder skips them as unknown fields.

export interface FieldSchema {
  readonly id: number;
  readonly type: string;
  readonly rule?: "repeated";
}

export interface MessageSchema {
  readonly fields: Record<string, FieldSchema>;
  readonly oneofs: Record<string, { oneof: string[] }>;
}

/** A field's number and type. `[]` after the type repeats it. A third entry names the field's `oneof`. */
type Field = readonly [id: number, type: string, oneof?: string];

function message(fields: Record<string, Field>): MessageSchema {
  const schema: MessageSchema = { fields: {}, oneofs: {} };
  for (const [name, [id, type, oneof]] of Object.entries(fields)) {
    schema.fields[name] = type.endsWith("[]") ? { id, type: type.slice(0, -2), rule: "repeated" } : { id, type };
    if (oneof) schema.oneofs[oneof] = { oneof: [...(schema.oneofs[oneof]?.oneof ?? []), name] };
  }
  return schema;
}

const TIMES = { startTimeUnixNano: [2, "fixed64"], timeUnixNano: [3, "fixed64"] } as const;

/**
 * A descriptor for protobufjs: `Root.fromJSON(OTLP_SCHEMA).lookupType("ExportMetricsServiceRequest")`.
 * Field names are those of OTLP's JSON, and enums are plain integers. An optional field is a `oneof` of one.
 */
export const OTLP_SCHEMA: { readonly nested: Record<string, MessageSchema> } = {
  nested: {
    AnyValue: message({
      stringValue: [1, "string", "value"],
      boolValue: [2, "bool", "value"],
      intValue: [3, "int64", "value"],
      doubleValue: [4, "double", "value"],
      arrayValue: [5, "ArrayValue", "value"],
      kvlistValue: [6, "KeyValueList", "value"],
      bytesValue: [7, "bytes", "value"],
    }),
    ArrayValue: message({ values: [1, "AnyValue[]"] }),
    KeyValueList: message({ values: [1, "KeyValue[]"] }),
    KeyValue: message({ key: [1, "string"], value: [2, "AnyValue"] }),
    Resource: message({ attributes: [1, "KeyValue[]"] }),
    InstrumentationScope: message({ name: [1, "string"], version: [2, "string"], attributes: [3, "KeyValue[]"] }),

    ExportMetricsServiceRequest: message({ resourceMetrics: [1, "ResourceMetrics[]"] }),
    ResourceMetrics: message({ resource: [1, "Resource"], scopeMetrics: [2, "ScopeMetrics[]"] }),
    ScopeMetrics: message({ scope: [1, "InstrumentationScope"], metrics: [2, "Metric[]"] }),
    Metric: message({
      name: [1, "string"],
      description: [2, "string"],
      unit: [3, "string"],
      gauge: [5, "Gauge", "data"],
      sum: [7, "Sum", "data"],
      histogram: [9, "Histogram", "data"],
      exponentialHistogram: [10, "ExponentialHistogram", "data"],
      summary: [11, "Summary", "data"],
    }),
    Gauge: message({ dataPoints: [1, "NumberDataPoint[]"] }),
    Sum: message({
      dataPoints: [1, "NumberDataPoint[]"],
      aggregationTemporality: [2, "int32"],
      isMonotonic: [3, "bool"],
    }),
    Histogram: message({ dataPoints: [1, "HistogramDataPoint[]"], aggregationTemporality: [2, "int32"] }),
    ExponentialHistogram: message({
      dataPoints: [1, "ExponentialHistogramDataPoint[]"],
      aggregationTemporality: [2, "int32"],
    }),
    Summary: message({ dataPoints: [1, "SummaryDataPoint[]"] }),
    NumberDataPoint: message({
      ...TIMES,
      asDouble: [4, "double", "value"],
      asInt: [6, "sfixed64", "value"],
      attributes: [7, "KeyValue[]"],
      flags: [8, "uint32"],
    }),
    HistogramDataPoint: message({
      ...TIMES,
      count: [4, "fixed64"],
      sum: [5, "double", "_sum"],
      bucketCounts: [6, "fixed64[]"],
      explicitBounds: [7, "double[]"],
      attributes: [9, "KeyValue[]"],
      flags: [10, "uint32"],
    }),
    ExponentialHistogramDataPoint: message({
      attributes: [1, "KeyValue[]"],
      ...TIMES,
      count: [4, "fixed64"],
      sum: [5, "double", "_sum"],
      scale: [6, "sint32"],
      zeroCount: [7, "fixed64"],
      positive: [8, "Buckets"],
      negative: [9, "Buckets"],
      flags: [10, "uint32"],
      zeroThreshold: [14, "double"],
    }),
    Buckets: message({ offset: [1, "sint32"], bucketCounts: [2, "uint64[]"] }),
    SummaryDataPoint: message({
      ...TIMES,
      count: [4, "fixed64"],
      sum: [5, "double"],
      quantileValues: [6, "ValueAtQuantile[]"],
      attributes: [7, "KeyValue[]"],
      flags: [8, "uint32"],
    }),
    ValueAtQuantile: message({ quantile: [1, "double"], value: [2, "double"] }),
    ExportMetricsServiceResponse: message({ partialSuccess: [1, "ExportMetricsPartialSuccess"] }),
    ExportMetricsPartialSuccess: message({ rejectedDataPoints: [1, "int64"], errorMessage: [2, "string"] }),

    ExportLogsServiceRequest: message({ resourceLogs: [1, "ResourceLogs[]"] }),
    ResourceLogs: message({ resource: [1, "Resource"], scopeLogs: [2, "ScopeLogs[]"] }),
    ScopeLogs: message({ scope: [1, "InstrumentationScope"], logRecords: [2, "LogRecord[]"] }),
    LogRecord: message({
      timeUnixNano: [1, "fixed64"],
      severityNumber: [2, "int32"],
      severityText: [3, "string"],
      body: [5, "AnyValue"],
      attributes: [6, "KeyValue[]"],
      observedTimeUnixNano: [11, "fixed64"],
      eventName: [12, "string"],
    }),
    ExportLogsServiceResponse: message({ partialSuccess: [1, "ExportLogsPartialSuccess"] }),
    ExportLogsPartialSuccess: message({ rejectedLogRecords: [1, "int64"], errorMessage: [2, "string"] }),

    /** google.rpc.Status, the body of every refusal. */
    Status: message({ code: [1, "int32"], message: [2, "string"] }),
  },
};
