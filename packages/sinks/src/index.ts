export type {
  AnyRecord,
  Attributes,
  Batch,
  CounterRecord,
  GaugeRecord,
  HealthRecord,
  Histogram,
  HistogramRecord,
  Incident,
  IncidentRecord,
  OutturnRecord,
  SeriesValue,
  Snapshot,
} from "@outturn/model";
export { withDeadline } from "./abort.ts";
export { type ContractCheck, type SinkUnderTest, sinkContract } from "./contract/contract.ts";
export { checkSink, closeSinks, type NamedSink, openSinks } from "./open.ts";
export { EXPOSITION_TYPE, type Exposed, exposition } from "./prometheus/exposition.ts";
export { seriesBefore } from "./series.ts";
export { isPermanent, PermanentError, type Sink } from "./sink.ts";
