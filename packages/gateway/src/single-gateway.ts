import type { Clock } from "@outturn/runtime";
import type { GatewayOptions } from "./api/serve.ts";
import { type Health, startHealth } from "./health/health.ts";
import type { IncidentsReader } from "./incidents/reader.ts";
import { watchIncidents } from "./incidents/watch.ts";
import { resumeClock } from "./partition/clock-mark.ts";
import { JournalPartition } from "./partition/journal-partition.ts";
import { healthSettings } from "./settings/health.ts";
import { incidentsSettings } from "./settings/incidents.ts";
import type { Store } from "./store/store.ts";
import { OwnMetrics } from "./telemetry/own-metrics.ts";
import type { Uptime } from "./time/steady-clock.ts";

/** A single gateway's way to time, chance and the disk. A simulation passes its own. */
export interface SingleEnvironment {
  readonly clock: Clock;
  readonly disk: { openStore(folder: string): Promise<Store> };
  uptime(): Uptime | undefined;
  random(): number;
}

/** A single gateway without its listeners. */
export interface SingleGateway {
  readonly backend: JournalPartition;
  readonly ownMetrics: OwnMetrics;
  readonly health: Health;
  readonly incidents: IncidentsReader;
  close(): Promise<void>;
}

/** `name` is the node under which the gateway reports its own metrics and checks. */
export async function openSingleGateway(
  options: GatewayOptions & { readonly name: string },
  environment: SingleEnvironment,
): Promise<SingleGateway> {
  const { settings, name, processors, sinks, log } = options;
  const { data, interval } = settings;
  const ownMetrics = new OwnMetrics(name);
  const store = await environment.disk.openStore(data);
  const { clock, keepMark } = resumeClock(store, environment.clock, log, environment.uptime);
  const shared = { ownMetrics, log, clock, random: environment.random };
  const partition = await JournalPartition.open(store, { ...settings, ...shared, processors, sinks });
  partition.contribute(keepMark);
  const checks = options.health ?? healthSettings.parse({});
  try {
    const rules = options.incidents ?? incidentsSettings.parse({});
    const incidents = watchIncidents(partition, {
      settings: rules,
      health: checks,
      interval,
      ownMetrics,
    });
    const health = await startHealth(partition, { ...shared, node: name, settings: checks });
    const close = (): Promise<void> => {
      incidents.close();
      return health.close().finally(() => partition.close());
    };
    return { backend: partition, ownMetrics, health, incidents, close };
  } catch (error) {
    await partition.close();
    throw error;
  }
}
