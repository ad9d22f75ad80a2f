import type { RotatingCredentials } from "@outturn/instrumentation";
import type { Log } from "@outturn/model";
import { type ClientTlsOptions, type WatchedFiles, watchClientTls } from "@outturn/runtime";
import { type ClientTls, clientTls } from "@outturn/runtime/settings";

const VARIABLES = { ca: "CERTIFICATE", cert: "CLIENT_CERTIFICATE", key: "CLIENT_KEY" };

/** Adds the files that the OTLP exporter's variables name. The library logs it if one of those cannot be read. */
export function withOtelFiles(tls: ClientTls | undefined): ClientTls | undefined {
  const named = Object.entries(VARIABLES).map(([key, suffix]) => [
    key,
    process.env[`OTEL_EXPORTER_OTLP_METRICS_${suffix}`] || process.env[`OTEL_EXPORTER_OTLP_${suffix}`] || undefined,
  ]);
  if (named.every(([, path]) => path === undefined)) return tls;
  const { servername, rejectUnauthorized, files } = tls ?? {};
  return clientTls.safeParse({ ...Object.fromEntries(named), ...files, servername, rejectUnauthorized }).data ?? tls;
}

/** The token and certificates for the gateways, as they are at each request. */
export class PushCredentials implements RotatingCredentials {
  token: string | undefined;
  readonly #watch: () => WatchedFiles<ClientTlsOptions>;
  #files: WatchedFiles<ClientTlsOptions> | undefined;

  constructor(token: string | undefined, tls: ClientTls | undefined, log: Log, signal: AbortSignal) {
    this.token = token;
    this.#watch = () => watchClientTls(withOtelFiles(tls), { setting: "sidecar.gatewayTls", log, signal });
  }

  /** Loaded at the first request to an https gateway. */
  get tls(): ClientTlsOptions {
    this.#files ??= this.#watch();
    return this.#files.value;
  }
}
