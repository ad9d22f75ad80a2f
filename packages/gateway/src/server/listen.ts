import { once } from "node:events";
import type { AddressInfo, Server, Socket } from "node:net";
import { createSecureContext, type TlsOptions, Server as TlsServer } from "node:tls";
import { messageOf, OutturnError } from "@outturn/model";
import type { Listener, ServerTls } from "@outturn/runtime/settings";

/** How long a shutdown waits for the requests in flight. */
const GRACE_MS = 5000;
const MAX_CONNECTIONS = 50_000;

export interface Listening {
  readonly url: string;
  /** Stops listening, and resolves once the requests in flight are answered or out of time. */
  close(): Promise<void>;
}

export function tlsOptions({ cert, key, clientCa }: ServerTls): TlsOptions {
  try {
    createSecureContext({ cert, key, ca: clientCa });
  } catch (cause) {
    const message = `gateway.tls: the certificate and key cannot be used (${messageOf(cause)}).`;
    throw new OutturnError("OUTTURN_CONFIG_INVALID", message, { cause });
  }
  return clientCa ? { cert, key, ca: clientCa, requestCert: true, rejectUnauthorized: true } : { cert, key };
}

/** `closeIdle` is called again and again during a shutdown, to end the connections with nothing in flight. */
export async function listen(
  server: Server,
  setting: string,
  { host, port }: Listener,
  closeIdle: () => void,
): Promise<Listening> {
  const shownHost = host.includes(":") ? `[${host}]` : host;
  const sockets = new Set<Socket>();
  server.maxConnections = MAX_CONNECTIONS;
  server.on("connection", (socket) => sockets.add(socket.once("close", () => sockets.delete(socket))));
  try {
    await once(server.listen(port, host), "listening");
  } catch (cause) {
    const message = `${setting}: cannot listen on ${shownHost}:${port} (${messageOf(cause)}). Choose another, or off.`;
    throw new OutturnError("OUTTURN_LISTEN_FAILED", message, { cause });
  }
  // A failed accept, as when file descriptors run out, costs that connection alone.
  server.on("error", () => {});

  return {
    url: `${server instanceof TlsServer ? "https" : "http"}://${shownHost}:${(server.address() as AddressInfo).port}`,
    async close(): Promise<void> {
      const closed = new Promise((resolve) => server.close(resolve));
      const deadline = performance.now() + GRACE_MS;
      const timer = setInterval(() => {
        closeIdle();
        const late = performance.now() > deadline;
        // Browsers open spare connections, which never count as idle because they never had a request.
        for (const socket of sockets) if (late || socket.bytesRead === 0) socket.destroy();
      }, 20);
      closeIdle();
      await closed;
      clearInterval(timer);
    },
  };
}
