import { type Log, messageOf } from "@outturn/model";
import type { Sidecar } from "@outturn/sidecar";
import { type ConfigSources, loadConfig } from "../config/load.ts";
import type { Role } from "../config/schema.ts";
import { runUntilSignal } from "../lifetime.ts";
import { createLog, logLevel } from "../log.ts";

/** The commands `run`, `sidecar` and `gateway`. */
export async function serve(roles: readonly Role[], sources: ConfigSources): Promise<void> {
  const config = await loadConfig(roles, sources);
  const log = createLog(logLevel(sources, "info"));
  await runUntilSignal(log, async (keep) => {
    const gateway = roles.includes("gateway")
      ? await (await import("./start-gateway.ts")).startGatewayWithSinks(config, log, keep)
      : undefined;
    let urls = { ...gateway?.urls };
    if (roles.includes("sidecar")) {
      const { startSidecar } = await import("@outturn/sidecar");
      const local = await gateway?.openLocal();
      const settings = { ...config.sidecar, gateway: [...(local ? [local.url] : []), ...config.sidecar.gateway] };
      const token = local?.token ?? config.access.ingestToken;
      const sidecar = keep(await startSidecar({ settings, health: config.health, token, log }));
      process.on("SIGHUP", () => void reload(sidecar, sources, log));
      urls = { ...urls, ...sidecar.urls };
    }
    log.info({ urls }, "ready");
  });
}

async function reload(sidecar: Sidecar, sources: ConfigSources, log: Log): Promise<void> {
  try {
    sidecar.reload((await loadConfig(["sidecar"], sources)).sidecar);
  } catch (error) {
    log.error({ faults: messageOf(error) }, "the configuration was not reloaded");
  }
}
