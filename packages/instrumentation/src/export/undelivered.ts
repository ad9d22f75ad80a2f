import type { ResourceMetrics } from "@opentelemetry/sdk-metrics";

function valuesOf(metrics: ResourceMetrics | undefined, name: string): Map<object, number> {
  const metric = metrics?.scopeMetrics[0]?.metrics.find(({ descriptor }) => descriptor.name === name);
  return new Map(metric?.dataPoints.map(({ attributes, value }) => [attributes, Number(value)]));
}

/** How far one of the recorder's counters rose between two collections. A series keeps its attributes object for life. */
export function riseOf(name: string, earlier: ResourceMetrics | undefined, later: ResourceMetrics): number {
  const before = valuesOf(earlier, name);
  let rise = 0;
  for (const [attributes, value] of valuesOf(later, name)) rise += value - (before.get(attributes) ?? 0);
  return rise;
}
