import { createServer, type IncomingMessage, type Server, type ServerResponse } from "node:http";
import { createServer as createTlsServer } from "node:https";
import { type Log, messageOf } from "@outturn/model";
import { rotateCertificate, tlsOptions, watchServerTls } from "@outturn/runtime";
import type { ServerTls } from "@outturn/runtime/settings";

export interface AdminRoute {
  /** Each as `METHOD PATH`. A 404 lists them. */
  readonly serves: readonly string[];
  /** Answers a request and returns true, or returns false if the path is not its own. */
  answer(path: string, request: IncomingMessage, response: ServerResponse): Promise<boolean>;
}

interface Page {
  readonly status: number;
  readonly type?: string;
  readonly body: string;
}

function send(response: ServerResponse, { status, type = "text/plain; charset=utf-8", body }: Page): void {
  response.writeHead(status, { "content-type": type, "content-length": Buffer.byteLength(body) }).end(body);
}

/** A route that answers GET and HEAD on one path. */
export function page(ownPath: string, make: () => Page | Promise<Page>): AdminRoute {
  return {
    serves: [`GET ${ownPath}`],
    async answer(path, request, response): Promise<boolean> {
      if (path !== ownPath) return false;
      if (request.method === "GET" || request.method === "HEAD") send(response, await make());
      else send(response.setHeader("allow", "GET, HEAD"), { status: 405, body: "Use GET.\n" });
      return true;
    },
  };
}

export function adminServer(routes: readonly AdminRoute[], tls: ServerTls | undefined, log: Log): Server {
  async function answer(request: IncomingMessage, response: ServerResponse): Promise<void> {
    const [path = ""] = (request.url ?? "").split("?", 1);
    try {
      for (const route of routes) if (await route.answer(path, request, response)) return;
      const served = routes.flatMap(({ serves }) => serves).join("\n");
      send(response, { status: 404, body: `This is the sidecar's admin listener. Try one of these:\n${served}\n` });
    } catch (error) {
      log.error({ cause: messageOf(error) }, "an admin request failed");
      if (response.headersSent) response.destroy();
      else send(response, { status: 500, body: "The sidecar's log has the cause.\n" });
    }
  }
  if (tls === undefined) return createServer(answer);
  const files = watchServerTls(tls, { setting: "sidecar.adminTls", log });
  const server = createTlsServer(tlsOptions(tls), answer).on("close", () => files.close());
  rotateCertificate(server, files);
  return server;
}
