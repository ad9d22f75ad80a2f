// Fills every cache, so that no first download or build runs against a test's time limit.
import { packageTools } from "../support/package-tools.js";
import { buildCollector } from "./collector.js";
import { ENGINES, fetchEngine } from "./engine.js";
import { fetchKafka } from "./kafka.js";
import { buildKustomize } from "./kustomize.js";
import { fetchLinters } from "./linters.js";
import { buildVmagent, fetchEnvoy } from "./peers.js";
import { fetchPrometheus } from "./prometheus.js";
import { pythonWith } from "./python.js";
import { buildRelease } from "./release.js";
import { fetchVictoriaMetrics } from "./victoria-metrics.js";

// Each Go build keeps to one package at a time, so two lanes suit a small machine.
const LANES = [
  [buildCollector, buildKustomize, buildVmagent],
  [
    ...ENGINES.map((engine) => () => fetchEngine(engine)),
    fetchKafka,
    fetchPrometheus,
    fetchVictoriaMetrics,
    pythonWith,
    fetchLinters,
    fetchEnvoy,
    packageTools,
    buildRelease,
    () => fetchPrometheus(3),
  ],
];

async function runLane(steps) {
  for (const step of steps) {
    try {
      await step();
    } catch (error) {
      process.stderr.write(`${error.message}\n`);
      process.exitCode = 1;
    }
  }
}

await Promise.all(LANES.map(runLane));
