import { readFileSync } from "node:fs";
import { join } from "node:path";
import { startCollector } from "../servers/index.js";

const plain = (keyValues = []) =>
  Object.fromEntries(
    keyValues.map(({ key, value }) => [key, "intValue" in value ? Number(value.intValue) : Object.values(value)[0]]),
  );

/** A real Collector that writes what it receives to a file. `points()` reads that back, oldest first. */
export async function startRecordingCollector() {
  const collector = await startCollector({
    exporters: { file: { path: "received.json", append: true, flush_interval: "20ms" } },
    service: { pipelines: { metrics: { receivers: ["otlp"], exporters: ["file"] } } },
  });
  const points = () =>
    readFileSync(join(collector.dir, "received.json"), "utf8")
      .split("\n")
      .slice(0, -1)
      .flatMap((line) => JSON.parse(line).resourceMetrics)
      .flatMap(({ resource, scopeMetrics }) => {
        const { "service.name": cluster, "service.instance.id": node } = plain(resource.attributes);
        return scopeMetrics[0].metrics.flatMap(({ name, unit, description, ...data }) => {
          const [kind, { dataPoints, ...shared }] = Object.entries(data)[0];
          const common = { cluster, node, name, unit, kind, ...shared };
          return dataPoints.map((point) => ({ ...common, ...point, attributes: plain(point.attributes) }));
        });
      });
  return Object.assign(collector, { points });
}
