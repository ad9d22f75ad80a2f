import { createSecureServer, createServer, type ServerHttp2Session } from "node:http2";
import type { Listener, ServerTls } from "@outturn/runtime/settings";
import { grpcHandler } from "../receive/otlp-grpc.ts";
import type { Receiver } from "../receive/receiver.ts";
import type { Tokens } from "./access/tokens.ts";
import { type Listening, listen, tlsOptions } from "./listen.ts";

const IDLE_MS = 300_000;
/** HTTP/2's own window of 64 KiB would take a thousand round trips for the largest export. */
const WINDOW = 1024 * 1024;

export function serveGrpc(
  at: Listener,
  tls: ServerTls | undefined,
  receiver: Receiver,
  tokens: Tokens,
): Promise<Listening> {
  const options = { settings: { maxConcurrentStreams: 100, initialWindowSize: WINDOW } };
  const server = tls ? createSecureServer({ ...options, ...tlsOptions(tls) }) : createServer(options);
  const sessions = new Set<ServerHttp2Session>();
  server.on("stream", grpcHandler(receiver, tokens));
  server.on("session", (session: ServerHttp2Session) => {
    sessions.add(session.once("close", () => sessions.delete(session)));
    session.setLocalWindowSize(WINDOW);
    session.setTimeout(IDLE_MS, () => session.close());
  });
  return listen(server, "gateway.grpc", at, () => {
    for (const session of sessions) session.close();
  });
}
