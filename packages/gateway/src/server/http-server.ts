import { createServer } from "node:http";
import { createServer as createSecureServer } from "node:https";
import { type ErrorResponse, type Log, messageOf } from "@outturn/model";
import type { Listener, ServerTls } from "@outturn/runtime/settings";
import Fastify, { type FastifyError, type FastifyInstance, type FastifyReply, type FastifyRequest } from "fastify";
import type { OwnMetrics } from "../telemetry/own-metrics.ts";
import { type AccessPolicy, guard } from "./access/guard.ts";
import { checkedTlsOptions, type Listening, openListener } from "./listen.ts";
import { quoted, Refusal } from "./refusal.ts";

export interface HttpOptions {
  readonly at: Listener;
  readonly tls: ServerTls | undefined;
  readonly policy: AccessPolicy;
  /** How long a sender may take over a body. */
  readonly bodyTimeoutMs: number;
  readonly ownMetrics: OwnMetrics;
  readonly log: Log;
}

/** Longer than the minute after which senders export and load balancers give up an idle connection. */
const KEEP_ALIVE_MS = 95_000;

/** The target without its query, which might hold a secret. */
function pathOf(request: FastifyRequest): string {
  return request.url.split("?")[0] ?? "";
}

/** Uses the engine's error format, which its clients know how to show. */
function sendRefusal(reply: FastifyReply, { reason, message, status, headers }: Refusal): void {
  const body = JSON.stringify({
    error: { type: `${reason}_exception`, reason: message },
    status,
  } satisfies ErrorResponse);
  reply.code(status).headers(headers).type("application/json; charset=utf-8").send(body);
}

function noRoute(request: FastifyRequest, reply: FastifyReply): never {
  const path = pathOf(request);
  const allowed = (["GET", "POST"] as const).filter((method) => request.server.findRoute({ method, url: path }));
  if (allowed.length === 0)
    throw new Refusal("not_found", `There is no ${quoted(path)}. /api/openapi.json lists the routes.`);
  reply.header("allow", allowed.join(", "));
  throw new Refusal("method_not_allowed", `${quoted(path)} takes ${allowed.join(" or ")}, not ${request.method}.`);
}

/** Serves the routes that `addRoutes` adds, behind the guard. */
export async function serveHttp(
  { at, tls, policy, bodyTimeoutMs, ownMetrics, log }: HttpOptions,
  addRoutes: (app: FastifyInstance) => void | Promise<void>,
): Promise<Listening> {
  // The receiver answers a slow sender after `bodyTimeoutMs`. This later limit ends one that goes on sending.
  const limits = { requestTimeout: 2 * bodyTimeoutMs, keepAliveTimeout: KEEP_ALIVE_MS };
  const app = Fastify({
    serverFactory: (handler) =>
      tls ? createSecureServer({ ...limits, ...checkedTlsOptions(tls) }, handler) : createServer(limits, handler),
    // Routes check their own input and write their own answers. Their schemas are for the OpenAPI document. With
    // these, Fastify does not even load its compilers.
    schemaController: {
      compilersFactory: {
        buildValidator: (() => () => () => true) as never,
        buildSerializer: () => () => JSON.stringify,
      },
    },
    bodyLimit: 64 * 1024,
    return503OnClosing: false,
    forceCloseConnections: false,
    routerOptions: { ignoreTrailingSlash: true, maxParamLength: 8192 },
    frameworkErrors: (_error, request, reply) =>
      sendRefusal(reply, new Refusal("illegal_argument", `The path ${quoted(pathOf(request))} cannot be read.`)),
  });
  app.setNotFoundHandler(noRoute);
  app.setErrorHandler((error: FastifyError, request, reply) => {
    if (error instanceof Refusal) return sendRefusal(reply, error);
    if (error.statusCode && error.statusCode < 500)
      return sendRefusal(reply, new Refusal("illegal_argument", error.message));
    if (error.code === "OUTTURN_UNAVAILABLE") return sendRefusal(reply, new Refusal("unavailable", error.message));
    log.error({ route: request.routeOptions.url, cause: messageOf(error) }, "a request failed");
    sendRefusal(reply, new Refusal("internal", "The gateway failed. Its log says why."));
  });
  guard(app, policy, ownMetrics);
  await addRoutes(app);
  await app.ready();

  const listening = await openListener(app.server, "http", at, () => app.server.closeIdleConnections());
  return {
    ...listening,
    async close(): Promise<void> {
      // Closing the app runs its preClose hooks, in which a route ends its long-lived answers.
      await Promise.all([listening.close(), app.close()]);
    },
  };
}
