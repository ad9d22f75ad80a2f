// Recording one item's outcome, among 10 series. A failure is also counted under its cause, which the peers do not do.
import assert from "node:assert/strict";
import { GCProfiler } from "node:v8";
import { MeterProvider, MetricReader } from "@opentelemetry/sdk-metrics";
import { Recorder } from "outturn/instrumentation";
import { Counter } from "prom-client";
import { count, interleaved, report, sized } from "../measure.js";
import { cpuOfEach } from "./parts/timing.js";

const ROUNDS = sized(3, 1);
const MANY = sized(1_000_000, 10_000);
const FEW = sized(100_000, 1000);
const action = { name: "bulk_action", group: "document", category: "indexing" };
const indices = [..."abcdefghij"].map((letter) => `logs_${letter}`);
const sum = (points) => points.reduce((total, { value }) => total + value, 0);

/** Returns the function that records one. */
async function compare(name, verdict) {
  const labels = indices.map((index) => ({ action: action.name, operation: "index", index, ...verdict }));
  const recorder = new Recorder();
  const reader = new (class extends MetricReader {})();
  const sdk = new MeterProvider({ readers: [reader] }).getMeter("bench").createCounter("items");
  const prom = new Counter({ name, help: "Items", labelNames: Object.keys(labels[0]) });
  const record = (i) => recorder.item(action, "index", indices[i % 10], verdict);
  const costs = await interleaved(ROUNDS, {
    Outturn: () => 1e9 * cpuOfEach(MANY, record),
    "OpenTelemetry SDK": () => 1e9 * cpuOfEach(FEW, (i) => sdk.add(1, labels[i % 10])),
    "prom-client": () => 1e9 * cpuOfEach(FEW, (i) => prom.inc(labels[i % 10])),
  });
  assert.equal(recorder.total(), 2 * ROUNDS * MANY);
  assert.equal(sum((await reader.collect()).resourceMetrics.scopeMetrics[0].metrics[0].dataPoints), 2 * ROUNDS * FEW);
  assert.equal(sum((await prom.get()).values), 2 * ROUNDS * FEW);
  report(`CPU to record a ${name}`, "ns", costs);
  return record;
}

const succeed = await compare("success", { status: 201, outcome: "success", reason: "created" });
await compare("failure", { status: 400, outcome: "client_error", reason: "mapper_parsing_exception" });

const profiler = new GCProfiler();
globalThis.gc();
profiler.start();
cpuOfEach(5 * MANY, succeed);
report(`Garbage collections in ${count(10 * MANY)} successes`, "", profiler.stop().statistics.length);
