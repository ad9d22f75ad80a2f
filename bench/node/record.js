// Recording one item's outcome, among 20 series.
import assert from "node:assert/strict";
import { GCProfiler } from "node:v8";
import { MeterProvider, MetricReader } from "@opentelemetry/sdk-metrics";
import { Recorder } from "outturn/instrumentation";
import { Counter } from "prom-client";
import { count, interleaved, report, sized } from "../measure.js";
import { cpuOfEach } from "./parts/timing.js";

const ROUNDS = sized(3, 1);
const MANY = sized(5_000_000, 10_000);
const FEW = sized(200_000, 1000);
const action = { name: "bulk_action", group: "document", category: "indexing" };
const cases = Array.from({ length: 20 }, (_, i) => {
  const verdict =
    i % 2
      ? { status: 201, outcome: "success", reason: "created" }
      : { status: 400, outcome: "client_error", reason: "mapper_parsing_exception" };
  const index = `logs_${"abcdefghij"[i >> 1]}`;
  return { verdict, index, labels: { action: action.name, operation: "index", index, ...verdict } };
});

const recorder = new Recorder();
const reader = new (class extends MetricReader {})();
const sdk = new MeterProvider({ readers: [reader] }).getMeter("bench").createCounter("items");
const prom = new Counter({ name: "items", help: "Items", labelNames: Object.keys(cases[0].labels) });
const record = (i) => recorder.item(action, "index", cases[i % 20].index, cases[i % 20].verdict);

const costs = await interleaved(ROUNDS, {
  Outturn: () => 1e9 * cpuOfEach(MANY, record),
  "OpenTelemetry SDK": () => 1e9 * cpuOfEach(FEW, (i) => sdk.add(1, cases[i % 20].labels)),
  "prom-client": () => 1e9 * cpuOfEach(FEW, (i) => prom.inc(cases[i % 20].labels)),
});
const sum = (points) => points.reduce((total, { value }) => total + value, 0);
assert.equal(recorder.total(), 2 * ROUNDS * MANY);
assert.equal(sum((await reader.collect()).resourceMetrics.scopeMetrics[0].metrics[0].dataPoints), 2 * ROUNDS * FEW);
assert.equal(sum((await prom.get()).values), 2 * ROUNDS * FEW);

report("CPU to record one outcome", "ns", costs);

const profiler = new GCProfiler();
globalThis.gc();
profiler.start();
cpuOfEach(2 * MANY, record);
const collections = profiler.stop().statistics.length;
report(`Garbage collections in ${count(4 * MANY)} recordings`, "", collections);
