import { createServer, type Server, type Socket } from "node:net";
import { createServer as createTlsServer } from "node:tls";
import { tlsOptions } from "@outturn/runtime";
import type { ServerTls } from "@outturn/runtime/settings";
import { Connection, type RelayContext } from "./connection.ts";
import { KEEP_ALIVE_MS } from "./dial.ts";

const SOCKET_OPTIONS = { allowHalfOpen: true, noDelay: true, keepAlive: true, keepAliveInitialDelay: KEEP_ALIVE_MS };

/** The listener for clients. It sets no time limit on a connection or a request, because the engine sets none. */
export class Relay {
  readonly server: Server;
  readonly #context: RelayContext;
  readonly #connections = new Set<Connection>();
  /** The TCP sockets under a TLS listener, including those whose handshake has not finished. */
  readonly #transports = new Set<Socket>();
  #emptied: (() => void) | undefined;

  constructor(context: RelayContext, tls?: ServerTls) {
    this.#context = context;
    if (tls === undefined) {
      this.server = createServer(SOCKET_OPTIONS, (client) => this.#accept(client));
      return;
    }
    this.server = createTlsServer({ ...SOCKET_OPTIONS, ...tlsOptions(tls) }, (client) => this.#accept(client))
      .on("tlsClientError", (error, client) => {
        context.stats.handshakeFailed(error);
        client.destroy();
      })
      .on("connection", (transport: Socket) => {
        this.#transports.add(transport);
        transport.on("close", () => this.#transports.delete(transport));
      });
  }

  /** Stops accepting connections, and gives the requests in flight `drainTimeoutMs` to finish. */
  async close(drainTimeoutMs: number): Promise<void> {
    this.server.close();
    if (this.#connections.size > 0) {
      const timer = setTimeout(() => {
        for (const connection of this.#connections) connection.destroy();
      }, drainTimeoutMs);
      await new Promise<void>((resolve) => {
        this.#emptied = resolve;
        for (const connection of this.#connections) connection.drain();
      });
      clearTimeout(timer);
    }
    for (const transport of this.#transports) transport.destroy();
  }

  #accept(client: Socket): void {
    if (!this.server.listening) {
      client.destroy();
      return;
    }
    const connection = new Connection(client, this.#context);
    this.#connections.add(connection);
    this.#context.stats.connections++;
    client.on("close", () => {
      this.#connections.delete(connection);
      this.#context.stats.connections--;
      if (this.#connections.size === 0) this.#emptied?.();
    });
  }
}
