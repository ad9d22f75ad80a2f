import { once } from "node:events";
import type { AddressInfo, Server } from "node:net";
import { type TlsOptions, Server as TlsServer } from "node:tls";
import { type Log, messageOf, OutturnError } from "@outturn/model";
import type { Listener, ServerTls } from "@outturn/runtime/settings";

export function tlsOptions({ cert, key, clientCa }: ServerTls): TlsOptions {
  return clientCa === undefined ? { cert, key } : { cert, key, ca: clientCa, requestCert: true };
}

/** Opens a listener and returns its URL. `setting` names it in an error. */
export async function listen(server: Server, { host, port }: Listener, setting: string, log: Log): Promise<string> {
  try {
    // Node's default backlog of 511 would drop connections in a burst that the engine accepts.
    await once(server.listen({ host, port, backlog: 4096 }), "listening");
  } catch (cause) {
    const message = `sidecar.${setting}: cannot listen on ${host}:${port} (${messageOf(cause)}). Choose another with --${setting}.`;
    throw new OutturnError("OUTTURN_LISTEN_FAILED", message, { cause });
  }
  server.on("error", (error) =>
    log.error({ listener: setting, cause: messageOf(error) }, "cannot accept a connection"),
  );
  const scheme = server instanceof TlsServer ? "https" : "http";
  return `${scheme}://${host.includes(":") ? `[${host}]` : host}:${(server.address() as AddressInfo).port}`;
}
