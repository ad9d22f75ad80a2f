import type { Socket } from "node:net";
import { createServer as createTlsServer, type Server as TlsServer } from "node:tls";
import { rotateCertificate, tlsOptions, type WatchOptions, watchServerTls } from "@outturn/runtime";
import { inRanges, plainAddress, takeProxyHeader } from "../http/client-address.ts";
import type { SidecarSettings } from "../settings.ts";
import { Connection, DRAIN_GRACE_MS, type RelayContext } from "./connection.ts";
import type { DescriptorBudget } from "./descriptors.ts";
import { KEEP_ALIVE_MS } from "./dial.ts";
import { ReadingScheduler } from "./reading-scheduler.ts";

/** How long a shutdown goes on reading what was relayed, once the last connection has closed. */
const LAST_READING_MS = 10_000;

/** A TCP socket whose PROXY header or TLS handshake has yet to arrive. */
interface Arrival {
  readonly socket: Socket;
  address: string | undefined;
}

/** Both a TCP socket and the TLS socket over it have this key. */
function keyOf({ remoteAddress, remotePort, localAddress }: Socket): string {
  return `${remoteAddress} ${remotePort} ${localAddress}`;
}

/** Serves clients' sockets. It sets no time limit on a connection or a request, because the engine sets none. */
export class Relay {
  readonly reading: ReadingScheduler;
  readonly #context: RelayContext;
  readonly #descriptors: DescriptorBudget;
  readonly #hasBalancers: boolean;
  readonly #isBalancer: (address: string | undefined) => boolean;
  /** Only shakes hands. It listens on nothing. */
  readonly #tls: TlsServer | undefined;
  readonly #arrivals = new Map<string, Arrival>();
  readonly #connections = new Set<Connection>();
  /** Set while closing. */
  #emptied: (() => void) | undefined;

  constructor(
    context: RelayContext,
    { tls, proxyProtocol }: Pick<SidecarSettings, "tls" | "proxyProtocol">,
    descriptors: DescriptorBudget,
    watch: Omit<WatchOptions, "setting">,
  ) {
    this.reading = new ReadingScheduler((error) => context.stats.observerFailed(error));
    this.#context = context;
    this.#descriptors = descriptors;
    this.#hasBalancers = proxyProtocol.length > 0;
    this.#isBalancer = inRanges(proxyProtocol);
    this.#tls =
      tls &&
      createTlsServer(tlsOptions(tls), (client) => this.#serve(client)).on("tlsClientError", (error, client) => {
        // A balancer's TCP check connects and leaves without a word.
        if (Object(error).code !== "ECONNRESET" || Object(client)._parent?.bytesRead !== 0)
          context.stats.handshakeFailed(error);
        client.destroy();
      });
    if (tls && this.#tls) rotateCertificate(this.#tls, watchServerTls(tls, { ...watch, setting: "sidecar.tls" }));
  }

  /** Takes a socket from which nothing has been read. */
  accept(socket: Socket): void {
    socket.on("error", () => socket.destroy());
    if (!this.#descriptors.hasRoomFor("client")) {
      this.#context.stats.outOfDescriptors();
      socket.destroy();
      return;
    }
    this.#descriptors.hold(socket);
    socket.setNoDelay(true).setKeepAlive(true, KEEP_ALIVE_MS);
    const key = keyOf(socket);
    const arrival: Arrival = { socket, address: plainAddress(socket.remoteAddress) };
    this.#arrivals.set(key, arrival);
    socket.on("close", () => {
      if (this.#arrivals.get(key) === arrival) this.#arrivals.delete(key);
      this.#checkEmptied();
    });
    const proceed = (address?: string): void => {
      arrival.address = address ?? arrival.address;
      if (this.#tls === undefined) this.#serve(socket);
      else this.#tls.emit("connection", socket);
    };
    // HAProxy's check sends its PROXY header and resets at once. The socket then has no address to know a balancer by.
    if (this.#hasBalancers && arrival.address === undefined) socket.destroy();
    else if (this.#isBalancer(arrival.address)) takeProxyHeader(socket, proceed);
    else proceed();
  }

  /** Closes each present connection once its requests are answered. Later ones are served as usual. */
  drain(): void {
    for (const connection of this.#connections) connection.drain();
  }

  /** Gives the requests in flight `drainTimeoutMs` to finish. The port must be closed first. */
  async close(drainTimeoutMs: number): Promise<void> {
    const dropArrivals = (): void => {
      for (const { socket } of this.#arrivals.values()) socket.destroy();
    };
    const grace = setTimeout(dropArrivals, Math.min(2 * DRAIN_GRACE_MS, drainTimeoutMs));
    const deadline = setTimeout(() => {
      for (const connection of this.#connections) connection.destroy();
    }, drainTimeoutMs);
    await new Promise<void>((resolve) => {
      this.#emptied = resolve;
      this.drain();
      this.#checkEmptied();
    });
    clearTimeout(grace);
    clearTimeout(deadline);
    await this.reading.caughtUp(LAST_READING_MS);
    this.reading.giveUp();
  }

  #serve(client: Socket): void {
    const key = keyOf(client);
    const connection = new Connection(client, this.#context, this.reading, this.#arrivals.get(key)?.address);
    this.#arrivals.delete(key);
    this.#connections.add(connection);
    this.#context.stats.connections++;
    client.resume().on("close", () => {
      this.#connections.delete(connection);
      this.#context.stats.connections--;
      this.#checkEmptied();
    });
    if (this.#emptied !== undefined) connection.drain();
  }

  #checkEmptied(): void {
    if (this.#connections.size + this.#arrivals.size === 0) this.#emptied?.();
  }
}
