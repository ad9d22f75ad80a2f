import { hostname } from "node:os";
import { fileURLToPath } from "node:url";
import { type Gateway, startGateway } from "@outturn/gateway";
import { type Log, messageOf } from "@outturn/model";
import { closeSinks, openSinks } from "@outturn/sinks";
import type { ConfigFor } from "../config/load.ts";
import type { Keep } from "../lifetime.ts";

/** Where the build puts the page: dist/console, beside dist/cli. */
const CONSOLE = fileURLToPath(new URL("../../console", import.meta.url));

/** The best guess at where people reach the gateway. A port that the system chooses is not known yet. */
function publicUrlOf({ http, tls }: ConfigFor<"gateway">["gateway"]): string | undefined {
  if (!http || http.port === 0) return undefined;
  const host = http.host === "0.0.0.0" || http.host === "::" ? hostname() : http.host;
  return `${tls ? "https" : "http"}://${host.includes(":") ? `[${host}]` : host}:${http.port}`;
}

export async function startGatewayWithSinks(config: ConfigFor<"gateway">, log: Log, keep: Keep): Promise<Gateway> {
  if (Object.values(config.sinks).some(({ type }) => type === "module")) {
    // An unhandled rejection in a custom sink would otherwise crash the gateway.
    process.on("unhandledRejection", (error) =>
      log.error({ cause: messageOf(error) }, "a rejection went unhandled, perhaps in a sink module"),
    );
  }
  const sinks = await openSinks(config.sinks, { log, baseDir: process.cwd(), gatewayUrl: publicUrlOf(config.gateway) });
  keep({ close: () => closeSinks(sinks, log) });
  return keep(
    await startGateway({
      settings: config.gateway,
      processors: config.processors,
      access: config.access,
      health: config.health,
      incidents: config.incidents,
      console: CONSOLE,
      sinks,
      log,
    }),
  );
}
