// Options override the environment, which overrides the defaults. An invalid value is logged and ignored, because
// metrics must not stop a service.
import { readFileSync } from "node:fs";
import { validateHeaderName, validateHeaderValue } from "node:http";
import { hostname } from "node:os";
import { parseKeyPairsIntoRecord } from "@opentelemetry/core";
import { type Attributes, messageOf, parseDuration } from "@outturn/model";
import { environmentNames, environmentResource, exporterVariable, pushIsDisabled, variable } from "./environment.ts";
import type { ExportOptions, RotatingCredentials, TlsOptions } from "./export-options.ts";

const LONGEST_TIMER_MS = 2 ** 31 - 1;

type Complain = (fault: string) => void;

export interface PushSettings {
  readonly cluster: string;
  readonly node: string;
  readonly resource: Attributes;
  /** Where each gateway takes metrics. */
  readonly endpoints: readonly URL[];
  readonly intervalMs: number;
  readonly timeoutMs: number;
  readonly flushTimeoutMs: number;
  readonly headers: Readonly<Record<string, string>>;
  readonly tls: TlsOptions;
  readonly credentials: RotatingCredentials | undefined;
  readonly json: boolean;
  readonly gzip: boolean;
}

function durationOf(name: string, given: number | string | undefined, complain: Complain): number | undefined {
  if (given === undefined) return undefined;
  const value = typeof given === "string" ? parseDuration(given) : given;
  if (value !== undefined && value >= 1 && value <= LONGEST_TIMER_MS) return value;
  complain(`${name}: "${given}" is not a duration. Give milliseconds as a number, or a text such as "5s".`);
  return undefined;
}

function millisecondsIn(found: ReturnType<typeof variable>, complain: Complain): number | undefined {
  if (found === undefined) return undefined;
  const value = Number(found.value);
  if (value >= 1 && value <= LONGEST_TIMER_MS) return value;
  complain(`${found.name}: "${found.value}" is not a number of milliseconds.`);
  return undefined;
}

function endpointsOf(options: ExportOptions, complain: Complain): URL[] {
  if (pushIsDisabled() || (options.meterProvider && options.gateway === undefined)) return [];
  const found = exporterVariable("ENDPOINT");
  const name = (options.gateway === undefined && found?.name) || "gateway";
  // The variable for metrics alone is a whole URL, by the specification. All else may be a base.
  const whole = variable("OTEL_EXPORTER_OTLP_METRICS_ENDPOINT")?.value;
  const endpoints = new Map<string, URL>();
  for (const text of [options.gateway ?? found?.value ?? "http://127.0.0.1:4318"].flat()) {
    if (!/^https?:\/\/[^/]/i.test(text) || !URL.canParse(text)) {
      const shown = String(text).replace(/.*@/s, "***@").replace(/\?.*/s, "?***");
      complain(`${name}: "${shown}" is not a URL, so nothing is pushed there. Start it with http:// or https://.`);
      continue;
    }
    const url = new URL(text);
    if (text !== whole) url.pathname = url.pathname.replace(/(\/v1\/metrics)?\/?$/, "/v1/metrics");
    endpoints.set(url.href, url);
  }
  return [...endpoints.values()];
}

function headersOf(options: ExportOptions, complain: Complain): Record<string, string> {
  const token = (options.token ?? variable("OUTTURN_INGEST_TOKEN")?.value)?.trim();
  const given = [
    ...Object.entries(parseKeyPairsIntoRecord(variable("OTEL_EXPORTER_OTLP_HEADERS")?.value)),
    ...Object.entries(parseKeyPairsIntoRecord(variable("OTEL_EXPORTER_OTLP_METRICS_HEADERS")?.value)),
  ];
  if (token) given.push(["authorization", `Bearer ${token}`]);
  const headers = new Map<string, string>();
  for (const [name, value] of given) {
    try {
      validateHeaderName(name);
      validateHeaderValue(name, value);
      headers.set(name.toLowerCase(), value);
    } catch {
      complain(`The header "${name}" holds a character that HTTP does not allow, so it is not sent.`);
    }
  }
  return Object.fromEntries(headers);
}

function fileIn(suffix: string, complain: Complain): Buffer | undefined {
  const found = exporterVariable(suffix);
  if (found === undefined) return undefined;
  try {
    return readFileSync(found.value);
  } catch (error) {
    complain(`${found.name}: ${messageOf(error)}`);
    return undefined;
  }
}

function choiceIn(suffix: string, choices: readonly [string, string], complain: Complain): string {
  const found = exporterVariable(suffix);
  if (found === undefined) return choices[0];
  if (choices.includes(found.value)) return found.value;
  complain(`${found.name}: "${found.value}" is neither ${choices.join(" nor ")}. Using ${choices[0]}.`);
  return choices[0];
}

export function pushSettings(options: ExportOptions, complain: Complain): PushSettings {
  const names = environmentNames();
  const extra = options.resource ?? {};
  const cluster = options.cluster || String(extra["service.name"] ?? names.cluster ?? "unknown_service");
  const node = options.node || String(extra["service.instance.id"] ?? names.node ?? hostname());
  const endpoints = endpointsOf(options, complain);
  // If the library does not push, the OTLP exporter variables are meant for another exporter, so faults in them are not
  // logged.
  const complainOfPush = endpoints.length > 0 ? complain : (): void => {};
  const tls = options.tls ?? {};
  return {
    cluster,
    node,
    resource: {
      "host.name": hostname(),
      "process.pid": process.pid,
      ...environmentResource(),
      ...extra,
      "service.name": cluster,
      "service.instance.id": node,
    },
    endpoints,
    intervalMs:
      durationOf("interval", options.interval, complain) ??
      millisecondsIn(variable("OTEL_METRIC_EXPORT_INTERVAL"), complainOfPush) ??
      5000,
    timeoutMs:
      durationOf("timeout", options.timeout, complain) ??
      millisecondsIn(exporterVariable("TIMEOUT") ?? variable("OTEL_METRIC_EXPORT_TIMEOUT"), complainOfPush) ??
      10_000,
    flushTimeoutMs: durationOf("flushTimeout", options.flushTimeout, complain) ?? 3000,
    headers: headersOf(options, complainOfPush),
    tls: {
      ...tls,
      ca: tls.ca ?? fileIn("CERTIFICATE", complainOfPush),
      cert: tls.cert ?? fileIn("CLIENT_CERTIFICATE", complainOfPush),
      key: tls.key ?? fileIn("CLIENT_KEY", complainOfPush),
      rejectUnauthorized: tls.rejectUnauthorized ?? true,
    },
    credentials: options.credentials,
    json: choiceIn("PROTOCOL", ["http/protobuf", "http/json"], complainOfPush) === "http/json",
    gzip: choiceIn("COMPRESSION", ["none", "gzip"], complainOfPush) === "gzip",
  };
}
