// A stopping sidecar goes on answering /livez and /readyz while it drains, unless a successor needs the port. The
// successor says so with a header on a harmless request, which a sidecar that is not stopping ignores.
import { get as getHttp, type IncomingMessage, type Server } from "node:http";
import { get as getHttps } from "node:https";
import type { Log } from "@outturn/model";
import type { SidecarSettings } from "../settings.ts";
import { afterPredecessor, bindingOf, openListener } from "./listen.ts";

const SUCCESSOR_HEADER = "outturn-successor";
const ASK_TIMEOUT_MS = 500;

function askForPort({ admin, adminTls }: SidecarSettings): Promise<void> {
  return new Promise((resolve) => {
    const options = {
      ...admin,
      path: "/livez",
      headers: { [SUCCESSOR_HEADER]: "1" },
      agent: false,
      // Nothing is sent that needs protecting, and the answer is not read.
      rejectUnauthorized: false,
      signal: AbortSignal.timeout(ASK_TIMEOUT_MS),
    };
    (adminTls ? getHttps : getHttp)(options, (reply) => reply.destroy())
      .on("error", () => {})
      .on("close", resolve);
  });
}

export interface AdminPort {
  readonly url: string;
  /** From now on, a successor may have the port. */
  offer(): void;
  close(): void;
}

/** Undefined if the admin listener is off. */
export async function openAdminPort(
  server: Server,
  settings: SidecarSettings,
  log: Log,
): Promise<AdminPort | undefined> {
  const binding = bindingOf(settings, "admin");
  if (binding === undefined) return undefined;
  const close = (): void => {
    if (server.listening) server.close();
    server.closeAllConnections();
  };
  const open = (): Promise<string> => openListener(server, binding, "admin", log);
  return {
    url: await afterPredecessor(open, () => askForPort(settings)),
    offer(): void {
      // With reusePort a successor has no need to ask, and it has no client certificate to ask with.
      if (settings.reusePort || settings.adminTls?.clientCa !== undefined) close();
      server.on("request", ({ headers }: IncomingMessage) => {
        if (headers[SUCCESSOR_HEADER] !== undefined) close();
      });
    },
    close,
  };
}
