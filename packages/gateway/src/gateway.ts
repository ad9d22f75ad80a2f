import { hostname } from "node:os";
import { OutturnError } from "@outturn/model";
import type { NamedSink } from "@outturn/sinks";
import { startHealth } from "./health/health.ts";
import { OwnMetrics } from "./own-metrics.ts";
import { openPartition } from "./partition.ts";
import { type Gateway, type ServeOptions, serve } from "./serve.ts";
import { type HealthSettings, healthSettings } from "./settings/health.ts";
import type { Processor } from "./settings/processors.ts";
import { unguardedListeners } from "./settings.ts";

export interface GatewayOptions extends ServeOptions {
  readonly processors: Processor[];
  readonly health?: HealthSettings | undefined;
  /** Whoever opened them closes them, after the gateway. */
  readonly sinks: NamedSink[];
}

/** Opens the store and then the listeners. `close` answers what is in flight, cuts a last batch and delivers it. */
export async function startGateway(options: GatewayOptions): Promise<Gateway> {
  const { settings, access, processors, sinks, log } = options;
  const faults = unguardedListeners(settings, access).map(({ key, message }) => `gateway.${key}: ${message}`);
  if (faults.length > 0) throw new OutturnError("OUTTURN_CONFIG_INVALID", faults.join("\n"));

  const { data, interval, limits, outboxLimit } = settings;
  const node = hostname();
  const ownMetrics = new OwnMetrics(node);
  const partition = await openPartition({ data, interval, limits, outboxLimit, processors, sinks, ownMetrics, log });
  const starting = startHealth(partition, {
    node,
    settings: options.health ?? healthSettings.parse({}),
    ownMetrics,
    log,
  });
  const closeStore = (): Promise<void> =>
    starting
      .then(
        (health) => health.close(),
        () => {},
      )
      .finally(() => partition.close());
  try {
    const served = await serve(partition, ownMetrics, options, await starting);
    let closed: Promise<void> | undefined;
    return { ...served, close: () => (closed ??= served.close().finally(closeStore)) };
  } catch (error) {
    await closeStore();
    throw error;
  }
}
