import { once } from "node:events";
import type { AddressInfo, Server } from "node:net";
import { Server as TlsServer } from "node:tls";
import { messageOf, OutturnError } from "@outturn/model";
import type { Listener } from "./settings.ts";

/** Node's default of 511 would drop connections in a burst that the engine accepts. */
const BACKLOG = 4096;

export interface ListenOptions {
  /** Names the listener in an error. */
  readonly setting: string;
  /** What to do when the address cannot be had, as a sentence. */
  readonly remedy: string;
  /** A failed accept, as when file descriptors run out, costs that connection alone. */
  readonly onAcceptError: (error: Error) => void;
}

/** An address to bind, or the descriptor of a socket that is bound already. */
export type Binding = (Listener & { readonly reusePort?: boolean }) | { readonly fd: number };

/** Opens a listener and returns its URL. */
export async function listen(server: Server, binding: Binding, options: ListenOptions): Promise<string> {
  const shown = (host: string, port: number): string => `${host.includes(":") ? `[${host}]` : host}:${port}`;
  try {
    // Beside a descriptor, Node reads the backlog only from the second argument.
    if ("fd" in binding) server.listen(binding, BACKLOG);
    else server.listen({ ...binding, backlog: BACKLOG });
    await once(server, "listening");
    if (!Object(server.address()).port) throw new Error("it is not a TCP socket");
  } catch (cause) {
    if (server.listening) server.close();
    const where = "fd" in binding ? `the inherited descriptor ${binding.fd}` : shown(binding.host, binding.port);
    const message = `${options.setting}: cannot listen on ${where} (${messageOf(cause)}). ${options.remedy}`;
    throw new OutturnError("OUTTURN_LISTEN_FAILED", message, { cause });
  }
  server.on("error", options.onAcceptError);
  const { address, port } = server.address() as AddressInfo;
  return `${server instanceof TlsServer ? "https" : "http"}://${shown("fd" in binding ? address : binding.host, port)}`;
}
