import { hostname } from "node:os";
import { OutturnError } from "@outturn/model";
import type { NamedSink } from "@outturn/sinks";
import { OwnMetrics } from "./own-metrics.ts";
import { openPartition } from "./partition.ts";
import { type Gateway, type ServeOptions, serve } from "./serve.ts";
import type { Processor } from "./settings/processors.ts";
import { unguardedListeners } from "./settings.ts";

export interface GatewayOptions extends ServeOptions {
  readonly processors: Processor[];
  /** Whoever opened them closes them, after the gateway. */
  readonly sinks: NamedSink[];
}

/** Opens the store and then the listeners. `close` answers what is in flight, cuts a last batch and delivers it. */
export async function startGateway(options: GatewayOptions): Promise<Gateway> {
  const { settings, access, processors, sinks, log } = options;
  const faults = unguardedListeners(settings, access).map(({ key, message }) => `gateway.${key}: ${message}`);
  if (faults.length > 0) throw new OutturnError("OUTTURN_CONFIG_INVALID", faults.join("\n"));

  const { data, interval, limits, outboxLimit } = settings;
  const ownMetrics = new OwnMetrics(hostname());
  const partition = await openPartition({ data, interval, limits, outboxLimit, processors, sinks, ownMetrics, log });
  try {
    const served = await serve(partition, ownMetrics, options);
    let closed: Promise<void> | undefined;
    return { ...served, close: () => (closed ??= served.close().finally(() => partition.close())) };
  } catch (error) {
    await partition.close();
    throw error;
  }
}
