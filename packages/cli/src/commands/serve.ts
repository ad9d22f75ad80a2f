import type { Sidecar } from "@outturn/sidecar";
import { repeatedFlagWarning } from "../config/flags.ts";
import { type ConfigSources, readConfig } from "../config/load.ts";
import type { Role } from "../config/schema.ts";
import { runUntilSignal } from "../lifetime.ts";
import { createLog, logLevel } from "../log.ts";
import { reloader } from "./reload.ts";

/** The commands `run`, `sidecar` and `gateway`. */
export async function serve(roles: readonly Role[], sources: ConfigSources): Promise<void> {
  const { config, written, choseSinks } = await readConfig(roles, sources);
  // On a terminal, `run` shows incidents in place of the default sink's records, unless those were asked for.
  const showsIncidents =
    roles.length > 1 &&
    process.stdout.isTTY &&
    !(choseSinks && Object.values(config.sinks).some(({ type }) => type === "stdout"));
  const sinks = showsIncidents && !choseSinks ? {} : config.sinks;
  const log = createLog(logLevel(sources, "info"));
  for (const flag of sources.repeated ?? []) log.warn({}, repeatedFlagWarning(flag));
  await runUntilSignal(log, async (keep) => {
    const gateway = roles.includes("gateway")
      ? await (await import("./start-gateway.ts")).startGatewayWithSinks({ ...config, sinks }, log, keep)
      : undefined;
    let urls = { ...gateway?.urls };
    let sidecar: Sidecar | undefined;
    let spareToken: string | undefined;
    if (roles.includes("sidecar")) {
      const { startSidecar } = await import("@outturn/sidecar");
      const local = await gateway?.openLocal();
      const settings = { ...config.sidecar, gateway: [...(local ? [local.url] : []), ...config.sidecar.gateway] };
      spareToken = local?.spareToken;
      const token = local?.token ?? config.access.ingestToken;
      sidecar = keep(await startSidecar({ settings, health: config.health, token, log }));
      urls = { ...urls, ...sidecar.urls };
    }
    if (!showsIncidents || !process.stderr.isTTY) log.info({ urls }, "ready");
    if (showsIncidents && gateway) {
      const { showFeed } = await import("../top/feed.ts");
      keep(showFeed(gateway, { clients: sidecar?.urls.listen, console: gateway.urls.http }));
    }
    return reloader({ roles, sources, written, gateway, sidecar, spareToken }, log);
  });
}
