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

/** Opens a listener and returns its URL. */
export async function listen(server: Server, { host, port }: Listener, options: ListenOptions): Promise<string> {
  const shownHost = host.includes(":") ? `[${host}]` : host;
  try {
    await once(server.listen({ host, port, backlog: BACKLOG }), "listening");
  } catch (cause) {
    const message = `${options.setting}: cannot listen on ${shownHost}:${port} (${messageOf(cause)}). ${options.remedy}`;
    throw new OutturnError("OUTTURN_LISTEN_FAILED", message, { cause });
  }
  server.on("error", options.onAcceptError);
  return `${server instanceof TlsServer ? "https" : "http"}://${shownHost}:${(server.address() as AddressInfo).port}`;
}
