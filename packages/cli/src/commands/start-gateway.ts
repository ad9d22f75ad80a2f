import { type Gateway, startGateway } from "@outturn/gateway";
import type { Log } from "@outturn/model";
import { closeSinks, openSinks } from "@outturn/sinks";
import type { ConfigFor } from "../config/load.ts";
import type { Keep } from "../lifetime.ts";

export async function startGatewayWithSinks(config: ConfigFor<"gateway">, log: Log, keep: Keep): Promise<Gateway> {
  const sinks = await openSinks(config.sinks, { log, baseDir: process.cwd() });
  keep({ close: () => closeSinks(sinks, log) });
  return keep(
    await startGateway({ settings: config.gateway, processors: config.processors, access: config.access, sinks, log }),
  );
}
