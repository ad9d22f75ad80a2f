import type { HealthTiming, Log } from "@outturn/model";
import type { ExportOptions } from "./export/export-options.ts";
import type { HealthMonitor } from "./health/monitor.ts";
import type { Classify } from "./record/errors.ts";
import type { Recorder } from "./record/recorder.ts";
import { unknownKeys } from "./unknown-keys.ts";

/** The options of `createOutturn`. All are optional. */
export interface OutturnOptions extends ExportOptions {
  /** An existing recorder, such as one with other limits. */
  readonly recorder?: Recorder | undefined;
  /** How the components' health checks are timed, under the names of the configuration's `health` section. */
  readonly health?: Partial<HealthTiming> | undefined;
  /** An existing health monitor. Its creator must stop it. */
  readonly monitor?: HealthMonitor | undefined;
  /** Maps the application's own errors to a status and a reason. */
  readonly classify?: Classify | undefined;
  /** A pino logger, or anything like it. By default, lines on stderr. */
  readonly log?: Log | undefined;
}

const KEYS: Readonly<Record<keyof OutturnOptions, true>> = {
  cluster: true,
  node: true,
  resource: true,
  gateway: true,
  interval: true,
  timeout: true,
  flushTimeout: true,
  token: true,
  tls: true,
  credentials: true,
  meterProvider: true,
  readers: true,
  recorder: true,
  classify: true,
  health: true,
  log: true,
  monitor: true,
  keeper: true,
};

const hasMethod = (value: unknown, name: string): boolean => typeof Object(value)[name] === "function";

/** Duck-type checks for the options whose values are the application's own objects. */
const OBJECTS = {
  meterProvider: (value: unknown) => hasMethod(value, "getMeter"),
  readers: (value: unknown) => Array.isArray(value) && value.every((one) => hasMethod(one, "setMetricProducer")),
  recorder: (value: unknown) => hasMethod(value, "counts"),
  monitor: (value: unknown) => hasMethod(value, "stop"),
};

/** The options, less any object that fails its check. Each of those is logged, and so is an unknown key. */
export function usableOptions(given: OutturnOptions | null, complain: (fault: string) => void): OutturnOptions {
  for (const fault of unknownKeys(given, KEYS)) complain(fault);
  const options: Record<string, unknown> = { ...given };
  for (const [name, fits] of Object.entries(OBJECTS)) {
    if (options[name] === undefined || fits(options[name])) continue;
    complain(`${name}: it is not of the right type, and is passed over.`);
    options[name] = undefined;
  }
  return options;
}
