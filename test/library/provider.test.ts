import { expect, test } from "vitest";
import { cached } from "../servers/cache.js";
import { runTool } from "../servers/tools.js";
import { node24 } from "../support/node24.js";
import { runScript } from "./script.ts";

/** An application with its own SDK, found from `home`. It prints what its exporters got, for both temporalities. */
const application = (home) => `
  import { createRequire } from "node:module";
  import { pathToFileURL } from "node:url";
  import { createOutturn } from "outturn/instrumentation";
  const path = createRequire(${JSON.stringify(`${home}/`)}).resolve("@opentelemetry/sdk-metrics");
  const sdk = await import(pathToFileURL(path));
  const exporters = ["CUMULATIVE", "DELTA"].map((name) => new sdk.InMemoryMetricExporter(sdk.AggregationTemporality[name]));
  const readers = exporters.map((exporter) => new sdk.PeriodicExportingMetricReader({ exporter, exportIntervalMillis: 600_000 }));
  const meterProvider = new sdk.MeterProvider({ readers });
  const outturn = createOutturn({ meterProvider, interval: "10m", flushTimeout: "50s" });
  const work = (series) => {
    for (let n = 0; n < series; n++) {
      const item = { operation: "index", index: "i" + Math.floor(n / 10), status: n % 2 ? 429 : 201 };
      outturn.track("a" + (n % 10), (attempt) => attempt.item(item));
    }
  };
  work(1000);
  await outturn.flush();
  work(4500);
  await outturn.shutdown();

  const points = (exports, name) =>
    exports.flatMap((one) => one.scopeMetrics).flatMap((scope) => scope.metrics)
      .filter((metric) => metric.descriptor.name === name).flatMap((metric) => metric.dataPoints);
  const summary = (exports) => {
    const outcomes = {};
    for (const { attributes, value } of points(exports, "outturn.items")) {
      outcomes[attributes.outcome] = (outcomes[attributes.outcome] ?? 0) + value;
    }
    return { outcomes, durations: points(exports, "outturn.request.duration").reduce((sum, { value }) => sum + value.count, 0) };
  };
  const [cumulative, delta] = exporters.map((exporter) => exporter.getMetrics());
  console.log(JSON.stringify({
    sdk: cumulative[0].resource.attributes["telemetry.sdk.version"],
    cumulative: summary(cumulative.slice(-1)),
    delta: summary(delta),
    series: points(cumulative.slice(-1), "outturn.items").length,
    intervals: points(cumulative, "outturn.node.export_interval").map(({ value }) => value),
  }));`;

// 3.x needs a newer Node and an API package that 2.x refuses, so it is installed apart, as an application would have it.
const SDK_3 = ["@opentelemetry/sdk-metrics@3.1.2", "@opentelemetry/api@1.10.0"];
const installSdk3 = (into) =>
  runTool("npm", ["install", "--prefix", into, "--ignore-scripts", ...SDK_3], { cwd: into });

test.each([
  ["2", async () => [import.meta.dirname, process.execPath]],
  ["3", () => Promise.all([cached("opentelemetry-sdk", SDK_3, installSdk3), node24()])],
])("under an application's SDK %s.x, 4,500 series keep their outcomes", { timeout: 600_000 }, async (major, find) => {
  const [home, node] = await find();
  const { stdout, stderr } = await runScript(application(home), { node });
  expect(stderr).toBe("");
  const all = { outcomes: { success: 2750, rejected: 2750 }, durations: 5500 };
  expect(JSON.parse(stdout)).toEqual({
    sdk: expect.stringMatching(new RegExp(`^${major}\\.`)),
    cumulative: all,
    delta: all,
    series: 4500,
    intervals: [600, 0],
  });
});
