import {
  createSecureServer,
  createServer,
  type IncomingHttpHeaders,
  type ServerHttp2Session,
  type ServerHttp2Stream,
} from "node:http2";
import type { Listener, ServerTls } from "@outturn/runtime/settings";
import { checkedTlsOptions, type Listening, openListener } from "./listen.ts";

const IDLE_MS = 300_000;
/** HTTP/2's own window of 64 KiB would take a thousand round trips for the largest export. */
const WINDOW = 1024 * 1024;

export function serveGrpc(
  at: Listener,
  tls: ServerTls | undefined,
  onStream: (stream: ServerHttp2Stream, headers: IncomingHttpHeaders) => void,
): Promise<Listening> {
  const options = { settings: { maxConcurrentStreams: 100, initialWindowSize: WINDOW } };
  const server = tls ? createSecureServer({ ...options, ...checkedTlsOptions(tls) }) : createServer(options);
  const sessions = new Set<ServerHttp2Session>();
  server.on("stream", onStream);
  server.on("session", (session: ServerHttp2Session) => {
    sessions.add(session.once("close", () => sessions.delete(session)));
    session.setLocalWindowSize(WINDOW);
    session.setTimeout(IDLE_MS, () => session.close());
  });
  return openListener(server, "grpc", at, () => {
    for (const session of sessions) session.close();
  });
}
