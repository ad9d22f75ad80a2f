import { type Attributes, HEALTH_EVENT, type Indicator } from "@outturn/model";
import type { Payload } from "../export/gateway-client.ts";
import { SCOPE } from "../instrument.ts";
import type { BacklogEntry } from "./backlog.ts";

const SEVERITIES: Readonly<Record<Indicator, object>> = {
  GREEN: { severityNumber: 9, severityText: "INFO" },
  YELLOW: { severityNumber: 13, severityText: "WARN" },
  RED: { severityNumber: 17, severityText: "ERROR" },
};

export interface ResultSource {
  readonly resource: Attributes;
  /** A random id of this process, which prefixes each result's id. */
  readonly process: string;
  /** The longest time between two results of a plugin, in seconds. */
  readonly intervalSeconds: number;
}

function keyValues(attributes: Attributes): object[] {
  return Object.entries(attributes).map(([key, value]) => {
    if (typeof value === "number")
      return { key, value: Number.isSafeInteger(value) ? { intValue: value } : { doubleValue: value } };
    return { key, value: typeof value === "boolean" ? { boolValue: value } : { stringValue: String(value) } };
  });
}

/** An ExportLogsServiceRequest in OTLP's JSON. */
export function logsPayload(
  { resource, process, intervalSeconds }: ResultSource,
  results: readonly BacklogEntry[],
): Payload {
  const logRecords = results.map(({ sequence, time, indicator, json, run }) => ({
    timeUnixNano: `${time}000000`,
    ...SEVERITIES[indicator],
    eventName: HEALTH_EVENT.name,
    body: { stringValue: json },
    attributes: keyValues({
      // Older Collectors drop the `eventName` field, so repeat it as an attribute.
      "event.name": HEALTH_EVENT.name,
      [HEALTH_EVENT.id]: `${process}:${sequence}`,
      [HEALTH_EVENT.interval]: intervalSeconds,
      ...(run && { [HEALTH_EVENT.run]: run.id, [HEALTH_EVENT.runSize]: run.size }),
    }),
  }));
  const scopeLogs = [{ scope: { name: SCOPE }, logRecords }];
  const request = { resourceLogs: [{ resource: { attributes: keyValues(resource) }, scopeLogs }] };
  return { body: Buffer.from(JSON.stringify(request)), headers: { "content-type": "application/json" } };
}
