import type { MeterProvider } from "@opentelemetry/api";
import type { IMetricReader } from "@opentelemetry/sdk-metrics";
import type { Attributes, HealthTiming, Log } from "@outturn/model";
import type { HealthMonitor } from "./health/monitor.ts";
import type { Classify } from "./record/errors.ts";
import type { Recorder } from "./record/recorder.ts";

/** The names of Node's own TLS options. The values are PEM text, not paths. */
export interface TlsOptions {
  readonly ca?: string | Buffer | undefined;
  readonly cert?: string | Buffer | undefined;
  readonly key?: string | Buffer | undefined;
  readonly servername?: string | undefined;
  readonly rejectUnauthorized?: boolean | undefined;
}

/** Every option is optional, and beats its `OTEL_*` variable. Durations are milliseconds or a text such as `5s`. */
export interface OutturnOptions {
  /** The resource's `service.name`. */
  readonly cluster?: string | undefined;
  /** The resource's `service.instance.id`. By default the pod's name, else the host's. */
  readonly node?: string | undefined;
  /** Further resource attributes. */
  readonly resource?: Attributes | undefined;
  /** Each gateway gets every export. An empty list pushes nowhere. By default `http://127.0.0.1:4318`. */
  readonly gateway?: string | readonly string[] | undefined;
  /** Between exports; 5 s by default. With `meterProvider`, give its reader's interval. */
  readonly interval?: number | string | undefined;
  /** For one export; 10 s by default. */
  readonly timeout?: number | string | undefined;
  /** The longest that a flush or a shutdown waits; 3 s by default. */
  readonly flushTimeout?: number | string | undefined;
  /** The ingest token. By default `OUTTURN_INGEST_TOKEN`. */
  readonly token?: string | undefined;
  readonly tls?: TlsOptions | undefined;
  /** Report through the application's own provider. Nothing is pushed then, unless `gateway` is given too. */
  readonly meterProvider?: MeterProvider | undefined;
  /** Further readers, such as a Prometheus exporter. They get cumulative values and are shut down with the rest. */
  readonly readers?: readonly IMetricReader[] | undefined;
  /** One that already counts, or that has other limits. */
  readonly recorder?: Recorder | undefined;
  /** How the components' health checks are timed, under the names of the configuration's `health` section. */
  readonly health?: Partial<HealthTiming> | undefined;
  /** One that already checks. Whoever made it stops it. */
  readonly monitor?: HealthMonitor | undefined;
  /** Maps the application's own errors to a status and a reason. */
  readonly classify?: Classify | undefined;
  /** A pino logger, or anything like it. By default, lines on stderr. */
  readonly log?: Log | undefined;
}

const hasMethod = (value: unknown, name: string): boolean => typeof Object(value)[name] === "function";

/** How each option that is one of the application's objects is known. */
const OBJECTS = {
  meterProvider: (value: unknown) => hasMethod(value, "getMeter"),
  readers: (value: unknown) => Array.isArray(value) && value.every((one) => hasMethod(one, "setMetricProducer")),
  recorder: (value: unknown) => hasMethod(value, "counts"),
  monitor: (value: unknown) => hasMethod(value, "stop"),
};

/** The options without the objects that are not what they should be. */
export function usableOptions(given: OutturnOptions | null, complain: (fault: string) => void): OutturnOptions {
  const options: Record<string, unknown> = { ...given };
  for (const [name, fits] of Object.entries(OBJECTS)) {
    if (options[name] === undefined || fits(options[name])) continue;
    complain(`${name}: it is not of the right type, and is passed over.`);
    options[name] = undefined;
  }
  return options;
}
