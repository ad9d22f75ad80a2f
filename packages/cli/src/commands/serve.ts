import type { Log } from "@outturn/model";
import type { Sidecar } from "@outturn/sidecar";
import { repeatedFlagWarning } from "../config/flags.ts";
import { type ConfigFor, type ConfigSources, readConfig } from "../config/load.ts";
import type { Role } from "../config/schema.ts";
import { type Keep, runUntilSignal } from "../lifetime.ts";
import { createLog, logLevel } from "../log.ts";
import { followIncidents, logChanges } from "../top/changes.ts";
import { refuseKernelFolder } from "../validate/folders.ts";
import type { Started } from "./gateway-calls.ts";
import { sizeHeapForGateway } from "./gateway-heap.ts";
import type { GatewaySupervisor } from "./gateway-supervisor.ts";
import { type Running, reloader } from "./reload.ts";

interface StartedGateway extends Partial<Started> {
  readonly gateway?: Running["gateway"];
  readonly supervisor?: GatewaySupervisor;
}

/** Beside a sidecar, the gateway gets a process of its own. */
async function startGatewayFor(
  roles: readonly Role[],
  config: ConfigFor<"gateway">,
  level: string,
  log: Log,
  keep: Keep,
): Promise<StartedGateway> {
  if (!roles.includes("gateway")) return {};
  if (!roles.includes("sidecar")) {
    const gateway = await (await import("./start-gateway.ts")).startGatewayWithSinks(config, log, keep);
    return { gateway, urls: gateway.urls };
  }
  const { GatewaySupervisor } = await import("./gateway-supervisor.ts");
  const supervisor = new GatewaySupervisor({ config, log: { level, plain: process.stderr.isTTY === true } }, log);
  const started = await supervisor.start();
  return { ...started, gateway: keep(supervisor), supervisor };
}

/** The commands `run`, `sidecar` and `gateway`. */
export async function serve(roles: readonly Role[], sources: ConfigSources): Promise<void> {
  if (!roles.includes("sidecar")) sizeHeapForGateway();
  const { config, written, choseSinks } = await readConfig(roles, sources);
  if (roles.includes("gateway")) refuseKernelFolder(config.gateway.data, "--data");
  if (roles.includes("sidecar") && config.sidecar.state) refuseKernelFolder(config.sidecar.state, "--state");
  // On a terminal, `run` shows incidents in place of the default sink's records, unless those were asked for.
  const showsIncidents =
    roles.length > 1 &&
    process.stdout.isTTY &&
    !(choseSinks && Object.values(config.sinks).some(({ type }) => type === "stdout"));
  const sinks = showsIncidents && !choseSinks ? {} : config.sinks;
  const level = logLevel(sources, "info");
  const log = createLog(level);
  for (const flag of sources.repeated ?? []) log.warn({}, repeatedFlagWarning(flag));
  await runUntilSignal(log, async (keep) => {
    const {
      gateway,
      supervisor,
      local,
      urls: gatewayUrls,
    } = await startGatewayFor(roles, { ...config, sinks }, level, log, keep);
    let sidecar: Sidecar | undefined;
    if (roles.includes("sidecar")) {
      const { startSidecar, holdYoungGeneration } = await import("@outturn/sidecar");
      const settings = { ...config.sidecar, gateway: [...(local ? [local.url] : []), ...config.sidecar.gateway] };
      const token = local?.token ?? config.access.ingestToken;
      sidecar = keep(await startSidecar({ settings, health: config.health, token, log }));
      holdYoungGeneration();
      // This is closed before the sidecar, whose last export needs a gateway.
      keep({ close: async () => supervisor?.revive() });
    }
    const urls = { ...gatewayUrls, ...sidecar?.urls };
    // Where the log shares a terminal with the feed, it does not repeat what that says.
    if (!showsIncidents || !process.stderr.isTTY) {
      log.info({ urls }, "ready");
      if (supervisor) keep(followIncidents(supervisor, (changes) => logChanges(log, changes)));
    }
    if (showsIncidents && supervisor) {
      const { showFeed } = await import("../top/feed.ts");
      keep(showFeed(supervisor, { clients: sidecar?.urls.listen, console: urls.http }));
    }
    return reloader({ roles, sources, written, gateway, sidecar, spareToken: local?.spareToken }, log);
  });
}
