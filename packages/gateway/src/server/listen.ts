import type { Server, Socket } from "node:net";
import { createSecureContext, type TlsOptions, Server as TlsServer } from "node:tls";
import { messageOf, OutturnError } from "@outturn/model";
import { listen, tlsOptions } from "@outturn/runtime";
import type { Listener, ServerTls } from "@outturn/runtime/settings";

/** How long a shutdown waits for the requests in flight. */
const GRACE_MS = 5000;
const MAX_CONNECTIONS = 50_000;

export interface Listening {
  readonly url: string;
  /** Holds for new connections. A plain listener stays plain. */
  setTls(tls: ServerTls): void;
  /** Stops listening, and resolves once the requests in flight are answered or out of time. */
  close(): Promise<void>;
}

/** OpenSSL refuses some pairs that the settings accept, such as one with a short key. The error names the setting. */
export function checkedTlsOptions(tls: ServerTls): TlsOptions {
  const options = tlsOptions(tls);
  try {
    createSecureContext(options);
  } catch (cause) {
    const message = `gateway.tls: the certificate and key cannot be used (${messageOf(cause)}).`;
    throw new OutturnError("OUTTURN_CONFIG_INVALID", message, { cause });
  }
  return options;
}

/** `closeIdle` is called again and again during a shutdown, to end the connections with nothing in flight. */
export async function openListener(
  server: Server,
  name: "http" | "grpc",
  at: Listener,
  closeIdle: () => void,
): Promise<Listening> {
  const sockets = new Set<Socket>();
  server.maxConnections = MAX_CONNECTIONS;
  server.on("connection", (socket) => sockets.add(socket.once("close", () => sockets.delete(socket))));
  const remedy = `Choose another with --${name}, or give it off.`;
  const url = await listen(server, at, { setting: `gateway.${name}`, remedy, onAcceptError: () => {} });

  return {
    url,
    setTls(tls): void {
      if (server instanceof TlsServer) server.setSecureContext(tlsOptions(tls));
    },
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
