import { hostname } from "node:os";
import { type Log, OutturnError } from "@outturn/model";
import { systemClock } from "@outturn/runtime";
import { type Gateway, type GatewayOptions, serve } from "./api/serve.ts";
import type { FleetSettings } from "./settings/fleet.ts";
import { unguardedListeners } from "./settings/index.ts";
import { openSingleGateway } from "./single-gateway.ts";
import { openStore } from "./store/lmdb-store.ts";
import { systemUptime } from "./time/uptime.ts";

/** Opens the store and then the listeners. `close` answers what is in flight, cuts a last batch and delivers it. */
export async function startGateway(options: GatewayOptions): Promise<Gateway> {
  const { settings, access } = options;
  const faults = unguardedListeners(settings, access).map(({ key, message }) => `gateway.${key}: ${message}`);
  if (faults.length > 0) throw new OutturnError("OUTTURN_CONFIG_INVALID", faults.join("\n"));

  if (settings.from) return (await import("./fleet/start.ts")).startFleetGateway(options, settings.from);

  const environment = { clock: systemClock, disk: { openStore }, uptime: systemUptime, random: Math.random };
  const { backend, ownMetrics, health, incidents, close } = await openSingleGateway(
    { ...options, name: hostname() },
    environment,
  );
  try {
    const served = await serve(backend, ownMetrics, options, health, incidents);
    let closed: Promise<void> | undefined;
    return { ...served, close: () => (closed ??= served.close().finally(close)) };
  } catch (error) {
    await close();
    throw error;
  }
}

/** Says how a fleet's topics stand, and rejects if Kafka does not answer or a gateway would refuse them. */
export async function checkFleet(settings: FleetSettings, log: Log): Promise<string> {
  return (await import("./fleet/start.ts")).checkFleet(settings, log);
}
