import type { IncomingMessage, ServerResponse } from "node:http";
import type { FastifyInstance } from "fastify";
import type { FastifyPlugin } from "../hooks/fastify.ts";
import type { HealthMonitor } from "./monitor.ts";

const PREFIXES = ["/api/health", "/_plugins/_health", "/_plugins/_health/api/health"];
const METHODS = { startup: "GET", liveness: "POST", readiness: "POST" } as const;
const ROUTE = new RegExp(`^(?:${PREFIXES.join("|")})/(${Object.keys(METHODS).join("|")})/([^/?]+)/?(?:\\?|$)`);

/** Each endpoint as `METHOD PATH`. */
export const HEALTH_ROUTES: readonly string[] = PREFIXES.flatMap((prefix) =>
  Object.entries(METHODS).map(([kind, method]) => `${method} ${prefix}/${kind}/{id}`),
);

/** Answers a request for a health endpoint and returns true. Any other request goes to `next`, and gives false. */
export type HealthEndpoints = (request: IncomingMessage, response: ServerResponse, next?: () => void) => boolean;

function send(response: ServerResponse, statusCode: number, body: object): void {
  if (response.headersSent) return;
  const whole = { message: "Error", description: "", dependencies: [], indices: [], customMessage: {}, ...body };
  response.writeHead(statusCode, { "content-type": "application/json; charset=utf-8", "cache-control": "no-store" });
  response.end(JSON.stringify({ statusCode, body: whole }));
}

type Checks = Pick<HealthMonitor, "startup" | "liveness">;

async function answer(monitor: Checks, kind: string, id: string, response: ServerResponse): Promise<void> {
  const result = await (kind === "startup" ? monitor.startup(id) : monitor.liveness(id));
  if (!result) return send(response, 404, { description: "This node has no such plugin." });
  const { responseMessage: message, responseDescription: description, dependencies, indices, customMessage } = result;
  // A target may report an error under a 200, and an orchestrator reads the status alone.
  const status = result.indicator === "RED" && result.statusCode < 400 ? 500 : result.statusCode;
  send(response, status, { message, description, dependencies, indices, customMessage });
}

export function healthEndpoints(monitor: Checks): HealthEndpoints {
  return (request, response, next) => {
    const [, kind, id] = ROUTE.exec(request.url ?? "") ?? [];
    if (kind === undefined || id === undefined) {
      next?.();
      return false;
    }
    const method = METHODS[kind as keyof typeof METHODS];
    request.resume();
    if (request.method === method) void answer(monitor, kind, id.replace(/%3a/gi, ":"), response);
    else send(response.setHeader("allow", method), 405, { description: `Use ${method}.` });
    return true;
  };
}

/** The same endpoints as routes, so that the application's own hooks, such as its authentication, apply to them. */
export function fastifyHealth(monitor: HealthMonitor): FastifyPlugin {
  return (app, _options, registered) => {
    for (const prefix of PREFIXES) {
      for (const [kind, method] of Object.entries(METHODS)) {
        (app as FastifyInstance).route<{ Params: { id: string } }>({
          method,
          url: `${prefix}/${kind}/:id`,
          config: { outturn: false },
          handler: (request, reply) => void answer(monitor, kind, request.params.id, reply.hijack().raw),
        });
      }
    }
    registered();
  };
}
