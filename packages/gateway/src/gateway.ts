import { hostname } from "node:os";
import { type Log, OutturnError } from "@outturn/model";
import { systemClock } from "@outturn/runtime";
import { type Gateway, type GatewayOptions, serve } from "./api/serve.ts";
import { startHealth } from "./health/health.ts";
import { resumeClock } from "./partition/clock-mark.ts";
import { JournalPartition } from "./partition/journal-partition.ts";
import type { FleetSettings } from "./settings/fleet.ts";
import { healthSettings } from "./settings/health.ts";
import { unguardedListeners } from "./settings/index.ts";
import { openStore } from "./store/lmdb-store.ts";
import { OwnMetrics } from "./telemetry/own-metrics.ts";
import { systemUptime } from "./time/uptime.ts";

/** Opens the store and then the listeners. `close` answers what is in flight, cuts a last batch and delivers it. */
export async function startGateway(options: GatewayOptions): Promise<Gateway> {
  const { settings, access, processors, sinks, log } = options;
  const faults = unguardedListeners(settings, access).map(({ key, message }) => `gateway.${key}: ${message}`);
  if (faults.length > 0) throw new OutturnError("OUTTURN_CONFIG_INVALID", faults.join("\n"));

  if (settings.from) return (await import("./fleet/start.ts")).startFleetGateway(options, settings.from);

  const { data, interval, limits, outboxLimit, namespaceInCluster } = settings;
  const node = hostname();
  const ownMetrics = new OwnMetrics(node);
  const store = await openStore(data);
  const { clock, keepMark } = resumeClock(store, systemClock, log, systemUptime);
  const shared = { ownMetrics, log, clock, random: Math.random };
  const partition = await JournalPartition.open(store, {
    ...shared,
    interval,
    limits,
    outboxLimit,
    namespaceInCluster,
    processors,
    sinks,
  });
  partition.contribute(keepMark);
  const starting = startHealth(partition, { ...shared, node, settings: options.health ?? healthSettings.parse({}) });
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

/** Says how a fleet's topics stand, and rejects if Kafka does not answer or a gateway would refuse them. */
export async function checkFleet(settings: FleetSettings, log: Log): Promise<string> {
  return (await import("./fleet/start.ts")).checkFleet(settings, log);
}
