import type { ConnectionOptions } from "node:tls";
import type { MeterProvider } from "@opentelemetry/api";
import type { IMetricReader } from "@opentelemetry/sdk-metrics";
import type { Attributes } from "@outturn/model";
import type { CountKeeper } from "./keeper.ts";

/** The names of Node's own TLS options. The values are PEM text, not paths. */
export interface TlsOptions {
  readonly ca?: string | Buffer | undefined;
  readonly cert?: string | Buffer | undefined;
  readonly key?: string | Buffer | undefined;
  readonly servername?: string | undefined;
  readonly rejectUnauthorized?: boolean | undefined;
}

/** Its members are read at each request, so they may change. Each that is there beats the option of its name. */
export interface RotatingCredentials {
  readonly token?: string | undefined;
  readonly tls?: Pick<ConnectionOptions, "secureContext" | "servername" | "rejectUnauthorized"> | undefined;
}

/** Where the counts go. An option overrides its `OTEL_*` variable. Durations are milliseconds or a text such as `5s`. */
export interface ExportOptions {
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
  readonly credentials?: RotatingCredentials | undefined;
  /** Report through the application's own provider. Nothing is pushed then, unless `gateway` is given too. */
  readonly meterProvider?: MeterProvider | undefined;
  /** Further readers, such as a Prometheus exporter. They get cumulative values and are shut down with the rest. */
  readonly readers?: readonly IMetricReader[] | undefined;
  /** Looks after the counts that no gateway has taken when the process ends. The sidecar uses it for `--state`. */
  readonly keeper?: CountKeeper | undefined;
}
