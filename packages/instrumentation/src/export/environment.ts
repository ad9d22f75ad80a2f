// The standard OTEL_* variables.
import { getStringFromEnv } from "@opentelemetry/core";
import { detectResources, envDetector } from "@opentelemetry/resources";
import type { Attributes } from "@outturn/model";

export interface Variable {
  readonly name: string;
  readonly value: string;
}

export function variable(name: string): Variable | undefined {
  const value = getStringFromEnv(name)?.trim();
  return value === undefined ? undefined : { name, value };
}

/** `OTEL_EXPORTER_OTLP_METRICS_<suffix>`, else `OTEL_EXPORTER_OTLP_<suffix>`. */
export function exporterVariable(suffix: string): Variable | undefined {
  return variable(`OTEL_EXPORTER_OTLP_METRICS_${suffix}`) ?? variable(`OTEL_EXPORTER_OTLP_${suffix}`);
}

/** `OTEL_RESOURCE_ATTRIBUTES` and `OTEL_SERVICE_NAME`. */
export function environmentResource(): Attributes {
  return detectResources({ detectors: [envDetector] }).attributes as Attributes;
}

export function pushIsDisabled(): boolean {
  return (
    variable("OTEL_SDK_DISABLED")?.value.toLowerCase() === "true" ||
    variable("OTEL_METRICS_EXPORTER")?.value.toLowerCase() === "none"
  );
}

export interface EnvironmentNames {
  readonly cluster: string | undefined;
  readonly node: string | undefined;
  /** Milliseconds. */
  readonly interval: number | undefined;
  readonly gateway: string | undefined;
}

/** The names, interval and endpoint from the environment alone, for a caller that applies its own defaults. */
export function environmentNames(): EnvironmentNames {
  const resource = environmentResource();
  const interval = Number(variable("OTEL_METRIC_EXPORT_INTERVAL")?.value);
  return {
    cluster: resource["service.name"]?.toString(),
    node: (resource["service.instance.id"] ?? resource["k8s.pod.name"] ?? resource["host.name"])?.toString(),
    interval: interval > 0 ? interval : undefined,
    gateway: exporterVariable("ENDPOINT")?.value,
  };
}
